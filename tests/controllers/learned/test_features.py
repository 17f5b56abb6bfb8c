import copy
import math

import numpy as np
import pytest

from dro_edl_controllers.learned.features import Features
from dro_edl_perception import InputError

BEND = """
ego = {across = 0.7, heading_deg = 10}
road = {route = [[0, 0], [8, 0], [16, 4], [30, 20]], left = 6, right = 3}
obstacles = [
    {along = 10, across = 4, heading_deg = 30, speed = 3},
    {along = 15}, {along = 22, across = -2}, {along = 28}, {along = 34}, {along = -14},
]
"""
OBSTACLE_KEYS = ("obstacles", "obstacle_shape_std", "obstacle_motion", "obstacle_mask")
FIRST = 26  # where the first obstacle's entries begin
both = pytest.mark.parametrize("features", [Features(True), Features(False)], ids=str)


@pytest.fixture
def obs(world, rng):
    obs, _ = world(BEND).reset(seed=0)
    obs["obstacles"][:6, 6:] = rng.uniform(1.5, 3, (6, 7))
    obs["obstacle_shape_std"][:6] = rng.uniform(0, 1, (6, 3))
    return obs


def test_the_entries_are_those_of_version_1(world, belief):
    """Every saved policy rests on these, so a change needs a new version."""
    north = "road = {route = [[0, 0], [0, 80]], left = 6, right = 3}\nego = {across = 1}"
    seen = belief(x=20, y=5, std=(0.3, 0.1), heading=0.5, speed=2, shape_std=(0.3, 0.1, 0.9))
    obs, _ = world(north, [seen]).reset(seed=0)
    obs["ego"][3], obs["steering"][0], obs["last_action"][:] = 6, 0.3, (0.25, -0.5)
    obs["reference"][40, 2] += 0.5
    t = math.tanh
    own = [t(0.6), t(0.5), t(0.5), t(1), 0.25, -0.5]
    route = [[t(ahead / 20), t(-0.2), t(ahead // 20), t(0.5), t(0.4)] for ahead in (0, 5, 10, 20)]
    motion = [t(0.2 * math.cos(0.5)), t(0.4 * math.sin(0.5)), math.cos(1), math.sin(1)]
    box = [1, t(1), t(1), *motion, t(0.55), t(0.45)]
    spreads = [1 / 2, 1 / 4, 1 / 3, 1 / 7, 1 / 2, 1 / 4, 3 / 4]
    start = [*own, *np.ravel(route), *box]
    assert Features().record() == {"version": 1, "uncertainty": True}
    assert Features(True)(obs) == pytest.approx(start + spreads + [0] * 48, abs=1e-5)
    assert Features(False)(obs) == pytest.approx(start + [0] * 27, abs=1e-5)


@both
@pytest.mark.parametrize("turn", [1.0, 3.0, -2.5])
def test_they_do_not_depend_on_where_the_scene_lies(obs, features, turn):
    moved = copy.deepcopy(obs)
    cos, sin = math.cos(turn), math.sin(turn)
    for rows in (moved["ego"][None], moved["reference"], moved["obstacles"]):
        rows[:, :2] = rows[:, :2] @ np.array([[cos, sin], [-sin, cos]]) + (300, -40)
        rows[:, 2] = np.angle(np.exp(1j * (rows[:, 2] + turn)))
    moved["obstacles"][:, 6] += turn
    assert features(moved) == pytest.approx(features(obs), abs=1e-4)


@both
def test_they_do_not_depend_on_the_rows_order_number_or_padding(obs, features, rng):
    obs["obstacles"][1, :2] = obs["obstacles"][0, :2]  # a tie in distance
    for _ in range(10):
        order = rng.permutation([*range(8), 7, 7])
        mixed = obs | {key: obs[key][order] for key in OBSTACLE_KEYS}
        mixed["obstacles"][mixed["obstacle_mask"] == 0] = np.nan
        assert np.array_equal(features(mixed), features(obs))


def test_an_obstacle_seen_from_its_other_end_is_the_same(obs):
    flipped = copy.deepcopy(obs)
    flipped["obstacles"][:, 2] -= math.pi
    flipped["obstacles"][:, 3] *= -1
    assert Features()(flipped) == pytest.approx(Features()(obs), abs=1e-5)


def test_the_velocity_is_the_same_whether_along_the_heading_or_sideways(obs):
    turned = copy.deepcopy(obs)
    turned["obstacles"][:, 2] -= math.pi / 2
    turned["obstacle_motion"][:, 0], turned["obstacles"][:, 3] = obs["obstacles"][:, 3], 0
    along, sideways = (Features()(each)[FIRST + 3 : FIRST + 5] for each in (obs, turned))
    assert along.min() > 0.1
    assert sideways == pytest.approx(along, abs=1e-5)


def test_the_obstacles_ahead_come_before_a_nearer_one_that_is_passed(obs):
    ahead = Features(False)(obs)[FIRST + 1 :: 9]
    assert len(ahead) == 4
    assert np.all(np.diff(ahead, prepend=0) > 0)


def test_only_the_uncertainty_features_tell_of_the_belief(obs):
    vaguer = copy.deepcopy(obs)
    vaguer["obstacles"][:, [9, 12]] *= 4
    vaguer["obstacle_shape_std"] *= 2
    assert np.array_equal(Features(False)(vaguer), Features(False)(obs))
    change = (Features()(vaguer) - Features()(obs))[FIRST:].reshape(4, 16)
    assert not change[:, :9].any()
    assert np.all(change[:, 9:] > 0)


@both
def test_they_are_bounded_whatever_is_observed(obs, features, rng):
    for _ in range(100):
        scale = rng.choice([0, 1e-30, 1, 1e6, 1e30])
        wild = {key: np.float32(scale * rng.uniform(-1, 1, obs[key].shape)) for key in obs}
        assert np.abs(features(wild)).max() <= 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"corridor": None}, 'need "corridor", but the observation has ego, '),
        ({"ego": (16,)}, r'"ego" with shape \(4,\), but the observation\'s is \(16,\)'),
        ({"obstacle_mask": (3,)}, r'"obstacle_mask" with shape \(8,\)'),
        ({"reference": (20, 4), "corridor": (20, 2)}, "preview=41"),
    ],
)
def test_an_observation_that_they_cannot_come_from_is_refused(obs, change, message):
    shapes = {key: value.shape for key, value in obs.items()} | change
    with pytest.raises(InputError, match=message):
        Features().check({key: shape for key, shape in shapes.items() if shape})


def test_in_the_roads_frame_a_bend_changes_only_the_entries_of_the_bend(world):
    car = "obstacles = [{along=30, across=2, length=4, width=2, speed=3, follow_route=true}]"
    angles = np.linspace(0, 1.5, 150)
    bend = np.c_[80 * np.sin(angles), 80 * (1 - np.cos(angles))].tolist()
    seen = [
        world(f"{car}\nroad.route = {each}", visibility=True).reset(seed=0)[0]
        for each in ([[0, 0], [120, 0]], bend)
    ]
    features = Features.for_keys(seen[0], True)
    straight, bent = map(features, seen)
    assert features.record() == {"version": 2, "uncertainty": True}
    assert bent[12:15] == pytest.approx(np.tanh(2 * np.array([10, 25, 50]) / 80), abs=0.04)
    assert np.delete(bent, [12, 13, 14]) == pytest.approx(
        np.delete(straight, [12, 13, 14]), abs=0.06
    )
    entries = [28 / 25, 28 / 8, 1 / 3, 1, 0.1, 2 / 3, 0.5, 0.3, -2 / 8, 0, 0, 0.5, 2]
    assert straight[18:32] == pytest.approx([1, *np.tanh(entries)], abs=1e-3)
    assert not straight[39:].any()


def test_the_sight_ends_where_the_visible_range_does_and_only_the_beliefs_need_uncertainty(world):
    obs, _ = world("obstacles = [{along = 30}]", visibility=True).reset(seed=0)
    obs["visible_range"][183:] = 21
    assert Features(True, 2)(obs)[15:18] == pytest.approx(np.tanh(np.array([80, 22.5, 80]) / 40))
    vaguer = obs | {"obstacle_motion": obs["obstacle_motion"] + np.array([0, 1, 1], np.float32)}
    assert np.array_equal(Features(False, 2)(vaguer), Features(False, 2)(obs))
    assert np.flatnonzero(Features(True, 2)(vaguer) - Features(True, 2)(obs)).tolist() == [36, 37]
