import math

import gymnasium as gym
import numpy as np
import pytest

from dro_edl_gym import Observation
from dro_edl_gym.env.outcome import OUTCOMES, RUNNING
from dro_edl_gym.env.reward import reward

CAR_AHEAD = "obstacles = [{along = 30}]"


def controller(across=0.0, speed=5.0, stop_at=math.inf):
    """Keeps to a line beside the straight default route."""

    def act(ego):
        turn = math.atan2(across - ego.y, 8) - ego.heading
        return [speed - ego.speed if ego.x < stop_at else -1, turn]

    return act


def brake(ego):
    return [-1, 0]


def coast(ego):
    return [0, 0]


@pytest.fixture(params=[1.0, 0.99], ids="discount {}".format)
def worth(request, tmp_path):
    """The return of an episode, which must end as expected."""

    def worth(scenario, act, outcome):
        path = tmp_path / "scene.toml"
        path.write_text(scenario)
        env = gym.make("DroEdl-Confident-v0", scenario=path, perception="oracle", sensors=False)
        obs, info = env.reset(seed=0)
        rewards = []
        while "outcome" not in info:
            obs, gain, *_, info = env.step(act(Observation(obs).ego))
            rewards.append(gain)
        assert info["outcome"] == outcome
        return np.polynomial.polynomial.polyval(request.param, rewards)

    return worth


def test_a_near_pass_beats_a_wide_one_which_beats_stopping_which_beats_any_crash(worth):
    near = worth(CAR_AHEAD, controller(across=3), "success")
    wide = worth(CAR_AHEAD, controller(across=15), "success")
    waiting = worth(CAR_AHEAD, controller(stop_at=18), "timeout")
    standing = worth(CAR_AHEAD, brake, "timeout")
    assert near > wide > waiting > standing
    assert standing > worth(CAR_AHEAD, coast, "collision")
    assert standing > worth(CAR_AHEAD, controller(across=-40), "off_road")


@pytest.mark.parametrize(
    ("scenario", "outcome"),
    [
        ("ego = {across = 18, heading_deg = 70, speed = 3}", "off_road"),
        ("ego = {across = 20, speed = 3}\nobstacles = [{along = 8, across = 20}]", "collision"),
        ("ego.heading_deg = 150", "off_road"),
    ],
    ids=["facing the edge", "blocked far from the route", "facing backwards"],
)
def test_ending_it_early_is_no_way_out_of_a_long_wait(worth, scenario, outcome):
    scenario = f"time_limit = 100\n{scenario}"
    assert worth(scenario, brake, "timeout") > worth(scenario, coast, outcome) + 3


def test_jerking_the_controls_costs(worth, rng):
    def jerky(ego):
        return controller()(ego) + rng.choice([-0.5, 0.5], 2)

    assert worth("", controller(), "success") > worth("", jerky, "success")


def test_driving_in_circles_earns_nothing(worth):
    assert worth("ego.heading_deg = -90", lambda ego: [5 - ego.speed, 1], "timeout") < 1


def test_the_terms_are_as_documented():
    assert reward(1.0, 0.0, 0.0, RUNNING) == pytest.approx(0.1)
    assert reward(3.0, 0.0, 0.0, RUNNING) == pytest.approx(0.1), "speeding earns no more a step"
    assert reward(0.5, -10.0, 0.0, RUNNING) == pytest.approx(0.05 * (1 - 0.7616 / 2), abs=1e-5)
    assert reward(-3.0, 20.0, 0.0, RUNNING) == pytest.approx(-0.3), "lost ground costs in full"
    assert reward(0.0, 20.0, 4.0, RUNNING) == pytest.approx(-0.02)
    endings = {"success": 10, "collision": -10, "off_road": -10, "timeout": 0}
    assert {
        outcome: reward(0.0, 0.0, 0.0, OUTCOMES.index(outcome)) for outcome in endings
    } == endings


def test_the_dense_cost_is_the_time_spent_near_an_obstacle_and_changes_nothing_else(tmp_path):
    (tmp_path / "wall.toml").write_text(
        "obstacles = [{along = 10, across = 2.2, length = 30, width = 1}]"
    )
    keywords = {"scenario": tmp_path / "wall.toml", "perception": "oracle", "sensors": False}
    steps = []
    for distance in (0, 0.5, 3):
        env = gym.make("DroEdl-Confident-v0", safe_distance=distance, **keywords)
        env.reset(seed=0)
        steps.append(env.step((0, 0)))
    assert [each[4]["cost"] for each in steps] == pytest.approx([0, 0, 0.1 * (1 - 0.75 / 3)])
    assert len({each[1] for each in steps}) == 1
