"""The worlds that the environment can drive in."""

from dro_edl_controllers import Task
from dro_edl_gym.backends.carla import CarlaBackend
from dro_edl_gym.backends.embedded import EmbeddedBackend
from dro_edl_gym.backends.protocol import Backend
from dro_edl_perception.validation.errors import InputError, known_name

BACKENDS = ("embedded", "carla")


def make_backend(name: str, task: Task, **server: object) -> Backend:
    """`server` may hold CARLA's `host`, `port` and `timeout`. None stands for the default."""
    given = {key: value for key, value in server.items() if value is not None}
    if known_name(name, BACKENDS, "backend") == "carla":
        return CarlaBackend(task, **given)
    for key in given:
        raise InputError(
            f'{key}: the embedded backend has no server. Choose the backend "carla", or leave '
            f"{key} out."
        )
    return EmbeddedBackend(task)
