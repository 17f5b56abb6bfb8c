"""The worlds that the environment can drive in."""
