"""The shield as a Gymnasium wrapper, for training behind it."""

import warnings
from typing import Any, NoReturn, SupportsFloat

import gymnasium as gym
import numpy as np

from dro_edl_controllers.interface import checked_action
from dro_edl_controllers.observation import EXTRA_KEYS, FACES_KEY
from dro_edl_controllers.shield.shielded import make_shield, set_aside
from dro_edl_gym.env.spaces import require_keys
from dro_edl_gym.wrappers import stack
from dro_edl_perception import InputError

_REMEDY = "Put the shield inside that wrapper, as in Wrapper(ShieldWrapper(env))."
_KEYS_READ = (*stack.PLANNING_KEYS, *EXTRA_KEYS, FACES_KEY, "road")
_ROUNDING = 1e-5


class ShieldWrapper(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """A predictive safety filter: it changes each action as little as keeps a safe stop possible.

    Put it inside any wrapper that changes actions or observations, or that skips steps. Noise
    inside it gets a warning. docs/method/shield.md says what it ensures.

    Args:
        env: A DroEdl environment, which may be wrapped.
        **options: `eta`, `epsilon`, `keepout` and `solver`, as for the controller `dro-edl-mpc`.

    Raises:
        InputError: An option is not valid, or such a wrapper is inside it. One that hides what it
            does in `step` is refused by the first step that shows it.

    Examples:
        >>> env = ShieldWrapper(gym.make("DroEdl-Confident-v0", perception="oracle", sensors=False))
        >>> obs, info = env.reset(seed=0)
        >>> while "outcome" not in info:
        ...     obs, reward, terminated, truncated, info = env.step([0.0, 0.0])
        >>> info["cost"], info["interventions"] > 0
        (0.0, True)
    """

    def __init__(self, env: gym.Env[Any, Any], **options: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, **options)
        stack.require_single(env, "ShieldWrapper")
        gym.Wrapper.__init__(self, env)
        require_keys(env.observation_space, stack.PLANNING_KEYS, "ShieldWrapper")
        if fault := stack.unfit_for_shield(env):
            raise InputError(f"ShieldWrapper: {fault}. {_REMEDY}")
        self._shield = make_shield(env.get_wrapper_attr("task"), **options)
        self._obs: dict[str, Any] | None = None
        self._interventions = self._steps = 0
        self._warned: set[str] = set()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Reset the environment and the shield.

        Args:
            seed: Passed to the environment.
            options: Passed to the environment.

        Returns:
            The observation, and the info with `intervened` False and `interventions` 0.
        """
        obs, info = self.env.reset(seed=seed, options=options)
        self._observe(obs)
        return obs, {**info, "intervened": False, "interventions": 0}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Filter an action, and apply the result.

        Args:
            action: The proposed acceleration and steering angle, as fractions of their limits.

        Returns:
            The environment's result. The info gains `intervened`, whether this action was changed,
                and `interventions`, how many have been in this episode.
        """
        if self._obs is None:
            raise gym.error.ResetNeeded("There is no episode yet. Call reset() first.")
        applied = self._shield(self._obs, action)
        intervened = applied is not action
        obs, reward, terminated, truncated, info = self.env.step(applied)
        count = self._interventions = self._interventions + intervened
        if self._observe(obs, applied) and not (terminated or truncated):
            intervened, count = False, 0  # Autoreset has ignored the action.
        info = {**info, "intervened": intervened, "interventions": count}
        return obs, reward, terminated, truncated, info

    def _observe(self, obs: Any, applied: Any = None) -> bool:
        """Keep the observation, and check the wrappers inside. True if it starts an episode."""
        own, before = stack.latest(self.env), self._steps
        if applied is None or (own and own.steps == 0):  # One of them may reset by itself.
            self._shield.reset()
            self._interventions, applied = 0, None
        if own:
            self._steps = own.steps
            if stack.displaced(own.obs, obs):
                _refuse("changes the observation's frame, units or time")
            if applied is not None:
                if own.steps != before + 1:
                    _refuse(f"took {own.steps - before} steps for one action")
                error = np.abs(own.obs["last_action"] - checked_action(applied)).max()
                if error > stack.MAX_ACTION_NOISE:
                    _refuse("changes the actions")
                if error > _ROUNDING:
                    self._warn("disturbs the actions")
            read = own.obs.keys() & _KEYS_READ
            if not all(key in obs and _alike(obs[key], own.obs[key]) for key in read):
                self._warn("changes what it observes")
        self._obs = set_aside(obs)
        return applied is None

    def _warn(self, what: str) -> None:
        if what not in self._warned:
            self._warned.add(what)
            warnings.warn(
                f"ShieldWrapper: a wrapper inside it {what}, so it may not keep the car safe. If "
                "that is not meant, put the shield inside that wrapper.",
                stacklevel=4,
            )


def _refuse(what: str) -> NoReturn:
    raise InputError(f"ShieldWrapper: a wrapper inside it {what}. {_REMEDY}")


def _alike(seen: Any, own: Any) -> bool:
    return np.shape(seen) == own.shape and np.array_equal(np.asarray(seen, own.dtype), own)
