"""Errors that name their remedy, and the reading of users' files."""
