"""What is taken from an episode as it is driven."""
