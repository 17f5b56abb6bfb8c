"""The batch behind Gymnasium's `VectorEnv` interface."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from dro_edl_controllers.learned.features import Features
from dro_edl_controllers.settings import brief
from dro_edl_gym.env.batched.episodes import EpisodeBatch
from dro_edl_gym.env.batched.keywords import autoreset_of, check_count, served_env
from dro_edl_gym.env.outcome import OUTCOMES, RUNNING, SUCCESS, TIMEOUT
from dro_edl_gym.env.spaces import feature_space
from dro_edl_perception import InputError
from dro_edl_perception.arrays import BoolArray, FloatArray, IntArray

Info = dict[str, Any]
_OUTCOMES = np.array(OUTCOMES, object)


class BatchedEnv(VectorEnv[Any, Any, Any]):
    """Many environments with the oracle or the surrogate, stepped together in one thread.

    Make it with `gym.make_vec(ID, N, vectorization_mode="vector_entry_point")`. With the same seeds
    and actions it gives the episodes that the sync mode gives.

    Args:
        num_envs: How many, from 1 to 65,536.
        features: Whether the observation is `FeatureWrapper`'s vector in place of the `Dict`.
        uncertainty: Whether those features include perception's uncertainty.
        autoreset_mode: One of Gymnasium's three.
        **keywords: Those of `DroEdlEnv`. `perception` must be "oracle" or a surrogate, and
            `sensors` is False.

    Raises:
        InputError: A keyword is not valid, or needs the sync or the async mode.

    Examples:
        >>> envs = gym.make_vec("DroEdl-Traffic-v0", 8, "vector_entry_point", perception="oracle")
        >>> obs, info = envs.reset(seed=0)
        >>> obs, rewards, terminated, truncated, info = envs.step(np.zeros((8, 2)))
        >>> obs["obstacles"].shape
        (8, 8, 13)
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        features: bool = False,
        uncertainty: bool = True,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **keywords: Any,
    ) -> None:
        self.num_envs = check_count(num_envs, features=features, uncertainty=uncertainty)
        self._mode = autoreset_of(autoreset_mode)
        self.metadata = {"autoreset_mode": self._mode, "render_modes": []}
        one = served_env(keywords)
        self.task = one.task
        """As `DroEdlEnv.task`."""
        self.model_hashes = one.model_hashes
        self._batch = EpisodeBatch(self.num_envs, one)
        space, shapes = one.observation_space, self._batch.shapes
        self._features = Features.for_keys(shapes, bool(uncertainty)) if features else None
        if self._features:
            self._features.check(shapes)
        self.single_observation_space = feature_space(self._features) if self._features else space
        self.single_action_space = one.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._all, self._started = np.arange(self.num_envs), False

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, Info]:
        """Start new episodes.

        Args:
            seed: One for each environment, or the first one's, from which the others count up.
            options: Only `reset_mask` is taken: for each environment, whether to reset it.

        Returns:
            All observations, and the infos of the environments that were reset.
        """
        mask = self._reset_mask(options or {})
        seeds = self._seeds(seed)
        which = np.flatnonzero(mask)
        resets = self._batch.resets
        anew = [
            env for env in which.tolist() if seeds[env] is not None or not resets.is_seeded(env)
        ]
        for env, rng in [(env, gym.utils.seeding.np_random(seeds[env])[0]) for env in anew]:
            resets.seed(env, rng, seeds[env])
        resets.start(which)
        self._batch.perceive(which)
        self._started = True
        return self._observation(self._all), self._info(mask)

    def step(self, actions: ArrayLike) -> tuple[Any, FloatArray, BoolArray, BoolArray, Info]:
        """Step every environment, and reset those that end as the autoreset mode says.

        Args:
            actions: Shape (`num_envs`, 2).

        Returns:
            As `DroEdlEnv.step`, with a row for each environment.

        Raises:
            InputError: The actions are not all finite numbers. No environment has advanced.
            gymnasium.error.ResetNeeded: An environment has no episode.
        """
        batch, checked = self._batch, self._checked(actions)
        running = batch.now["outcome"] == RUNNING
        if not self._started or (self._mode is AutoresetMode.DISABLED and not running.all()):
            raise gym.error.ResetNeeded("An environment has no episode. Call reset() first.")
        batch.advance(np.flatnonzero(running), checked)
        batch.resets.start(np.flatnonzero(~running))
        batch.perceive(self._all)
        outcomes, rewards = batch.now["outcome"].copy(), batch.now["reward"].copy()
        ended, final = outcomes != RUNNING, {}
        if self._mode is AutoresetMode.SAME_STEP and ended.any():
            which = np.flatnonzero(ended)
            final = self._final(which, ended)
            batch.resets.start(which)
            batch.perceive(which)
        info = self._info(np.ones(self.num_envs, bool)) | final
        timeout = outcomes == TIMEOUT
        return self._observation(self._all), rewards, ended & ~timeout, timeout, info

    def _observation(self, which: IntArray) -> Any:
        obs = self._batch.observation(which)
        return self._features.of_batch(obs) if self._features else obs

    def _info(self, mask: BoolArray) -> Info:
        now = self._batch.now
        info: Info = {
            "is_success": (now["outcome"] == SUCCESS) & mask,
            "cost": now["cost"] * mask,
            "obstacles_dropped": np.maximum(now["count"] - self.task.max_obstacles, 0) * mask,
        }
        info |= {f"_{key}": mask.copy() for key in info}
        ended = (now["outcome"] != RUNNING) & mask
        if ended.any():
            info |= {"outcome": _OUTCOMES[now["outcome"] * ended], "_outcome": ended}
        return info

    def _final(self, which: IntArray, ended: BoolArray) -> Info:
        obs, last = self._observation(which), np.full(self.num_envs, None, object)
        for k, env in enumerate(which.tolist()):
            last[env] = obs[k] if self._features else {key: each[k] for key, each in obs.items()}
        masks = {"_final_obs": ended.copy(), "_final_info": ended.copy()}
        return {"final_obs": last, "final_info": self._info(ended), **masks}

    def _checked(self, actions: ArrayLike) -> FloatArray:
        try:
            values = np.asarray(actions)
        except (TypeError, ValueError, RuntimeError):
            values = np.empty(0)
        if values.shape != (self.num_envs, 2) or values.dtype.kind not in "fiu":
            raise InputError(
                f"actions: these have the wrong shape or type. Give numbers of shape "
                f"({self.num_envs}, 2): each environment's acceleration and steering."
            )
        if not np.isfinite(values).all():
            row = int(np.isfinite(values).all(axis=1).argmin())
            raise InputError(f"actions: row {row} holds NaN or infinity. Give finite numbers.")
        return np.array(values, float, order="C")

    def _seeds(self, seed: int | Sequence[int | None] | None) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, int):
            return range(seed, seed + self.num_envs)
        if not isinstance(seed, Sequence) or len(seed) != self.num_envs:
            raise InputError(
                f"seed: {brief(seed)} is not valid. Give an int, or a list of {self.num_envs}."
            )
        return seed

    def _reset_mask(self, options: dict[str, Any]) -> BoolArray:
        mask = np.asarray(options.get("reset_mask", np.ones(self.num_envs, bool)))
        if options.keys() - {"reset_mask"} or mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(
                f"options: reset() takes only reset_mask, with {self.num_envs} booleans. Set up "
                "the scene in a scenario file."
            )
        if not (self._started or mask.all()):
            raise gym.error.ResetNeeded("The first reset() must be of all environments.")
        return mask
