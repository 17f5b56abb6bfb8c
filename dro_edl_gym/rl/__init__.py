"""Trains policies for `dro-edl train policy`. All but `run_folder` need the `rl` extra."""
