"""Any Stable-Baselines3 .zip as a controller, with its VecNormalize. Loading one runs its code."""

import io
import json
import pickle
import warnings
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import json_to_data
from stable_baselines3.common.vec_env import VecNormalize

from dro_edl_controllers import Task
from dro_edl_controllers.learned.features import NotFiniteError
from dro_edl_controllers.learned.policy import BRAKE, shapes_of
from dro_edl_controllers.settings import brief
from dro_edl_gym.env.spaces import action_space, observation_space
from dro_edl_gym.env.user_code import describe
from dro_edl_gym.plugins.policy_files import PolicyFactory
from dro_edl_gym.plugins.sb3.inputs import SENSORS, PolicyInput, SelectedKeys, Shapes, input_of
from dro_edl_gym.scenarios.schema import Scenario
from dro_edl_perception import InputError
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.validation.files import read_bytes, user_path

_REQUIRED = ("policy_class", "policy_kwargs", "observation_space", "action_space")
_OPTIONAL = ("use_sde", "buffer_size", "_last_obs", "_last_original_obs")
_FILE_LIMIT = 100_000_000  # [bytes]
_SPEED_CHANGE = 0.5  # [m/s]


class SavedPolicy(PolicyFactory):
    """The factory of controllers for one .zip.

    Only the policy is built, not its algorithm. So it need not be known which one that was, and no
    replay buffer is allocated.
    """

    def __init__(self, path: Path, content: bytes) -> None:
        try:
            data, weights = _read(content)
            _check_actions(data["action_space"])
            self._input = input_of(data["observation_space"])
            self._policy = _build(data, weights)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        except Exception as error:  # The file's own code runs, and may raise anything.
            raise InputError(
                f"{path}: loading it raised {describe(error)}. Use the packages that it was "
                "trained with, and keep the modules of its own classes beside it."
            ) from error
        self._normalised = _was_normalised(data)
        self._shapes = self._input.shapes if isinstance(self._input, SelectedKeys) else {}
        self.needs_sensors = any(key in self._shapes for key in SENSORS)

    def check(self, shapes: Shapes) -> None:
        self._input.check(shapes)

    def __call__(self, task: Task, normalize: str | Path | bool | None = None) -> "Sb3Policy":
        """`normalize` is the file of VecNormalize's statistics, or False to do without."""
        # The task tells the shapes of all keys but the sensors' and those of a user's wrappers.
        known = observation_space(task, Scenario(), sensors=False)
        self.check({**self._shapes, **{key: box.shape or () for key, box in known.items()}})
        if normalize is None and self._normalised:
            raise InputError(
                "it seems to have trained behind VecNormalize, whose statistics are not in the "
                ".zip. Add normalize=FILE, from VecNormalize.save, or normalize=false if its "
                "observations were not normalised."
            )
        if normalize is None or normalize is False:
            return Sb3Policy(self._policy, self._input, lambda seen: seen)
        normaliser = _load_normaliser(normalize, self._policy.observation_space)
        return Sb3Policy(self._policy, self._input, normaliser)


class Sb3Policy:
    """Takes the policy's deterministic action. `reset` clears the state of a recurrent one."""

    def __init__(
        self, policy: BasePolicy, read: PolicyInput, normalise: Callable[[Any], Any]
    ) -> None:
        self.policy, self._read, self._normalise = policy, read, normalise
        self.reset()

    def reset(self) -> None:
        self._state: tuple[np.ndarray, ...] | None = None

    def act(self, obs: Mapping[str, Any]) -> FloatArray:
        self._read.check(shapes_of(obs))
        try:
            seen = self._normalise(self._read(obs))
        except NotFiniteError:
            return np.array(BRAKE, np.float32)
        action, self._state = self.policy.predict(seen, self._state, deterministic=True)
        return action


def _read(content: bytes) -> tuple[dict[str, Any], dict[str, torch.Tensor]]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = archive.namelist()
            if not {"data", "policy.pth"} <= set(names):
                found = ", ".join(names[:3]) or "nothing"
                raise InputError(
                    f"this archive has no SB3 model at its top, but {found}. Give the very file "
                    "that model.save wrote."
                )
            stored, weights = json.loads(archive.read("data")), archive.read("policy.pth")
    except zipfile.BadZipFile:
        raise InputError(
            "the file is cut off, or is no .zip. Give the one that model.save wrote."
        ) from None
    data: dict[str, Any] = {}
    # The rest, such as schedules, is of no use here, and often fails under another Python.
    for key in (*_REQUIRED, *(key for key in _OPTIONAL if key in stored)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            data |= json_to_data(json.dumps({key: stored[key]}))
        if key in _REQUIRED and key not in data:  # SB3 only warns of what it cannot unpickle.
            raise RuntimeError(f"{key}: {str(caught[-1].message).rpartition('Exception: ')[2]}")
    return data, torch.load(io.BytesIO(weights), map_location="cpu", weights_only=True)


def _check_actions(space: spaces.Space[Any]) -> None:
    own = action_space()
    if not (
        isinstance(space, spaces.Box)
        and np.array_equal(space.low, own.low)
        and np.array_equal(space.high, own.high)
    ):
        raise InputError(
            f"the policy's actions are {space}, but the environment takes {own}. To run it, write "
            "a controller that calls predict and converts the action."
        )


def _build(data: Mapping[str, Any], weights: Mapping[str, torch.Tensor]) -> BasePolicy:
    options = {key: value for key, value in data["policy_kwargs"].items() if key != "device"}
    if data.get("use_sde"):
        options["use_sde"] = True
    # The first weights are drawn at random, which must not disturb the caller's draws.
    with torch.random.fork_rng(devices=[]):
        policy: BasePolicy = data["policy_class"](
            data["observation_space"], data["action_space"], lambda _: 0.0, **options
        )
    policy.load_state_dict(weights)
    return policy


def _was_normalised(data: Mapping[str, Any]) -> bool:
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


def _load_normaliser(given: object, space: spaces.Space[Any]) -> Callable[[Any], Any]:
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
