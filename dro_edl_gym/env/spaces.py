"""The observation and action spaces, and a wrapper's check of the former."""

import math
from collections.abc import Set
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from dro_edl_controllers import Task
from dro_edl_controllers.learned.features import Features
from dro_edl_gym.scenarios.schema import Scenario
from dro_edl_perception import InputError
from dro_edl_perception.estimate import MAX_FACES

_FAR, _FAST, _WIDE = 1e6, 100.0, 1e3  # [m], [m/s], [m]: beyond all that a scenario can hold
_EVIDENCE = 1e12
_POSE = np.array([[-_FAR, -_FAR, -math.pi, 0], [_FAR, _FAR, math.pi, _FAST]])
OBSTACLE_BOUNDS = np.array(
    [
        [-_FAR, -_FAR, -math.pi, -_FAST, 0, 0, -math.pi, *[0] * 6],
        [_FAR, _FAR, math.pi, _FAST, _WIDE, _WIDE, math.pi, *[_EVIDENCE] * 6],
    ]
)
ROAD_SPACING = 2.5  # [m]
ROAD_STATIONS = ROAD_SPACING * np.arange(-10, 54)
MAX_SHAPE_STD = _WIDE
MOTION_BOUNDS = np.array([[-_FAST, 0, 0], [_FAST] * 3])
FACE_BOUNDS = np.array([[-math.pi, -_WIDE, 0], [math.pi, _WIDE, _WIDE]])
SECTORS, MAX_VISIBLE = 360, _WIDE
FEATURES_ATTRIBUTE = "dro_edl_features"
"""The attribute of an observation space that says which features it holds."""


def _box(low: ArrayLike, high: ArrayLike, *shape: int) -> spaces.Box:
    return spaces.Box(np.full(shape, low, np.float32), np.full(shape, high, np.float32))


def action_space() -> spaces.Box:
    """Acceleration and steering angle, as fractions of their limits."""
    return _box(-1, 1, 2)


def observation_space(
    task: Task, scenario: Scenario, sensors: bool, faces: bool = False, visibility: bool = False
) -> spaces.Dict:
    """The task gives the numbers of rows, and the scenario the sensors' resolutions."""
    rows = task.max_obstacles
    boxes: dict[str, spaces.Space[Any]] = {
        "ego": _box(_POSE[0], _POSE[1], 4),
        "steering": _box(-math.pi / 2, math.pi / 2, 1),
        "last_action": action_space(),
        "reference": _box(_POSE[0], _POSE[1], task.preview, 4),
        "corridor": _box(0, _WIDE, task.preview, 2),
        "road": _box(-_FAR, _FAR, len(ROAD_STATIONS), 2),
        "obstacles": _box(OBSTACLE_BOUNDS[0], OBSTACLE_BOUNDS[1], rows, 13),
        "obstacle_shape_std": _box(0, MAX_SHAPE_STD, rows, 3),
        "obstacle_motion": _box(MOTION_BOUNDS[0], MOTION_BOUNDS[1], rows, 3),
        "obstacle_mask": _box(0, 1, rows),
    }
    if faces:
        boxes["obstacle_faces"] = _box(FACE_BOUNDS[0], FACE_BOUNDS[1], rows, MAX_FACES, 3)
    if visibility:
        boxes["visible_range"] = _box(0, MAX_VISIBLE, SECTORS)
        boxes["visible_age"] = _box(0, _FAR, 1)
    if sensors:
        camera, lidar = scenario.camera, scenario.lidar
        boxes["camera"] = spaces.Box(0, 255, (camera.height, camera.width, 3), np.uint8)
        boxes["lidar"] = _box([-_WIDE] * 3 + [0], [_WIDE] * 3 + [1], lidar.beams * lidar.columns, 4)
    return spaces.Dict(boxes)


def feature_space(features: Features) -> spaces.Space[Any]:
    """SB3 saves the space with a policy, so every .zip trained on it names its features."""
    space = _box(-1, 1, features.size)
    setattr(space, FEATURES_ATTRIBUTE, features.record())
    return space


def require_keys(space: spaces.Space[Any], keys: Set[str], wrapper: str) -> None:
    """Refuse a space without the `keys` that `wrapper` reads from the observation."""
    if not isinstance(space, spaces.Dict) or not space.spaces.keys() >= keys:
        raise InputError(
            f"{wrapper} reads {', '.join(sorted(keys))} from the observation. "
            "Wrap a DroEdl environment in it before any wrapper that changes the observation."
        )
