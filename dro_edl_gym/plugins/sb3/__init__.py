"""Saved Stable-Baselines3 policies as controllers. Its modules need the `rl` extra."""
