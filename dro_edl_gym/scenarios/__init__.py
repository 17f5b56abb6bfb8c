"""Scenario files: their schema, and the bundled ones."""
