"""Driving controllers with one `act(obs)` interface. Needs no simulator and no Gymnasium."""

from dro_edl_controllers.interface import Controller, Diagnostics, InapplicableError, Status, Task
from dro_edl_controllers.observation import Observation
from dro_edl_controllers.registry import BUILT_IN, MPCS, mpc_with

__all__ = [
    "BUILT_IN",
    "MPCS",
    "Controller",
    "Diagnostics",
    "InapplicableError",
    "Observation",
    "Status",
    "Task",
    "mpc_with",
]
