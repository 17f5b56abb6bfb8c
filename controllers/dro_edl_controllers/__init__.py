"""Driving controllers with one `act(obs)` interface. Needs no simulator and no Gymnasium."""

from dro_edl_controllers.built_in import BUILT_IN, MPCS
from dro_edl_controllers.interface import Controller, Diagnostics, InapplicableError, Status, Task
from dro_edl_controllers.mpc_factory import mpc_with
from dro_edl_controllers.observation import Observation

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
