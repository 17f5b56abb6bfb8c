"""What the sensors share on every backend: their mounting, and ground-truth labels."""
