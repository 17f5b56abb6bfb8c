"""A Gymnasium environment for driving controllers whose perception may be wrong."""
