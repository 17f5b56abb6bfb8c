"""Measures controllers: safety metrics, episodes, comparisons and their reports."""
