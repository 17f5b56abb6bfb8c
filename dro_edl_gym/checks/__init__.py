"""Checks of a user's controller, before it is compared."""
