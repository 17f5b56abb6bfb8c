"""The SB3 adapter against SB3's own vector, and the parts of PPO-Lagrangian."""

import gymnasium as gym
import numpy as np
import pytest

from dro_edl_gym import FeatureWrapper

vec_env = pytest.importorskip("dro_edl_gym.rl.vec_env")
lagrangian = pytest.importorskip("dro_edl_gym.rl.lagrangian")
pytestmark = pytest.mark.usefixtures("with_sb3")
ID = "DroEdl-Traffic-v0"


@pytest.mark.parametrize("mode", gym.vector.AutoresetMode)
def test_the_adapter_gives_what_sb3s_own_vector_gives(mode, tmp_path):
    from stable_baselines3.common.vec_env import DummyVecEnv

    (tmp_path / "scene.toml").write_text("time_limit = 1.5\nobstacles = [{along = [6, 20]}]")
    keywords = {"perception": "oracle", "sensors": False, "scenario": tmp_path / "scene.toml"}
    batch = gym.make_vec(
        ID, 3, "vector_entry_point", features=True, autoreset_mode=mode, **keywords
    )
    ours = vec_env.to_sb3(batch, first_seed=100)
    theirs = DummyVecEnv([lambda: FeatureWrapper(gym.make(ID, **keywords))] * 3)
    ours.seed(5), theirs.seed(105)
    assert ours.reset() == pytest.approx(theirs.reset())
    cut = set()
    for _ in range(50):
        (*arrays, infos), (*expected, wanted) = (
            each.step(np.zeros((3, 2))) for each in (ours, theirs)
        )
        assert np.column_stack(arrays) == pytest.approx(np.column_stack(expected), abs=1e-6)
        for info, other, done in zip(infos, wanted, arrays[2], strict=True):
            assert info["cost"] == other["cost"]
            if done:
                assert info.pop("terminal_observation") == pytest.approx(
                    other.pop("terminal_observation")
                )
                assert info == other
                cut.add(info["TimeLimit.truncated"])
    assert cut == {False, True}


def test_cost_advantages_are_the_discounted_cost_to_come_less_its_estimate():
    costs, dones = np.array([[1.0], [0], [2], [4]]), np.array([[0], [0], [1], [0]])
    values = np.array([[0.5], [7], [7], [1], [10]])
    found = lagrangian.cost_advantages(costs, dones, values, gamma=0.5, lam=1.0)
    assert found[:, 0] == pytest.approx([1 + 2 / 4 - 0.5, 2 / 2 - 7, 2 - 7, 4 + 10 / 2 - 1])


class Bandit(gym.Env):
    """The reward and the cost both rise with the action."""

    observation_space = action_space = gym.spaces.Box(-1, 1, (1,), np.float32)

    def reset(self, *, seed=None, options=None):
        return np.zeros(1, np.float32), {}

    def step(self, action):
        return (
            np.zeros(1, np.float32),
            float(action[0]),
            True,
            False,
            {"cost": 5.0 * (action[0] + 1)},
        )


@pytest.mark.parametrize(("limit", "low", "high"), [(20.0, 0.5, 1.0), (1.0, -1.0, -0.3)])
def test_a_limit_that_binds_wins_over_the_reward(limit, low, high):
    from stable_baselines3 import PPO

    options = {
        "n_steps": 64,
        "n_epochs": 4,
        "learning_rate": 0.01,
        "policy_kwargs": {"net_arch": []},
    }
    model = PPO("MlpPolicy", Bandit(), seed=0, device="cpu", **options)
    constraint = lagrangian.Lagrangian(1, [], limit)
    model.learn(1600, constraint)
    assert low <= model.predict(np.zeros(1), deterministic=True)[0][0] <= high
    assert (constraint.multiplier > 0) == (limit < 10)
