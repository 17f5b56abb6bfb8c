"""The conditions as keywords of the environment, and on their way to perception."""

import copy
import math
import re
import sys
from dataclasses import fields, replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from dro_edl_gym import InputError
from dro_edl_gym.world.conditions import Conditions
from dro_edl_perception.tracking import Tracker

SMALL = "camera = {width = 64, height = 32}\nlidar = {beams = 32, columns = 128}\n"
CAR = "obstacles = [{along = [22, 26], across = [-1, 1]}]\n"
LIMITS = {
    "fog": (10, 100_000),
    "rain": (0, 150),
    "snow": (0, 20),
    "light": (0, 1),
    "lens_dirt": (0, 1),
    "beams_lost": (0, 1),
    "returns_lost": (0, 1),
    "misalignment_deg": (0, 10),
    "latency": (0, 2),
    "frames_lost": (0, 1),
    "pose_noise": (0, 5),
}
ALL = {name: [low, (low + high) / 4] for name, (low, high) in LIMITS.items()}
ALL |= {"fog": [40, 150], "artefacts": True}


@pytest.fixture
def make(tmp_path):
    def make(text=SMALL + CAR, **keywords):
        (file := tmp_path / "scene.toml").write_text(text)
        defaults = {"scenario": file, "perception": "oracle", "perceive": "continuous"}
        return gym.make("DroEdl-Confident-v0", **defaults | keywords)

    return make


@pytest.fixture
def tracked(make, monkeypatch):
    """Drives 2 s. Gives the step, the time stamp, the pose and the frame of each tracker update."""

    def drive(**keywords):
        updates, step = [], 0
        monkeypatch.setattr(
            Tracker, "update", lambda _, *given, **keywords: updates.append((step, *given))
        )
        env = make(perception="evidential", detector="blind", sensors=False, **keywords)
        egos = [env.reset(seed=0)[0]["ego"]]
        while (step := step + 1) <= 20:
            egos.append(env.step([0, 0])[0]["ego"])
        for _, time, pose, *_ in updates:
            assert pose == pytest.approx(egos[round(10 * time)][:3], abs=1e-5), "as reported then"
        return [update[:4] for update in updates]

    return drive


def coast(env, steps, seed=0):
    """Each observation and info, from the reset on."""
    return [env.reset(seed=seed), *(env.step([0, 0])[::4] for _ in range(steps))]


def test_every_condition_is_tested_here():
    assert set(ALL) == {field.name for field in fields(Conditions)}


@pytest.mark.parametrize("name", LIMITS)
def test_a_level_out_of_range_is_refused_by_name_with_the_range(make, name):
    low, high = LIMITS[name]
    message = rf"{name}: .* from {low} to {high:,}|{name}: .* from {low} to {high}"
    for level in low - 0.5, high + 0.5, [low, high + 1], math.nan:
        with pytest.raises(InputError, match=message):
            make(**{name: level})
    with pytest.raises(InputError, match=message):
        make(f"[conditions]\n{name} = {high + 1}")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"fog": True}, "fog: "),
        ({"fog": "thick"}, "fog: "),
        ({"rain": [9, 3]}, "rain: .* backwards"),
        ({"artefacts": 0.5}, "artefacts: "),
        ({"fogg": 50}, 'Did you mean "fog"'),
        ({"text": "[conditions]\nsnowfall = 1"}, 'snowfall.*"snow"'),
        ({"degrade": 3}, "degrade: 3 cannot be called"),
    ],
)
def test_other_mistakes_are_refused_by_name(make, keywords, message):
    with pytest.raises(InputError, match=message):
        make(**keywords)


def test_a_keyword_wins_over_the_file_and_false_switches_off(make):
    text = "[conditions]\nfog = 50\nrain = [5, 9]\nsnow = 1\nartefacts = true"
    env, drawn = make(text, sensors=False, fog=False, snow=2, artefacts=False), []
    for seed in range(30):
        env.reset(seed=seed)
        drawn.append(env.unwrapped.scene.conditions)
    assert {replace(each, rain=0) for each in drawn} == {Conditions(snow=2)}
    rain = sorted(each.rain for each in drawn)
    assert 5 <= rain[0] < 6 < 8 < rain[-1] <= 9


def test_no_condition_changes_the_scenes_or_the_motion(make):
    def truths(env):
        for seed in 4, None, None:
            coast(env, 3, seed)
            yield env.unwrapped.ground_truth().tolist(), env.unwrapped.scene.appearance_seed

    assert list(truths(make(**ALL))) == list(truths(make()))


def test_a_seed_gives_the_same_frames_and_a_copy_goes_on_alike(make):
    env = make(**ALL)
    first = coast(env, 8)
    coast(env, 2, seed=1)
    assert data_equivalence(coast(env, 8), first, exact=True)
    twin = copy.deepcopy(env)
    for _ in range(8):
        assert data_equivalence(twin.step([0, 0]), env.step([0, 0]), exact=True)


def test_beliefs_do_not_depend_on_which_frames_are_looked_at(make):
    keywords = ALL | {"perception": "evidential", "detector": "labels"}
    seeing, blind = (coast(make(sensors=each, **keywords), 10)[-1][0] for each in (True, False))
    assert blind["obstacle_mask"].any()
    assert np.array_equal(seeing["obstacles"], blind["obstacles"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("end", [0, 1])
@pytest.mark.parametrize("beams_lost", [0, 1])
def test_the_ends_of_all_ranges_give_valid_observations(make, end, beams_lost):
    levels = {name: ends[end] for name, ends in LIMITS.items()} | {"beams_lost": beams_lost}
    env = make(perception="evidential", artefacts=True, **levels)
    assert all(obs in env.observation_space for obs, _ in coast(env, 3))


@pytest.mark.parametrize(("latency", "steps"), [(0.3, 3), (0.25, 3)])
def test_the_observation_shows_the_frame_of_a_latency_ago(make, latency, steps):
    prompt = coast(make(), 7)
    for step, (obs, info) in enumerate(coast(make(latency=latency), 7)):
        taken = max(step - steps, 0)
        assert info["frame_time"] == pytest.approx(taken / 10)
        assert np.array_equal(obs["lidar"], prompt[taken][0]["lidar"])
        assert np.array_equal(obs["camera"], prompt[taken][0]["camera"])
        assert np.array_equal(obs["ego"], prompt[step][0]["ego"])


def test_the_tracker_gets_late_frames_with_their_true_time_stamps(tracked):
    prompt, late = tracked(), tracked(latency=0.5)
    assert [step for step, *_ in late] == [0, *range(7, 21, 2)]
    for (_, time, _, frame), (step, _, _, expected) in zip(late, prompt, strict=False):
        assert time == frame.time == pytest.approx(step / 10)
        assert np.array_equal(frame.points, expected.points)


def test_the_tracker_and_the_observation_miss_the_same_frames(make, tracked):
    times = [info["frame_time"] for _, info in coast(make(frames_lost=0.5), 20)]
    arrived = sorted({round(10 * time) for time in times})
    assert 3 < len(arrived) < 18
    assert [step for step, *_ in tracked(frames_lost=0.5, perception_rate=10)] == arrived
    assert [step for step, *_ in tracked(frames_lost=1)] == [0]


def test_the_tracker_gets_the_drifting_pose_and_the_true_frames(tracked):
    for true, drifting in zip(tracked(), tracked(pose_noise=1), strict=True):
        assert math.dist(true[2], drifting[2]) > 0.05
        assert np.array_equal(true[3].points, drifting[3].points)


def test_a_late_belief_is_predicted_to_the_present(make):
    text = "obstacles = [{along = 15, across = 0, speed = 5}]"
    env = make(text, perception="evidential", detector="labels", sensors=False, latency=0.6)
    obs, _ = coast(env, 25)[-1]
    assert obs["obstacles"][0, :2] == pytest.approx(env.unwrapped.ground_truth()[1, :2], abs=0.6)


def test_the_oracle_is_never_late(make):
    text = "obstacles = [{along = 15, across = 0, speed = 3}]"
    late = make(text, sensors=False, latency=1, frames_lost=0.9)
    assert data_equivalence(coast(late, 5), coast(make(text, sensors=False), 5), exact=True)


def test_under_drift_the_oracles_obstacles_stay_right_relative_to_the_ego(make):
    env = make(sensors=False, pose_noise=2)
    obs, _ = coast(env, 20)[-1]
    ego, car = env.unwrapped.ground_truth()[:, :2]
    assert math.dist(obs["ego"][:2], ego) > 0.3
    assert obs["obstacles"][0, :2] - obs["ego"][:2] == pytest.approx(car - ego, abs=1e-4)
    (drawn,) = env.unwrapped.snapshot().estimates
    assert (drawn.x, drawn.y) == pytest.approx(car, abs=1e-4)


FAULT = """
def speckle(frame, rng):
    frame.image[:] = rng.integers(256)
    frame.calibration.projection[:] *= 2
    return frame
"""


def test_a_users_fault_is_seeded_and_may_work_in_place(make, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "own_fault.py").write_text(FAULT)
    env = make(degrade=f"{tmp_path / 'own_fault.py'}:speckle")
    levels = [[np.unique(obs["camera"]).item() for obs, _ in coast(env, 4, s)] for s in (0, 1, 0)]
    assert levels[0] == levels[2] != levels[1]
    assert len(set(levels[0])) > 3
    assert env.unwrapped.snapshot().frame.calibration.projection[2, 2] == 2, "doubled only once"


def test_a_users_fault_comes_after_the_conditions_and_before_perception(tracked):
    updates = tracked(
        beams_lost=0.5, degrade=lambda frame, _: replace(frame, points=frame.points[:9])
    )
    for (*_, frame), (*_, whole) in zip(updates, tracked(beams_lost=0.5), strict=True):
        assert np.array_equal(frame.points, whole.points[:9])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda frame: 1 / 0, "raised ZeroDivisionError"),
        (lambda frame: sys.exit(), "raised SystemExit"),
        (lambda frame: None, "returned None. Return a SensorFrame"),
        (lambda frame: replace(frame, image=frame.image / 2), "returned another kind of image"),
        (lambda frame: replace(frame, points=frame.points[:, :3]), "shape (N, 4)"),
        (lambda frame: replace(frame, points=frame.points * np.nan), "not numbers"),
        (lambda frame: replace(frame, points=np.ones((5000, 4))), "at most 4,096"),
        (lambda frame: replace(frame, calibration=None), "without a Calibration"),
    ],
)
def test_a_broken_fault_is_named(make, fault, message):
    def mine(frame, rng):
        return fault(frame)

    with pytest.raises(InputError, match=f"degrade: mine .*{re.escape(message)}"):
        make(degrade=mine).reset(seed=0)
