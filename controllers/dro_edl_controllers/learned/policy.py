"""A policy in an ONNX file, which runs without torch."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dro_edl_controllers.interface import Task
from dro_edl_controllers.learned.features import Features, NotFiniteError, check_preview
from dro_edl_perception import InputError
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.model_file import ModelFile

KIND = "policy"
FORMAT_VERSION = 1
INPUT, OUTPUT = "features", "action"
BUNDLED = Path(__file__).with_name("ppo.onnx")
BRAKE = (-1.0, 0.0)
"""The answer to an observation that is not finite."""


def read_policy(path: Path) -> tuple[ModelFile, Features]:
    """The network in a file from `dro-edl train policy`, and the features that it expects."""
    model = ModelFile(path, KIND, FORMAT_VERSION)
    try:
        record = json.loads(model.metadata.get("features", "null"))
    except (ValueError, RecursionError):
        record = model.metadata["features"]
    try:
        features = Features.from_record(record)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    found = {**model.input_shapes, **model.output_shapes}
    wanted = {INPUT: (1, features.size), OUTPUT: (1, 2)}
    if found != wanted:
        raise InputError(
            f"{path}: the network's input and output are {found}, not {wanted}. Give a file made "
            "by `dro-edl train policy`."
        )
    return model, features


class OnnxPolicy:
    """Takes its network's likeliest action. It has no memory and no plan."""

    def __init__(self, task: Task, model: ModelFile, features: Features) -> None:
        check_preview(task.preview)
        self.model, self.features = model, features

    def reset(self) -> None:
        """There is nothing to forget."""

    def act(self, obs: Mapping[str, Any]) -> FloatArray:
        self.features.check(shapes_of(obs))
        try:
            vector = self.features(obs)
        except NotFiniteError:
            return np.array(BRAKE, np.float32)
        action: FloatArray = self.model.run({INPUT: vector[None]}, (OUTPUT,))[0][0]
        return action


def shapes_of(obs: object) -> dict[str, tuple[int, ...]]:
    if not isinstance(obs, Mapping):
        raise InputError(
            f"observation: a controller takes the environment's dict, not {type(obs).__name__}. "
            "Step the environment without the wrapper that changes it."
        )
    return {key: np.shape(value) for key, value in obs.items()}
