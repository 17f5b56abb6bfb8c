"""PPO and SAC, with the settings that suit this environment."""

from typing import Any

from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import VecEnv

ENVS = 16
"""Stepped side by side, so that one pass through the network serves them all."""
ROLLOUT = 4096
"""Steps between PPO's updates. A round of training is a whole number of these."""
LEARNING_RATE = 1e-3
"""At the start. It falls in a straight line, round by round, towards zero."""
ALGORITHMS: dict[str, type[PPO] | type[SAC]] = {"ppo": PPO, "sac": SAC}
REWARD_SCALES = {"ppo": 0.2, "sac": 1.0}
"""The unit in which each counts the reward. PPO's tanh layers are slow to reach values of 25."""

# At 0.99, cruising for ever is worth just the prize for arriving, so that any speed would do.
_GAMMA = 0.998
_LAYERS = [128, 128]
_SETTINGS: dict[str, dict[str, Any]] = {
    "ppo": {
        "n_steps": ROLLOUT // ENVS,
        "batch_size": 512,
        "n_epochs": 6,
        "policy_kwargs": {"net_arch": _LAYERS, "log_std_init": -1.0},
    },
    "sac": {
        "buffer_size": 200_000,
        "learning_starts": ROLLOUT,
        # The usual start of 1 would drown a reward of 0.1 a step.
        "ent_coef": "auto_0.02",
        "tau": 0.02,
        # With one-step returns, values take too long to reach back over an episode.
        "n_steps": 8,
        # The wheels turn too slowly to follow noise that is drawn anew each step.
        "use_sde": True,
        "train_freq": 16,
        "gradient_steps": 16,
        "policy_kwargs": {"net_arch": _LAYERS},
    },
}


def new_model(algorithm: str, envs: VecEnv, seed: int) -> PPO | SAC:
    # A network this small is faster on the CPU than on a GPU.
    return ALGORITHMS[algorithm](
        "MlpPolicy", envs, gamma=_GAMMA, seed=seed, device="cpu", **_SETTINGS[algorithm]
    )
