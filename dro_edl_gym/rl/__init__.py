"""Reinforcement learning. Of its modules, only `features` needs no `[rl]` extra."""
