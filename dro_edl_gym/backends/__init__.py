"""The worlds that the environment can drive in."""

from dro_edl_controllers import Task
from dro_edl_gym.backends.embedded import EmbeddedBackend
from dro_edl_gym.backends.protocol import Backend
from dro_edl_perception.errors import known_name

BACKENDS = {"embedded": EmbeddedBackend}


def make_backend(name: str, task: Task) -> Backend:
    return BACKENDS[known_name(name, BACKENDS, "backend")](task)
