"""Whether a saved SB3 model trained behind VecNormalize, and the file of its statistics."""

import pickle
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecNormalize

from dro_edl_controllers.settings import brief
from dro_edl_gym.env.user_code import describe
from dro_edl_perception import InputError
from dro_edl_perception.validation.files import read_bytes, user_path

_FILE_LIMIT = 100_000_000  # [bytes]
_SPEED_CHANGE = 0.5  # [m/s]


def was_normalised(data: Mapping[str, Any], optimiser: Mapping[str, Any]) -> bool | None:
    """From a model's saved attributes and its actor's optimiser. None if they do not tell.

    An attribute that could not be read is missing from `data`.
    """
    seen, original = data.get("_last_obs"), data.get("_last_original_obs")
    if original is None:
        return False if "_last_original_obs" in data else None
    if "buffer_size" not in data:
        return True  # An on-policy algorithm keeps the original only behind VecNormalize.
    if seen is None:  # Giving a loaded model an environment discards it.
        return False if _learned_from(original, optimiser) else None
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


def _learned_from(original: Any, optimiser: Mapping[str, Any]) -> bool:
    """Whether the first layer's gradients show that it was given a number of `original` as it is.

    For an input that is constant, such as the cruising speed, the weights' gradient is that input
    times the bias's. So are Adam's means of them. VecNormalize turns a constant into 0.
    """
    means = [optimiser.get("state", {}).get(index, {}).get("exp_avg") for index in (0, 1)]
    weights, bias = (np.zeros(0) if each is None else each.double().numpy() for each in means)
    if weights.ndim != 2 or bias.shape != weights.shape[:1] or not bias.any():
        return False
    inputs = bias @ weights / (bias @ bias)
    misfits = np.linalg.norm(weights - np.outer(bias, inputs), axis=0)
    constants = inputs[(misfits < 1e-4 * np.linalg.norm(weights, axis=0)) & (np.abs(inputs) > 0.1)]
    parts = original.values() if isinstance(original, Mapping) else [original]
    values = np.unique(np.concatenate([np.ravel(part) for part in parts]))
    return any(np.isclose(values, each, rtol=1e-4).any() for each in constants)


def read_statistics(given: object, space: spaces.Space[Any]) -> bytes:
    """The content of a file from `VecNormalize.save`, if it is for observations of `space`."""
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
    return content


def _shapes(space: spaces.Space[Any]) -> object:
    if isinstance(space, spaces.Dict):
        return {key: _shapes(part) for key, part in space.items()}
    return "a picture" if space.dtype == np.uint8 else space.shape
