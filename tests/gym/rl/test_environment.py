"""The environment and its wrappers, as Stable-Baselines3 meets them."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from dro_edl_gym import FeatureWrapper, InputError
from dro_edl_gym.evaluation.config import MAX_SEED
from dro_edl_gym.rl.scenes import TrainingScenes


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("uncertainty", [True, False])
def test_the_features_pass_sb3s_checker_with_no_warning(make, uncertainty):
    from stable_baselines3.common.env_checker import check_env

    env = FeatureWrapper(make(), uncertainty)
    check_env(env)
    assert gym.make(env.spec).observation_space.shape == (90 if uncertainty else 62,)


def test_the_wrapper_refuses_what_it_cannot_read(make):
    for env, uncertainty, message in (
        (make(preview=10), True, "preview=41"),
        (gym.wrappers.FlattenObservation(make()), True, "is a Box, not the environment's Dict"),
        (gym.wrappers.FilterObservation(make(), ["ego"]), True, 'need "steering"'),
        (make(), "false", "Give True or False"),
    ):
        with pytest.raises(InputError, match=message):
            FeatureWrapper(env, uncertainty)


def test_the_bare_environment_trains_in_subprocesses(make, scenario):
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import SubprocVecEnv

    keywords = {"scenario": scenario, "perception": "oracle"}
    envs = make_vec_env(
        "dro_edl_gym:DroEdl-Confident-v0", 2, seed=7, env_kwargs=keywords, vec_env_cls=SubprocVecEnv
    )
    try:
        first = envs.reset()
        model = PPO("MultiInputPolicy", envs, n_steps=32, n_epochs=1).learn(64)
    finally:
        envs.close()
    alone, _ = make(sensors=True).reset(seed=8)
    assert all(np.array_equal(first[key][1], alone[key]) for key in alone)
    assert len(model.ep_success_buffer) >= 2
    assert all(weights.isfinite().all() for weights in model.policy.parameters())


def test_a_repeated_scene_is_the_very_episode_of_its_seed(make):
    def episode(env, seed=None):
        return [env.reset(seed=seed), *(env.step([0.5, 0.3]) for _ in range(5))]

    learned = {"perception": "evidential", "detector": "labels"}
    scenes, plain, seeds = TrainingScenes(make(**learned).unwrapped, 3), make(**learned), []
    for seed in (0, None, None, None, None, 0):
        driven = episode(scenes, seed)
        seeds.append(scenes.scene_seed)
        assert data_equivalence(driven, episode(plain, seeds[-1]), exact=True)
    assert [seed == seeds[0] for seed in seeds] == [True, True, True, False, False, True]
    assert min(seeds) > MAX_SEED
