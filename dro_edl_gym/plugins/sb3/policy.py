"""Any Stable-Baselines3 .zip as a controller, with its VecNormalize. Loading one runs its code."""

import io
import json
import pickle
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.save_util import json_to_data

from dro_edl_controllers import Task
from dro_edl_controllers.learned.features import NotFiniteError
from dro_edl_controllers.learned.policy import BRAKE, shapes_of
from dro_edl_gym.env.spaces import action_space, observation_space
from dro_edl_gym.env.user_code import describe
from dro_edl_gym.plugins.policy_files import PolicyFactory
from dro_edl_gym.plugins.sb3.inputs import SENSORS, SelectedKeys, Shapes, input_of
from dro_edl_gym.plugins.sb3.normalisation import read_statistics, was_normalised
from dro_edl_gym.scenarios.schema import Scenario
from dro_edl_perception import InputError
from dro_edl_perception.arrays import FloatArray

_REQUIRED = ("policy_class", "policy_kwargs", "observation_space", "action_space")
_OPTIONAL = ("use_sde", "buffer_size", "n_delta", "_last_obs", "_last_original_obs")
_OPTIMISER = "actor.optimizer.pth"


class SavedPolicy(PolicyFactory):
    """The factory of controllers for one .zip.

    Only the policy is built, not its algorithm. So it need not be known which one that was, and no
    replay buffer is allocated.
    """

    def __init__(self, path: Path, content: bytes) -> None:
        self._file = path, content
        try:
            data, weights, optimiser = _read(content)
            _check_actions(data["action_space"])
            self.input = input_of(data["observation_space"])
            self.policy = _build(data, weights)
            self._normalised = was_normalised(data, optimiser)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        except Exception as error:  # The file's own code runs, and may raise anything.
            raise InputError(
                f"{path}: loading it raised {describe(error)}. Use the packages that it was "
                "trained with, and keep the modules of its own classes beside it."
            ) from error
        self._shapes = self.input.shapes if isinstance(self.input, SelectedKeys) else {}
        self.needs_sensors = any(key in self._shapes for key in SENSORS)

    def __reduce__(self) -> tuple[type, tuple[Path, bytes]]:
        return type(self), self._file  # Some of SB3's networks cannot be copied.

    def check(self, shapes: Shapes) -> None:
        self.input.check(shapes)

    def __call__(self, task: Task, normalize: str | Path | bool | None = None) -> "Sb3Policy":
        """`normalize` is the file of VecNormalize's statistics, or False to do without."""
        # The task tells the shapes of all keys but the sensors' and those of a user's wrappers.
        known = observation_space(task, Scenario(), sensors=False)
        self.check({**self._shapes, **{key: box.shape or () for key, box in known.items()}})
        if normalize is None and self._normalised is not False:
            cause = (
                "it seems to have trained behind VecNormalize"
                if self._normalised
                else "as after loading and saving again, the file no longer shows whether it "
                "trained behind VecNormalize"
            )
            raise InputError(
                f"{cause}, whose statistics are not in the .zip. Add normalize=FILE, from "
                "VecNormalize.save, or normalize=false if its observations were not normalised."
            )
        if normalize is None or normalize is False:
            return Sb3Policy(self, None)
        return Sb3Policy(self, read_statistics(normalize, self.policy.observation_space))


class Sb3Policy:
    """Takes the policy's deterministic action. `reset` clears the state of a recurrent one."""

    def __init__(self, saved: SavedPolicy, statistics: bytes | None) -> None:
        self._files = saved, statistics
        self.policy, self._read = saved.policy, saved.input
        self._normaliser = None if statistics is None else pickle.loads(statistics)
        self.reset()

    def __reduce__(self) -> tuple[Any, ...]:
        # A VecNormalize that was loaded without an environment cannot be pickled again.
        rebuilt = "_files", "policy", "_read", "_normaliser"
        return type(self), self._files, {k: v for k, v in vars(self).items() if k not in rebuilt}

    def reset(self) -> None:
        self._state: tuple[np.ndarray, ...] | None = None

    def act(self, obs: Mapping[str, Any]) -> FloatArray:
        self._read.check(shapes_of(obs))
        try:
            seen = self._read(obs)
        except NotFiniteError:
            return np.array(BRAKE, np.float32)
        if self._normaliser is not None:
            seen = self._normaliser.normalize_obs(seen)
        action, self._state = self.policy.predict(seen, self._state, deterministic=True)
        return action


def _read(content: bytes) -> tuple[dict[str, Any], dict[str, torch.Tensor], dict[str, Any]]:
    """The model's attributes, its weights, and its actor's optimiser if it is needed."""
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
            needed = _OPTIMISER in names and stored.get("_last_obs") is None
            optimiser = _tensors(archive.read(_OPTIMISER)) if needed else {}
    except zipfile.BadZipFile:
        raise InputError(
            "the file is cut off, or is no .zip. Give the one that model.save wrote."
        ) from None
    data: dict[str, Any] = {} if "_last_original_obs" in stored else {"_last_original_obs": None}
    # The rest, such as schedules, is of no use here, and often fails under another Python.
    for key in (*_REQUIRED, *(key for key in _OPTIONAL if key in stored)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            data |= json_to_data(json.dumps({key: stored[key]}))
        if key in _REQUIRED and key not in data:  # SB3 only warns of what it cannot unpickle.
            raise RuntimeError(f"{key}: {str(caught[-1].message).rpartition('Exception: ')[2]}")
    return data, _tensors(weights), optimiser


def _tensors(content: bytes) -> Any:
    return torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)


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
    schedule = (
        () if "n_delta" in data else (lambda _: 0.0,)
    )  # ARS's policies take no learning rate.
    # The first weights are drawn at random, which must not disturb the caller's draws.
    with torch.random.fork_rng(devices=[]):
        policy: BasePolicy = data["policy_class"](
            data["observation_space"], data["action_space"], *schedule, **options
        )
    # torch.compile renames the weights of what it compiles.
    policy.load_state_dict({key.replace("_orig_mod.", ""): weights[key] for key in weights})
    return policy
