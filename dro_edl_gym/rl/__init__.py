"""Trains PPO and SAC for `dro-edl train policy`. All but `run_folder` need the `rl` extra."""
