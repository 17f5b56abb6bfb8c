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
    """Changes each action as little as will keep a safe stop possible.

    `info["intervened"]` says whether it did, and `info["interventions"]` how often in this episode.
    It reads the observation, so put it inside any wrapper that changes that. The options are
    `eta`, `epsilon`, `keepout` and `solver`.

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
        obs, info = self.env.reset(seed=seed, options=options)
        self._shield.reset()
        self._obs, self._interventions = set_aside(obs), 0
        return obs, {**info, "intervened": False, "interventions": 0}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        if self._obs is None:
            raise gym.error.ResetNeeded("There is no episode yet. Call reset() first.")
        applied = self._shield(self._obs, action)
        intervened = applied is not action
        obs, reward, terminated, truncated, info = self.env.step(applied)
        self._obs, self._interventions = set_aside(obs), self._interventions + intervened
        info = {**info, "intervened": intervened, "interventions": self._interventions}
        return obs, reward, terminated, truncated, info
