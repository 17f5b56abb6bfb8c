import importlib.util
from contextlib import ExitStack, closing

import gymnasium as gym
import pytest

from dro_edl_controllers import Task
from dro_edl_gym.backends import make_backend
from dro_edl_gym.world.scene import Camera, Lidar, Scene, Site

collect_ignore_glob = [] if importlib.util.find_spec("carla") else ["test_*.py"]

TINY_SENSORS = """
[camera]
width = 32
height = 16
[lidar]
beams = 4
columns = 16
"""


@pytest.fixture(scope="session")
def shared_standin(start_standin):
    with start_standin() as started:
        yield started


@pytest.fixture
def standin(shared_standin):
    """A server as it has just started. A test that kills one starts its own."""
    shared_standin.restart()
    return shared_standin


@pytest.fixture
def scenario(tmp_path):
    """Writes a scenario with tiny sensors, one car and any further tables, and gives its path."""

    def write(tables=""):
        path = tmp_path / "scenario.toml"
        path.write_text(f"{tables}\n[[obstacles]]\n{TINY_SENSORS}")
        return path

    return write


@pytest.fixture
def make(scenario):
    """Makes an environment on a stand-in, and closes it in the end."""
    with ExitStack() as stack:

        def make(server, tables="", **keywords):
            usual = {"scenario": scenario(tables), "perception": "oracle", "timeout": 60}
            keywords = {"backend": "carla", **server.address, **usual, **keywords}
            return stack.enter_context(gym.make("DroEdl-Confident-v0", **keywords))

        yield make


@pytest.fixture
def connect(standin):
    """Makes a backend on the stand-in, and a scene for it with tiny sensors and no actor."""
    with ExitStack() as stack:

        def connect(**task):
            backend = make_backend("carla", Task(**task), **standin.address, timeout=60)
            stack.enter_context(closing(backend))
            standin.behave(render=False)
            route = backend.route(Site(((0, 0), (80, 0)), spawn_point=0))
            return backend, Scene(
                route=route,
                start=route.place(0.0),
                speed=5.0,
                time_limit=30.0,
                camera=Camera(width=32, height=16),
                lidar=Lidar(beams=4, columns=16),
            )

        yield connect
