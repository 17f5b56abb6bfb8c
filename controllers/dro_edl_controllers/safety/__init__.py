"""The safety rules: from an obstacle's belief, through its ambiguity set, to a keep-out region."""
