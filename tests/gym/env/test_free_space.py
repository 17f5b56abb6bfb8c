"""The keywords `faces` and `visibility`, and the tracker on a turned LiDAR."""

import gymnasium as gym
import numpy as np
import pytest
import shapely

from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_gym import Observation, make_controller
from dro_edl_gym.evaluation import run_episode
from dro_edl_gym.world.geometry import corners

KEYS = {"obstacle_faces", "visible_range", "visible_age"}
ROAD = "[road]\nroute = [[0, 0], [80, 0]]\nleft = 9\nright = 9\n"
VAN = ROAD + '[[obstacles]]\nkind = "van"\nalong = 30\nacross = 4\nlength = 5\n'


@pytest.fixture
def make(tmp_path):
    def make(text, **keywords):
        (file := tmp_path / "scene.toml").write_text(text)
        defaults = {"sensors": False, "detector": "labels", "perception": "robust"}
        return gym.make("DroEdl-Traffic-v0", scenario=file, **defaults | keywords)

    return make


@pytest.mark.parametrize(
    ("name", "keys"),
    [("Stress", KEYS), ("Oblique", {"obstacle_faces"}), ("Traffic", set()), ("Uncertain", set())],
)
def test_only_the_new_ids_have_the_keys_by_default(name, keys):
    env = gym.make(f"DroEdl-{name}-v0", sensors=False)
    obs, _ = env.reset(seed=0)
    assert obs in env.observation_space
    assert obs.keys() & KEYS == keys
    assert (Observation(obs).visibility is not None) == ("visible_range" in keys)


@pytest.mark.parametrize(
    ("keywords", "age"), [({}, 0.1), ({"latency": 0.4}, 0.5), ({"perceive": "once"}, 1.1)]
)
def test_a_vans_shadow_is_seen_from_where_the_car_now_is(make, keywords, age):
    env = make(VAN, visibility=True, **keywords)
    env.reset(seed=0)
    for _ in range(11):
        obs, *_ = env.step([0, 0])
    seen, rear = Observation(obs).visibility, complex(27.5, 4) - complex(*obs["ego"][:2])
    assert seen.age == pytest.approx(age)
    assert np.interp(np.angle(rear), seen.bearing, seen.range) == pytest.approx(abs(rear), abs=0.5)
    assert np.interp(-0.1, seen.bearing, seen.range) > abs(rear) + 5


def test_nothing_is_hidden_from_the_oracle(make):
    obs, _ = make(VAN, visibility=True, faces=True, perception="oracle").reset(seed=0)
    assert obs["visible_range"].min() == 1000
    assert not obs["obstacle_faces"].any()


def test_faces_open_a_road_that_a_cars_only_belief_shuts(make):
    text = "[road]\nroute = [[0, 0], [40, 0]]\nleft = 5\nright = 2\n"
    text += '[[obstacles]]\nkind = "pedestrian"\nalong = 25\nacross = 0\n'
    outcomes = []
    for faces in (False, True):
        env = make(text, perceive="once", perception="evidential", faces=faces)
        outcomes.append(
            run_episode(env, make_controller("dro-edl-mpc", env, keepout="footprint")).outcome
        )
    assert outcomes == ["timeout", "success"]


@pytest.mark.parametrize("seed", range(3))
def test_a_turned_lidar_is_found_out_and_corrected(make, seed):
    cars = "".join(f"[[obstacles]]\nalong = {x}\nacross = {y}\n" for x, y in ((35, 4), (45, -4)))
    env = make(ROAD + cars, misalignment_deg=3)
    env.reset(seed=seed)
    for _ in range(15):
        obs, *_ = env.step([0, 0])
    rows = sorted(Observation(obs).obstacles.values(), key=lambda each: each.x)
    assert [each.y for each in rows] == pytest.approx([4, -4], abs=0.3)
    assert all(each.stays for each in rows)


def test_without_faces_a_tracked_keepout_holds_the_one_with_them_and_little_more(make):
    outlines = []
    for faces in (False, True):
        env = make(VAN, faces=faces)
        env.reset(seed=0)
        for _ in range(20):
            obs, *_ = env.step([0, 0])
        [belief] = Observation(obs).obstacles.values()
        keepout = DrEdlCvar().keepout(belief, "footprint", env.unwrapped.task)
        outlines.append(shapely.multipoints(np.c_[keepout.outline.real, keepout.outline.imag]))
    without, cut = shapely.convex_hull(outlines)
    assert without.buffer(0.02).contains(cut)
    assert without.contains(shapely.Polygon(corners(env.unwrapped.scene.actors[0].footprint)))
    assert without.area < 1.5 * cut.area
