"""A Gymnasium vector environment as Stable-Baselines3's `VecEnv`."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from dro_edl_controllers.settings import brief
from dro_edl_gym.rl.scenes import FIRST_SEED
from dro_edl_perception import InputError

__all__ = ["to_sb3"]


def to_sb3(envs: VectorEnv[Any, Any, Any], first_seed: int = FIRST_SEED) -> VecEnv:
    """Let Stable-Baselines3 learn on the batched environment, in any autoreset mode.

    Args:
        envs: From `gym.make_vec`.
        first_seed: Added to the seeds that SB3 gives, to keep training off the scenes that are
            evaluated.

    Returns:
        The same environments behind SB3's interface.

    Raises:
        InputError: `envs` is no vector environment.

    Examples:
        >>> keywords = {"perception": "oracle", "features": True}
        >>> envs = gym.make_vec("DroEdl-Traffic-v0", 8, "vector_entry_point", **keywords)
        >>> to_sb3(envs).reset().shape
        (8, 90)
    """
    if not isinstance(envs, VectorEnv):
        raise InputError(f"envs: {brief(envs)} is no vector environment. Use gym.make_vec.")
    return _Adapter(envs, first_seed)


class _Adapter(VecEnv):
    def __init__(self, envs: VectorEnv[Any, Any, Any], first_seed: int) -> None:
        self.envs, self._first_seed = envs, first_seed
        self._same_step = envs.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        seeds: Any = [
            None if each is None else self._first_seed + int(each) for each in self._seeds
        ]
        obs, _ = self.envs.reset(seed=seeds)
        self._reset_seeds()
        return obs

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        obs, rewards, terminated, truncated, info = self.envs.step(self._actions)
        dones, infos = terminated | truncated, _split(info, self.num_envs)
        if dones.any():
            finals = _split(info["final_info"], self.num_envs) if self._same_step else infos
            for env in np.flatnonzero(dones).tolist():
                last = info["final_obs"][env] if self._same_step else _row(obs, env)
                cut = bool(truncated[env] and not terminated[env])
                infos[env] = finals[env] | {
                    "terminal_observation": last,
                    "TimeLimit.truncated": cut,
                }
            if not self._same_step:
                obs, _ = self.envs.reset(options={"reset_mask": dones})
        return obs, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.envs.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(f"{attr_name}: a batch has no single environments to set it on.")

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        raise InputError(f"{method_name}: a batch has no single environments to call it on.")

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _split(info: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """From arrays with masks to a dict for each environment."""
    infos: list[dict[str, Any]] = [{} for _ in range(count)]
    for key, values in info.items():
        if f"_{key}" in info and not key.startswith("final_") and isinstance(values, np.ndarray):
            for own, value, given in zip(
                infos, values.tolist(), info[f"_{key}"].tolist(), strict=True
            ):
                if given:
                    own[key] = value
    return infos


def _row(obs: Any, env: int) -> Any:
    if isinstance(obs, dict):
        return {key: each[env].copy() for key, each in obs.items()}
    return obs[env].copy()
