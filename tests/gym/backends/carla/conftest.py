import importlib.util
from contextlib import ExitStack

import gymnasium as gym
import pytest

import dro_edl_gym  # noqa: F401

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
