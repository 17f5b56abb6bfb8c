"""A released id, or a scenario file, gives the same episodes seed for seed."""

import gymnasium as gym
import pytest
from release_readings import QUICK, differences, episode, mounting, scene, spaces

TOLERANCE = 1e-6  # A few steps of float32.


def departures(then, env_id, **keywords):
    with gym.make(env_id, **QUICK, **keywords) as env:
        now = {
            "scenes": [scene(env, seed) for seed in range(len(then["scenes"]))],
            "episodes": [
                each | {"gives": episode(env, each["seed"], each["actions"])}
                for each in then["episodes"]
            ],
            "mounting": mounting(env_id, **keywords),
        }
    return differences(now, then, TOLERANCE)[:10]


@pytest.mark.each("spaces")
def test_id_keeps_exactly_its_spaces(release, key, then):
    assert differences(spaces(key), then, tolerance=0) == []


@pytest.mark.each("environments")
def test_id_keeps_its_scenes_motion_rewards_and_outcomes(release, key, then):
    assert departures(then, key) == []


@pytest.mark.usefixtures("stored")
def test_scenario_file_with_every_key_gives_the_same_episodes(expected):
    assert departures(expected("scenario"), "DroEdl-Traffic-v0", scenario="every_key.toml") == []
