"""Checks of a running simulator, through the same protocol as the environment uses."""

from dro_edl_gym.backends.doctor.examination import examine

__all__ = ["examine"]
