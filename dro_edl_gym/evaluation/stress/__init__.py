"""`dro-edl stress`: runs a suite, sets the shipped rows beside the run's, and ranks them all."""
