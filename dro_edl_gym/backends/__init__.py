"""The simulators behind the environment: their protocol, the embedded one, and CARLA."""

from dro_edl_controllers import Task
from dro_edl_gym.backends.carla import CarlaBackend
from dro_edl_gym.backends.embedded import EmbeddedBackend
from dro_edl_gym.backends.protocol import Backend
from dro_edl_perception.validation.errors import InputError, known_name

BACKENDS = ("embedded", "carla")
"""The values of the environment's keyword `backend`."""


def make_backend(name: str, task: Task, **server: object) -> Backend:
    """Make a simulator by its name.

    Args:
        name: One of `BACKENDS`.
        task: The time step and the vehicle.
        **server: CARLA's `host`, `port` and `timeout`. None stands for the default.

    Raises:
        InputError: The name is unknown, or the embedded backend is given a server.
    """
    given = {key: value for key, value in server.items() if value is not None}
    if known_name(name, BACKENDS, "backend") == "carla":
        return CarlaBackend(task, **given)
    for key in given:
        raise InputError(
            f'{key}: the embedded backend has no server. Choose the backend "carla", or leave '
            f"{key} out."
        )
    return EmbeddedBackend(task)
