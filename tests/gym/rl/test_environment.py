"""The bare environment, as Stable-Baselines3 meets it."""

import numpy as np
import pytest

pytestmark = pytest.mark.usefixtures("with_sb3")


def test_the_bare_environment_trains_in_subprocesses(make_small, small_scenario):
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import SubprocVecEnv

    keywords = {"scenario": small_scenario, "perception": "oracle"}
    envs = make_vec_env(
        "dro_edl_gym:DroEdl-Confident-v0", 2, seed=7, env_kwargs=keywords, vec_env_cls=SubprocVecEnv
    )
    try:
        first = envs.reset()
        model = PPO("MultiInputPolicy", envs, n_steps=32, n_epochs=1).learn(64)
    finally:
        envs.close()
    alone, _ = make_small(sensors=True).reset(seed=8)
    assert all(np.array_equal(first[key][1], alone[key]) for key in alone)
    assert len(model.ep_success_buffer) >= 2
    assert all(weights.isfinite().all() for weights in model.policy.parameters())
