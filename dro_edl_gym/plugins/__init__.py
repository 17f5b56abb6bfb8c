"""From a controller's name to the controller: built-in, installed, a file, or a saved policy."""

from dro_edl_gym.env.user_code import describe
from dro_edl_gym.plugins.factory import build_controller, check_observations, make_controller
from dro_edl_gym.plugins.loader import (
    ENTRY_POINT_GROUP,
    Factory,
    catalogue,
    find_factory,
    needs_sensors,
    read_source,
)

__all__ = [
    "ENTRY_POINT_GROUP",
    "Factory",
    "build_controller",
    "catalogue",
    "check_observations",
    "describe",
    "find_factory",
    "make_controller",
    "needs_sensors",
    "read_source",
]
