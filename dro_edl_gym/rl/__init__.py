"""Reinforcement learning. Importing `features` or `folder` needs no `[rl]` extra."""
