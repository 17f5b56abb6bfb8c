"""Fixtures for the tests that train or run a policy."""

import sys

import gymnasium as gym
import pytest

import dro_edl_gym  # noqa: F401

SMALL = """
time_limit = 3
camera = {width = 48, height = 40}
lidar = {beams = 2, columns = 8}
obstacles = [{along = [12, 16], across = [-2, 2]}]
"""


@pytest.fixture
def with_sb3(monkeypatch):
    """Skips without the `rl` extra. Gives torch one thread, and the test its own `sys.path`."""
    pytest.importorskip("stable_baselines3")
    pytest.importorskip("torch").set_num_threads(1)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture(scope="session")
def small_scenario(tmp_path_factory):
    """Short episodes, and sensors that cost little."""
    path = tmp_path_factory.mktemp("scenario") / "small.toml"
    path.write_text(SMALL)
    return path


@pytest.fixture(scope="session")
def make_small(small_scenario):
    def make(**keywords):
        defaults = {"scenario": small_scenario, "perception": "oracle", "sensors": False}
        return gym.make("DroEdl-Confident-v0", **defaults | keywords)

    return make
