"""VecNormalize, whose statistics SB3 does not save with the policy."""

import pickle
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecNormalize

from dro_edl_controllers.settings import brief
from dro_edl_gym.plugins import describe
from dro_edl_gym.scenario import user_path
from dro_edl_perception import InputError
from dro_edl_perception.files import read_bytes

_FILE_LIMIT = 100_000_000  # [bytes]
_SPEED_CHANGE = 0.5  # [m/s]


def was_normalised(data: Mapping[str, Any]) -> bool:
    """Whether the saved attributes of a model show that it trained behind VecNormalize."""
    seen, original = data.get("_last_obs"), data.get("_last_original_obs")
    if seen is None or original is None:
        return False
    if "buffer_size" not in data:
        return True  # An on-policy algorithm keeps the original only behind VecNormalize.
    # An off-policy one otherwise keeps the observation of the step before. That lies in the
    # space, and has entries in common with the last, such as the cruising speed.
    space = data["observation_space"]
    if not isinstance(space, spaces.Dict):
        space, seen, original = {"": space}, {"": seen}, {"": original}
    boxes = {key: box for key, box in space.items() if box.dtype != np.uint8}
    outside = any(np.any((seen[k] < box.low) | (seen[k] > box.high)) for k, box in boxes.items())
    shared = any(np.any((seen[key] == original[key]) & (seen[key] != 0)) for key in boxes)
    if "ego" in boxes:  # It has no constant entry, but the speed changes little in a step.
        shared |= bool(np.any(np.abs(seen["ego"] - original["ego"])[..., -1] < _SPEED_CHANGE))
    return outside or (bool(boxes) and not shared)


def load_normaliser(given: object, space: spaces.Space[Any]) -> Callable[[Any], Any]:
    """What the file from `VecNormalize.save` does to an observation of `space`."""
    remedy = "Give the file that VecNormalize.save wrote for this policy."
    if not (isinstance(given, str) or hasattr(given, "__fspath__")):
        raise InputError(f"normalize: {brief(given)} is not a path. {remedy}")
    path = user_path(given)
    content = read_bytes(path, _FILE_LIMIT)
    try:
        statistics = pickle.loads(content)
    except Exception as error:  # Unpickling may raise anything.
        raise InputError(f"{path}: loading it raised {describe(error)}. {remedy}") from error
    if not isinstance(statistics, VecNormalize):
        raise InputError(f"{path}: it holds a {type(statistics).__name__}. {remedy}")
    found, wanted = _shapes(statistics.observation_space), _shapes(space)
    if found != wanted:
        raise InputError(f"{path}: it is for {found}, but the policy reads {wanted}. {remedy}")
    return statistics.normalize_obs


def _shapes(space: spaces.Space[Any]) -> object:
    if isinstance(space, spaces.Dict):
        return {key: _shapes(part) for key, part in space.items()}
    return "a picture" if space.dtype == np.uint8 else space.shape
