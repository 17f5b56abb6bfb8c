"""What held a car that timed out."""

import gymnasium as gym
import numpy as np
import pytest

from dro_edl_controllers import Diagnostics, Status
from dro_edl_gym.evaluation import run_episode
from dro_edl_perception import Estimate

STREET = """
time_limit = 12
road = {{route = [[0, 0], [50, 0]], left = 5.25, right = 1.75}}
camera = {{width = 16, height = 16}}
lidar = {{beams = 1, columns = 1}}
obstacles = [{}]
"""
PARKED = "{along = 14, length = 4, width = 1.8}"
WIDE = np.array([[10, -5], [18, -5], [18, 5], [10, 5]])


class Driver:
    def __init__(self, speed=0.0, steering=0.0, **diagnostics):
        self.speed, self.steering = speed, steering
        self.diagnostics = Diagnostics(**diagnostics)

    def act(self, obs):
        return self.speed - obs["ego"][3], self.steering


class Believer:
    def __init__(self, half_width):
        self.half_width = half_width

    def estimate(self, frame, detections):
        box = {"x": 14, "y": 0, "heading": 0, "half_length": 2, "half_width": self.half_width}
        return [Estimate(**box, lam=(9, 9), alpha=(9, 9), beta=(0.1, 0.1))]


@pytest.mark.parametrize(
    ("obstacles", "driver", "cause"),
    [
        ("", Driver(), "standing on a free road"),
        ("", Driver(2), "slow on a free road"),
        ("", Driver(status=Status.FALLBACK), "no plan"),
        ("", Driver(intervened=True), "shield"),
        (PARKED, Driver(), "obstacle with room to pass"),
        (PARKED, Driver(keepouts=(WIDE,)), "keep-out shuts the road"),
        ("{along = 14, across = 1.75, length = 1, width = 7}", Driver(), "blocked road"),
        ("{along = 14, speed = 2}", Driver(2), "following traffic"),
        (
            f"{PARKED}, {{along = 45, across = 3.5, heading_deg = 180, speed = 3}}",
            Driver(),
            "waiting for traffic",
        ),
    ],
)
def test_a_timeout_says_what_held_the_car(make_env, obstacles, driver, cause):
    episode = run_episode(make_env(STREET.format(obstacles)), driver)
    assert (episode.outcome, episode.held_by) == ("timeout", cause)


@pytest.mark.parametrize(
    ("obstacles", "half_width", "driver", "cause"),
    [
        ("", 0.9, Driver(), "false obstacle"),
        ("", 0.9, Driver(keepouts=(WIDE,)), "false obstacle"),
        (PARKED, 5.0, Driver(), "estimate shuts the road"),
    ],
)
def test_perception_can_hold_it(tmp_path, obstacles, half_width, driver, cause):
    (path := tmp_path / "a.toml").write_text(STREET.format(obstacles))
    keywords = {"perception": Believer(half_width), "detector": "blind", "sensors": False}
    env = gym.make("DroEdl-Confident-v0", scenario=path, **keywords)
    assert run_episode(env, driver).held_by == cause


def test_nothing_held_a_car_at_cruising_speed_or_one_that_drives_in_circles(make_env):
    assert run_episode(make_env("time_limit = 3"), Driver(5)).held_by == "time limit too short"
    assert run_episode(make_env(""), Driver(5, 1.0)).held_by == "not following the route"


def test_an_outer_time_limit_gets_a_cause_too_and_other_outcomes_none(make_env):
    limited = gym.wrappers.TimeLimit(make_env("ego.start_speed = 0"), 1)
    assert run_episode(limited, Driver()).held_by == "standing on a free road"
    assert run_episode(make_env(STREET.format("")), Driver(5)).held_by == ""
