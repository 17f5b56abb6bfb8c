"""Driving controllers with one `act(obs)` interface. Needs no simulator and no Gymnasium."""

from dro_edl_controllers.interface import Controller, Diagnostics, InapplicableError, Status, Task
from dro_edl_controllers.observation import Observation

__all__ = ["Controller", "Diagnostics", "InapplicableError", "Observation", "Status", "Task"]
