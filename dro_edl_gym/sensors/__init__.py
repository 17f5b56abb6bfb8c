"""What holds for the sensors on every backend: their mounting, and ground-truth labels."""
