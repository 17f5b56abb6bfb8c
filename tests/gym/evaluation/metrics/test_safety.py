import math
from types import SimpleNamespace
from typing import ClassVar

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import FlattenObservation, TimeLimit

from dro_edl_gym import InputError, SafetyMetrics, Task
from dro_edl_gym.world.route import Route

# At 5 m/s the ego, 4.6 m by 1.9 m, is exactly abreast of this car on the 40th step.
PARKED = """
road.route = [[0, 0], [30.2, 0]]
[[obstacles]]
along = 20.0
across = {}
length = 4.0
width = 2.0
"""
COAST = np.zeros(2, np.float32)


def coast(env):
    env.reset(seed=0)
    while True:
        *_, terminated, truncated, info = env.step(COAST)
        if terminated or truncated:
            return info
        assert "metrics" not in info


class Scripted(gym.Env):
    """Goes through `states`. Its one obstacle is estimated 2 m nearer the route than it is."""

    task = Task(max_acceleration=2.0, max_steering=0.5)
    scene = SimpleNamespace(route=Route([[0, 0], [8, 0]], 9, 9), actors=())
    action_space = gym.spaces.Box(-1, 1, (2,))
    observation_space = gym.spaces.Dict(
        dict.fromkeys(
            ("ego", "reference", "last_action", "obstacles", "obstacle_mask"), action_space
        )
    )
    states: ClassVar = [(0, 1, 0, 5), (1, 2, 0, 3), (2, 6, 0, 5)]

    def reset(self, *, seed=None, options=None):
        self.index = 0
        return self.observe((0, 0)), {}

    def step(self, action):
        self.index += 1
        return self.observe(np.clip(action, -1, 1)), 0.0, self.index == 2, False, {}

    def observe(self, action):
        ego = np.array(self.states[self.index], float)
        rest = [0, 0, 2, 1, 0, *[100, 100, 1] * 2]
        return {
            "ego": ego,
            "reference": np.array([[ego[0], 0, 1.0, 5]]),
            "last_action": np.array(action, float),
            "obstacles": np.array([[2.0, 10.0, *rest], [0.0, 1.0, *rest]]),
            "obstacle_mask": np.array([1, 0]),
        }

    def ground_truth(self):
        return np.array([[*self.states[self.index][:3], 2, 1], [2, 12, 0, 2, 1]], float)


def test_metrics_match_a_hand_worked_episode():
    env = SafetyMetrics(Scripted())
    env.reset()
    env.step([0.5, 7.0])
    *_, info = env.step([-0.5, 1.0])
    first = 1**2 + 1.5 * 1.0**2 + 3 * 0.5**2
    second = 2**2 + 0.2 * 2**2 + 1.5 * 2.0**2
    assert info["metrics"] == pytest.approx(
        {
            "tracking_cost": first + second,
            "min_distance": 4.0,
            "min_gap": 4.0,
            "circle_violation": 0,
            "steps": 2,
            "min_ttc": 0.1,  # The last step closes the gap of 4 m at 40 m/s.
            "jerk": 0.0,
            "route_completion": 0.25,
            "coverage": 0.0,
            "forecast_coverage": math.nan,
            "margin": pytest.approx(0.35, abs=0.05),
            "missed": 0.0,
            "false_rows": 0.0,
            "pace": (math.sqrt(2) + math.sqrt(17)) / 0.2 / 5,
            "impact_speed": math.nan,
            "at_fault": 0,
        },
        nan_ok=True,
    )


@pytest.mark.parametrize(("across", "violation"), [(3.0, 1), (4.7, 1), (-4.75, 0)])
def test_a_safe_pass_violates_the_circles_only_within_their_radii(make_env, across, violation):
    # The radii add up to hypot(2.3, 0.95) + hypot(2, 1) = 4.725 m.
    info = coast(SafetyMetrics(make_env(PARKED.format(across))))
    assert info["outcome"] == "success"
    assert info["metrics"] == pytest.approx(
        {
            "tracking_cost": 0.0,
            "min_distance": abs(across),
            "min_gap": abs(across) - 0.95 - 1.0,
            "circle_violation": violation,
            "steps": 61,
            "min_ttc": math.inf,
            "jerk": 0.0,
            "route_completion": 1.0,
            "coverage": 1.0,
            "forecast_coverage": 1.0,
            "margin": pytest.approx(0, abs=0.01),
            "missed": 0.0,
            "false_rows": 0.0,
            "pace": 1.0,
            "impact_speed": math.nan,
            "at_fault": 0,
        },
        abs=1e-3,
        nan_ok=True,
    )


def test_a_collision_between_two_steps_leaves_no_gap(make_env):
    scene = """
    ego.speed = 40
    obstacles = [{along = 22.5, heading_deg = 180, speed = 50, length = 0.2, width = 0.2}]
    """
    info = coast(SafetyMetrics(make_env(scene)))
    assert info["outcome"] == "collision"
    assert (info["metrics"]["min_gap"], info["metrics"]["circle_violation"]) == (0.0, 1)
    assert info["metrics"]["min_ttc"] == 0.0


def test_an_empty_road_has_no_distances(make_env):
    metrics = coast(SafetyMetrics(make_env("time_limit = 1.0")))["metrics"]
    assert metrics["min_gap"] == metrics["min_distance"] == metrics["min_ttc"] == math.inf
    assert math.isnan(metrics["coverage"])


def test_time_to_collision_allows_for_the_other_ones_speed(make_env):
    scene = """
    time_limit = 2.0
    road.route = [[0, 0], [50, 0]]
    obstacles = [{along = 24.3, length = 4.0, speed = 3.0}]
    """
    metrics = coast(SafetyMetrics(make_env(scene)))["metrics"]
    # The gap of 20 m closes at 2 m/s.
    assert metrics["min_ttc"] == pytest.approx(8.0, abs=0.01)
    assert metrics["route_completion"] == pytest.approx(0.2, abs=0.001)


def test_pace_is_the_mean_speed_over_the_cruising_speed(make_env):
    env = SafetyMetrics(make_env("dt = 0.05\nego = {speed = 8, start_speed = 0}"))
    speeds = [env.reset(seed=0)[0]["ego"][3]]
    speeds += [env.step([1.0, 0.2])[0]["ego"][3] for _ in range(40)]
    assert env.safety_metrics.pace == pytest.approx(np.trapezoid(speeds) / 40 / 8, rel=1e-3)


def test_the_oracles_forecast_fails_in_the_two_seconds_before_a_car_stops(make_env):
    scene = """
    time_limit = 5.9
    obstacles = [{along = 10, across = 5, waypoints = [{time = 4.95, along = 30}]}]
    """
    metrics = coast(SafetyMetrics(make_env(scene, perceive="continuous")))["metrics"]
    assert (metrics["coverage"], metrics["forecast_coverage"]) == pytest.approx((1, 40 / 60))


def test_a_drifting_pose_changes_no_metric_of_a_car_that_ignores_it(make_env):
    scene, keywords = PARKED.format(3.0), {"perceive": "continuous"}
    steady = coast(SafetyMetrics(make_env(scene, **keywords)))["metrics"]
    env = SafetyMetrics(make_env(scene, pose_noise=1.0, **keywords))
    obs, _ = env.reset(seed=0)
    assert math.dist(obs["obstacles"][0, :2], (20, 3)) > 0.1
    assert coast(env)["metrics"] == pytest.approx(steady, abs=1e-4, nan_ok=True)
    assert steady["coverage"] == 1


def test_one_look_goes_stale_as_the_pose_drifts(make_env):
    metrics = coast(SafetyMetrics(make_env(PARKED.format(3.0), pose_noise=1.0)))["metrics"]
    assert 0 < metrics["coverage"] < 0.1


def test_reset_forgets_the_last_episode(make_env):
    env = SafetyMetrics(make_env(PARKED.format(6.0)))
    fresh = coast(env)
    env.reset(seed=0)
    for _ in range(30):
        env.step(np.array([1.0, 0.05], np.float32))
    assert coast(env) == fresh


def test_it_works_between_other_wrappers(make_env):
    env = FlattenObservation(SafetyMetrics(TimeLimit(make_env(""), 7)))
    assert coast(env)["metrics"]["steps"] == 7


def test_it_refuses_an_observation_that_it_cannot_read(make_env):
    with pytest.raises(InputError, match="before any wrapper that changes the observation"):
        SafetyMetrics(FlattenObservation(make_env("")))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_passes_gymnasiums_checker(make_env):
    check_env(SafetyMetrics(make_env(PARKED.format(6.0))), skip_render_check=True)


def test_each_of_a_vector_of_environments_has_its_own_metrics():
    keywords = {"perception": "oracle", "sensors": False}
    envs = gym.make_vec("DroEdl-Confident-v0", 2, wrappers=[SafetyMetrics], **keywords)
    envs.reset(seed=0)
    info = {}
    while "metrics" not in info:
        *_, info = envs.step(np.array([[-1, 0], [0, 0]], np.float32))
    assert info["_metrics"].tolist() == [False, True]
    assert info["metrics"]["steps"][1] > 30
