import functools
import itertools
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest
import shapely

import dro_edl_gym
from dro_edl_controllers import BUILT_IN
from dro_edl_perception import Estimate


class Drive(NamedTuple):
    outcome: str
    ego: np.ndarray
    """Rows of x, y, heading, speed, from the start to the end."""
    actions: np.ndarray
    diagnostics: list
    obstacles: np.ndarray
    """The true x, y, heading, half length and half width."""

    @property
    def statuses(self):
        return {each.status for each in self.diagnostics}

    def distances(self, obstacle=0):
        return np.linalg.norm(self.ego[:, :2] - self.obstacles[obstacle, :2], axis=1)


class Believing:
    """Perception that gives fixed estimates, whatever the sensors say."""

    def __init__(self, *estimates):
        self.estimates = estimates

    def estimate(self, frame, detections):
        return self.estimates


@pytest.fixture(scope="session")
def belief():
    """Makes the estimate of a car with a spread of about `std` on each axis."""

    def make(x=30.0, y=0.0, std=(0.1, 0.1), alpha=5.0, **changes):
        fields = {
            "heading": 0.0,
            "half_length": 2.2,
            "half_width": 0.9,
            "lam": (4.0, 4.0),
            "alpha": (alpha, alpha),
            "beta": tuple(each**2 * (alpha - 1) for each in std),
        }
        return Estimate(x=x, y=y, **fields | changes)

    return make


@pytest.fixture(scope="session")
def box():
    """Makes a footprint's polygon, by default that of the car of `belief`."""

    def make(place, heading, half_length=2.2, half_width=0.9):
        corners = half_length * np.array([1, -1, -1, 1]) + half_width * np.array([1j, 1j, -1j, -1j])
        corners = place + corners * np.exp(1j * heading)
        return shapely.Polygon(np.column_stack([corners.real, corners.imag]))

    return make


@pytest.fixture(scope="session")
def controller():
    """A built-in controller, reset. They are slow to build, so tests share them."""
    built = functools.cache(lambda name, **options: BUILT_IN[name](dro_edl_gym.Task(), **options))

    def get(name="dro-edl-mpc", **options):
        built(name, **options).reset()
        return built(name, **options)

    return get


@pytest.fixture
def world(tmp_path):
    """An environment from a scenario's text. Perception is the oracle, or gives `believed`."""
    numbers = itertools.count()

    def make(text="", believed=None, **keywords):
        file = tmp_path / f"{next(numbers)}.toml"
        file.write_text(text)
        perception = "oracle" if believed is None else Believing(*believed)
        return gym.make(
            "DroEdl-Confident-v0", scenario=file, perception=perception, sensors=False, **keywords
        )

    return make


@pytest.fixture(scope="session")
def drive():
    """Drives one episode, or `steps` of it. `tamper(step, obs)` may change each observation."""

    def run(env, driver, seed=0, steps=10_000, tamper=None):
        obs, info = env.reset(seed=seed)
        driver.reset()
        ego, actions, diagnostics = [obs["ego"].copy()], [], []
        while "outcome" not in info and len(actions) < steps:
            if tamper:
                tamper(len(actions), obs)
            actions.append(driver.act(obs))
            diagnostics.append(getattr(driver, "diagnostics", None))
            obs, _, _, _, info = env.step(actions[-1])
            ego.append(obs["ego"].copy())
        obstacles = env.unwrapped.ground_truth()[1:]
        return Drive(
            info.get("outcome"), np.array(ego, float), np.array(actions), diagnostics, obstacles
        )

    return run
