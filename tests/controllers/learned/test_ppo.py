"""The bundled policy."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from dro_edl_controllers import BUILT_IN, Task
from dro_edl_controllers.learned.policy import BUNDLED
from dro_edl_gym.evaluation import run_episode
from dro_edl_perception import InputError


@pytest.fixture(scope="module")
def ppo():
    return BUILT_IN["ppo"](Task())


@pytest.mark.parametrize("scene", ["Confident", "Uncertain"])
def test_it_arrives_with_learned_perception(ppo, scene):
    env = gym.make(f"DroEdl-{scene}-v0", sensors=False)
    outcomes = [run_episode(env, ppo, seed).outcome for seed in range(5)]
    assert outcomes == ["success"] * 5


def test_its_file_is_small_and_says_how_it_was_made(ppo):
    metadata = ppo.model.metadata
    assert (metadata["kind"], metadata["format_version"]) == ("policy", "1")
    assert metadata["command"].startswith("dro-edl train policy --algorithm ppo -e DroEdl-")
    assert metadata["command"].endswith(f"--seed {metadata['seed']}")
    assert not any("/" in value or "\\" in value for value in metadata.values())
    assert ppo.features.uncertainty
    assert BUNDLED.stat().st_size < 1_000_000


def test_it_changes_nothing_and_never_reads_unused_rows(ppo, world):
    env = world("obstacles = [{along = 15}]", preview=60, max_obstacles=3)
    obs, _ = env.reset(seed=0)
    before, action = copy.deepcopy(obs), ppo.act(obs)
    assert action in env.action_space
    assert all(np.array_equal(obs[key], before[key]) for key in obs)
    obs["obstacles"][1:] = np.nan
    assert np.array_equal(ppo.act(obs), action)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("dt", [0.1, 0.05])
def test_it_brakes_for_an_observation_that_is_not_finite(world, value, dt):
    obs, _ = world(f"dt = {dt}\nobstacles = [{{along = 15}}]").reset(seed=0)
    ppo = BUILT_IN["ppo"](Task(dt=dt))
    for key in obs.keys() - {"obstacle_mask", "road"}:
        assert ppo.act(obs | {key: np.full_like(obs[key], value)}).tolist() == [-1, 0], key


def test_it_refuses_a_short_preview_and_what_is_no_dict(ppo):
    with pytest.raises(InputError, match=r"the preview has 20\. .* preview=41"):
        BUILT_IN["ppo"](Task(preview=20))
    with pytest.raises(InputError, match="dict, not ndarray"):
        ppo.act(np.zeros(90))
