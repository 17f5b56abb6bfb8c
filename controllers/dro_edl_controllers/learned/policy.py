"""A policy in an ONNX file, which runs without torch."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dro_edl_controllers.interface import Task
from dro_edl_controllers.learned.ego_features import ROUTE_ROWS
from dro_edl_controllers.learned.features import Features, NotFiniteError, check_preview
from dro_edl_controllers.observation import Observation
from dro_edl_controllers.prediction import RoadPredictor
from dro_edl_perception import InputError
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.model_file import ModelFile

KIND = "policy"
FORMAT_VERSION = 1
INPUT, OUTPUT = "features", "action"
BUNDLED = Path(__file__).with_name("ppo.onnx")
BUNDLED_FOR_STRESS = BUNDLED.with_name("ppo-stress.onnx")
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
        if features.version == 1:
            check_preview(task.preview)
        self.model, self.features = model, features

    def reset(self) -> None:
        """There is nothing to forget."""

    def act(self, obs: Mapping[str, Any]) -> FloatArray:
        self.features.check(shapes_of(obs))
        try:
            return self._action(obs)
        except NotFiniteError:
            return np.array(BRAKE, np.float32)

    def _action(self, obs: Mapping[str, Any]) -> FloatArray:
        action: FloatArray = self.model.run({INPUT: self.features(obs)[None]}, (OUTPUT,))[0][0]
        return action


class BundledPolicy(OnnxPolicy):
    """A bundled policy, which was trained on the task `trained`.

    In another, it is shown the route at the times that it knows, and its action asks for the
    acceleration and about the curvature that it meant. It does not know the ego's size.
    """

    def __init__(self, task: Task, path: Path = BUNDLED, trained: Task | None = None) -> None:
        super().__init__(task, *read_policy(path))
        trained = trained or Task()
        self._stretch = trained.dt / task.dt if self.features.version == 1 else 1.0
        self._longer = task.wheelbase / trained.wheelbase
        # What it asked for beyond the engine's limit it is shown only if it has learnt to see it.
        learnt = trained.max_drive < trained.max_acceleration
        self._engine = 1.0 if learnt else task.max_drive / task.max_acceleration
        steering = self._longer * trained.max_steering / task.max_steering
        self._scale = np.array([trained.max_acceleration / task.max_acceleration, steering])

    def _action(self, obs: Mapping[str, Any]) -> FloatArray:
        if not np.isfinite(obs["last_action"]).all():  # The engine's limit would hide it.
            return np.array(BRAKE, np.float32)
        shown = {
            **obs,
            "steering": np.asarray(obs["steering"]) / self._longer,
            "last_action": np.minimum(obs["last_action"], (self._engine, 1)) / self._scale,
        }
        if self._stretch != 1 and np.isfinite(obs["reference"]).all():
            shown |= self._resampled(Observation(obs))
        return np.asarray((super()._action(shown) * self._scale).clip(-1, 1), np.float32)

    def _resampled(self, obs: Observation) -> dict[str, FloatArray]:
        road = RoadPredictor(obs)
        known = road.preview_stations
        stations = np.arange(ROUTE_ROWS[-1] + 1) * self._stretch * known[-1] / (len(known) - 1)
        places, directions = road.frames(stations)
        speed, *edges = (
            np.interp(stations, known, each) for each in (obs.reference.speed, *obs.corridor)
        )
        reference = np.column_stack([places.real, places.imag, np.angle(directions), speed])
        return {"reference": reference, "corridor": np.column_stack(edges)}


def shapes_of(obs: object) -> dict[str, tuple[int, ...]]:
    if not isinstance(obs, Mapping):
        raise InputError(
            f"observation: a controller takes the environment's dict, not {type(obs).__name__}. "
            "Step the environment without the wrapper that changes it."
        )
    return {key: np.shape(value) for key, value in obs.items()}
