"""The bundled detector, in the environment whose default it is."""

import hashlib
import math

import gymnasium as gym
import numpy as np
import pytest

from dro_edl_gym import Observation
from dro_edl_gym.world.kinds import COMMON_KINDS
from dro_edl_perception.detector import OnnxDetector


def make(tmp_path, scenario, **keywords):
    (tmp_path / "scene.toml").write_text(scenario)
    return gym.make("DroEdl-Confident-v0", scenario=tmp_path / "scene.toml", **keywords)


def places(env):
    obs, _ = env.reset(seed=0)
    return [(obstacle.x, obstacle.y) for obstacle in Observation(obs).obstacles.values()]


@pytest.mark.parametrize("kind", COMMON_KINDS)
def test_each_kind_is_seen_once_in_the_direction_where_it_stands(tmp_path, kind):
    env = make(tmp_path, f'obstacles = [{{kind = "{kind}", along = 30, across = 3}}]')
    ((x, y),) = places(env)
    assert math.atan2(y, x) == pytest.approx(math.atan2(3, 30), abs=0.02)


def test_a_larger_camera_puts_a_car_where_it_is(tmp_path):
    env = make(tmp_path, "camera = {width = 1242, height = 375}\nobstacles = [{along = 20}]")
    np.testing.assert_allclose(places(env), [(20, 0)], atol=0.5)


def test_an_empty_road_has_no_obstacle(tmp_path):
    assert places(make(tmp_path, "")) == []


def test_a_wholly_hidden_car_is_known_only_to_the_labels(tmp_path):
    scenario = 'obstacles = [{kind = "truck", along = 20}, {along = 35}]'
    assert len(places(make(tmp_path, scenario))) == 1
    assert len(places(make(tmp_path, scenario, detector="labels"))) == 2


def test_the_weights_are_small_and_named_only_where_they_are_used(tmp_path):
    content = OnnxDetector().path.read_bytes()
    assert len(content) <= 8_000_000
    hashes = make(tmp_path, "").unwrapped.model_hashes()
    assert hashes["detector"] == hashlib.sha256(content).hexdigest()
    assert make(tmp_path, "", perception="oracle").unwrapped.model_hashes() == {}
