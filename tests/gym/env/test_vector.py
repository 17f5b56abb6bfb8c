import multiprocessing
from contextlib import closing

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector.utils import iterate

import dro_edl_gym  # noqa: F401

ID = "DroEdl-Confident-v0"
# A step that goes on, one that ends the episode, and the reset that follows.
SCENE = "time_limit = 0.2\nobstacles = [{along = [15, 25]}]"
ACTIONS = np.array([[1, 0.5], [-1, -0.5]], np.float32)
WAYS = {"sync": {"vectorization_mode": "sync"}} | {
    method: {"vectorization_mode": "async", "vector_kwargs": {"context": method}}
    for method in ("fork", "spawn")
    if method in multiprocessing.get_all_start_methods()
}


@pytest.mark.parametrize("way", WAYS)
def test_a_vector_gives_what_its_environments_give_alone(way, tmp_path):
    scenario = tmp_path / "scene.toml"
    scenario.write_text(SCENE)
    alone = []
    for seed, action in enumerate(ACTIONS, start=5):
        env = gym.make(ID, scenario=scenario)
        alone.append([env.reset(seed=seed), env.step(action), env.step(action), env.reset()])

    with closing(gym.make_vec(ID, 2, scenario=scenario, **WAYS[way])) as envs:
        together = [envs.reset(seed=5), *(envs.step(ACTIONS) for _ in range(3))]

    for (batch, *_), *singles in zip(together, *alone, strict=True):
        assert batch in envs.observation_space
        for obs, single in zip(iterate(envs.observation_space, batch), singles, strict=True):
            assert data_equivalence(dict(obs), single[0], exact=True)
    _, rewards, terminated, truncated, info = together[2]
    assert rewards.tolist() == [steps[2][1] for steps in alone]
    assert truncated.all()
    assert not terminated.any()
    assert info["outcome"].tolist() == ["timeout"] * 2


def test_environments_of_a_vector_end_each_in_its_own_way(tmp_path):
    scenario = tmp_path / "scene.toml"
    scenario.write_text("obstacles = [{along = 12}]")
    envs = gym.make_vec(ID, 2, "sync", scenario=scenario, sensors=False, perception="oracle")
    envs.reset(seed=0)
    info = {}
    while "outcome" not in info:
        *_, terminated, _, info = envs.step(np.array([[-1, 0], [0, 0]]))
    assert terminated.tolist() == info["_outcome"].tolist() == [False, True]
    assert info["outcome"][1] == "collision"
    assert info["cost"].tolist() == [0.0, 1.0]
