"""The wrapper that gives a learner the features in place of the observation."""

import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from dro_edl_controllers.learned.features import Features
from dro_edl_controllers.settings import brief
from dro_edl_gym.env.spaces import feature_space
from dro_edl_gym.wrappers import stack
from dro_edl_perception import InputError
from dro_edl_perception.arrays import FloatArray


class FeatureWrapper(gym.ObservationWrapper[FloatArray, Any, Any], gym.utils.RecordConstructorArgs):
    """Replaces the observation by one float32 vector within ±1.

    These are the features that the bundled policies and `dro-edl train policy` use.

    Args:
        env: A DroEdl environment. Wrappers inside it may add noise or a delay.
        uncertainty: Whether the features include perception's uncertainty. There are 90 with it,
            and 62 without. Where the observation has `visible_range`, as on Stress, they are in
            the road's frame, and there are 144 and 102.

    Raises:
        InputError: The observation lacks a key or the rows that the features need, or is in
            another frame or other units.

    Examples:
        >>> env = gym.make("DroEdl-Confident-v0", sensors=False, perception="oracle")
        >>> FeatureWrapper(env).observation_space
        Box(-1.0, 1.0, (90,), float32)
        >>> FeatureWrapper(env, uncertainty=False).observation_space.shape
        (62,)
    """

    def __init__(self, env: gym.Env[Any, Any], uncertainty: bool = True) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, uncertainty=uncertainty)
        stack.require_single(env, "FeatureWrapper")
        gym.ObservationWrapper.__init__(self, env)
        if not isinstance(uncertainty, bool | np.bool_):
            raise InputError(f"uncertainty: {brief(uncertainty)} is not valid. Give True or False.")
        space = env.observation_space
        if not isinstance(space, gym.spaces.Dict):
            raise InputError(
                f"FeatureWrapper: the observation is a {type(space).__name__}, not the "
                "environment's Dict. Put it inside the wrapper that changes the observation."
            )
        self._features = Features.for_keys(space.keys(), bool(uncertainty))
        try:
            self._features.check({key: box.shape or () for key, box in space.items()})
        except InputError as error:
            raise InputError(f"FeatureWrapper: {error}") from None
        if fault := stack.changed_units(env):
            raise InputError(f"FeatureWrapper: {fault}. Leave it out: the features are scaled.")
        if "obstacle_motion" in stack.dropped_extras(env):
            warnings.warn(
                'FeatureWrapper: a wrapper inside it removes "obstacle_motion", so obstacles seem '
                "to have no sideways speed. Keep that key.",
                stacklevel=2,
            )
        self.observation_space = feature_space(self._features)
        """A `Box` within ±1."""

    def observation(self, observation: Any) -> FloatArray:
        """Compute the features.

        Args:
            observation: The environment's own.

        Returns:
            A float32 vector within ±1.
        """
        return self._features(observation)
