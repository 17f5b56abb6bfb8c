"""The shield as a Gymnasium wrapper, for training behind it."""

from typing import Any, SupportsFloat

import gymnasium as gym

from dro_edl_controllers.shield.shielded import make_shield, set_aside
from dro_edl_gym.env.spaces import require_keys

_KEYS_READ = {
    *("ego", "steering", "last_action", "reference", "corridor"),
    *("obstacles", "obstacle_mask"),
}


class ShieldWrapper(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """A predictive safety filter: it changes each action as little as keeps a safe stop possible.

    It reads the observation, so put it inside any wrapper that changes that. docs/method/shield.md
    says what it ensures.

    Args:
        env: A DroEdl environment whose observation no wrapper has changed.
        **options: `eta`, `epsilon`, `keepout` and `solver`, as for the controller `dro-edl-mpc`.

    Raises:
        InputError: An option is not valid, or the observation lacks a key that the shield reads.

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
        gym.Wrapper.__init__(self, env)
        require_keys(env.observation_space, _KEYS_READ, "ShieldWrapper")
        self._shield = make_shield(env.get_wrapper_attr("task"), **options)
        self._obs: dict[str, Any] | None = None
        self._interventions = 0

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
        self._shield.reset()
        self._obs, self._interventions = set_aside(obs), 0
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
        self._obs, self._interventions = set_aside(obs), self._interventions + intervened
        info = {**info, "intervened": intervened, "interventions": self._interventions}
        return obs, reward, terminated, truncated, info
