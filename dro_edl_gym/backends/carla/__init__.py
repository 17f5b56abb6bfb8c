"""A CARLA server as the simulator. Only `client/` needs the `carla` module, in its own process."""

from dro_edl_gym.backends.carla.backend import CarlaBackend
from dro_edl_gym.backends.carla.server import ServerError

__all__ = ["CarlaBackend", "ServerError"]
