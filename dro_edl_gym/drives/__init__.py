"""Recorded drives: the tracker scored against their labels, and controllers that ride along."""
