"""What a saved SB3 policy reads, worked out from the observation space in its file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.preprocessing import is_image_space, is_image_space_channels_first

from dro_edl_controllers import Task
from dro_edl_controllers.learned.features import Features
from dro_edl_gym.env.spaces import FEATURES_ATTRIBUTE, observation_space
from dro_edl_gym.scenarios.schema import Scenario
from dro_edl_perception import InputError

Shapes = Mapping[str, tuple[int, ...]]
SENSORS = ("camera", "lidar")

_KEYWORDS = {
    **dict.fromkeys(SENSORS, "sensors"),
    **dict.fromkeys(("visible_range", "visible_age"), "visibility"),
    "obstacle_faces": "faces",
}
_REMEDIES = {
    "camera": "Give the scenario the [camera] size of training.",
    "lidar": "Give the scenario the [lidar] beams and columns of training.",
    **dict.fromkeys(("reference", "corridor"), "Make the environment with preview={rows}."),
    **dict.fromkeys(
        ("obstacles", "obstacle_mask", "obstacle_motion", "obstacle_shape_std", "obstacle_faces"),
        "Make the environment with max_obstacles={rows}.",
    ),
}
_WRITE_A_CONTROLLER = (
    "To run it, write a controller that does what its wrappers did, then calls predict."
)


class PolicyInput(Protocol):
    """Converts the environment's observation to what a policy was trained on."""

    def check(self, shapes: Shapes) -> None:
        """Refuse an observation, given by each key's shape, that the policy cannot read."""

    def __call__(self, obs: Mapping[str, Any]) -> Any:
        """The observation as the policy met it in training."""


@dataclass(frozen=True)
class SelectedKeys:
    """Some of the observation's keys: as a dict, flattened into one vector, or one alone."""

    shapes: Shapes
    form: str

    def check(self, shapes: Shapes) -> None:
        for key, trained in self.shapes.items():
            if key not in shapes:
                remedy = _WRITE_A_CONTROLLER
                if key in _KEYWORDS:
                    remedy = f"Make the environment with {_KEYWORDS[key]}=True."
                raise InputError(
                    f'the policy was trained on "{key}" with shape {trained}, but the observation '
                    f"has only {', '.join(shapes)}. {remedy}"
                )
            found = shapes[key]
            if self.form == "flat" and key == "camera":  # Flattening lost its height and width.
                found = (int(np.prod(found)),)
            if found != trained:
                # No keyword changes the number of columns, so a wrapper did.
                remedy = _REMEDIES.get(key, "") if found[1:][-1:] == trained[1:][-1:] else ""
                raise InputError(
                    f'the policy was trained on "{key}" with shape {trained}, but the '
                    f"observation's is {found}. "
                    + (remedy.format(rows=trained[0]) if remedy else _WRITE_A_CONTROLLER)
                )

    def __call__(self, obs: Mapping[str, Any]) -> Any:
        # `predict` moves a picture's channels to the front by itself.
        parts = {key: np.asarray(obs[key]) for key in self.shapes}
        if self.form == "flat":
            return np.concatenate([part.ravel() for part in parts.values()], dtype=np.float32)
        return parts if self.form == "dict" else parts["camera"]


def input_of(space: spaces.Space[Any]) -> PolicyInput:
    """Work out the conversion from a policy's saved observation space."""
    if hasattr(space, FEATURES_ATTRIBUTE):
        return Features.from_record(getattr(space, FEATURES_ATTRIBUTE))
    if isinstance(space, spaces.Dict):
        return SelectedKeys({key: _shape(key, part) for key, part in space.items()}, "dict")
    if is_image_space(space):
        return SelectedKeys({"camera": _shape("camera", space)}, "alone")
    if isinstance(space, spaces.Box) and len(space.shape) == 1 and (shapes := _unflatten(space)):
        return SelectedKeys(shapes, "flat")
    raise InputError(
        f"the policy reads a {type(space).__name__} of shape {space.shape}, which is not the "
        "observation, its features or its flattened form. It comes from another environment, or "
        f"from a wrapper that stacks or rescales. {_WRITE_A_CONTROLLER}"
    )


def _row_bounds() -> dict[str, np.ndarray]:
    """Each key's low and high, for one of the rows whose number the settings decide."""
    bounds = {}
    for key, box in observation_space(
        Task(), Scenario(), True, faces=True, visibility=True
    ).items():
        assert isinstance(box, spaces.Box)
        both = np.stack([box.low, box.high])
        bounds[key] = (
            both[:, 0, 0, :1] if key == "camera" else both[:, 0] if key in _REMEDIES else both
        )
    return bounds


def _shape(key: str, space: spaces.Space[Any]) -> tuple[int, ...]:
    """The shape that `key` had in the environment."""
    shape = space.shape or ()
    if isinstance(space, spaces.Box) and is_image_space(space):
        return (*shape[1:], shape[0]) if is_image_space_channels_first(space) else shape
    own = _row_bounds().get(key)
    if own is not None and isinstance(space, spaces.Box):
        extremes = (space.low.min(), space.high.max())
        if key == "camera" or extremes != (own[0].min(), own[1].max()):
            raise InputError(f'in training, a wrapper rescaled "{key}". {_WRITE_A_CONTROLLER}')
    return shape


def _unflatten(space: spaces.Box) -> Shapes:
    """The keys that FlattenObservation joined, in its order. Their bounds tell them apart."""
    rest, shapes = np.stack([space.low, space.high]), {}
    for key, row in sorted(_row_bounds().items()):
        width = row[0].size
        whole = rest[:, : rest.shape[1] // width * width].reshape(2, -1, width)
        alike = (whole == row.reshape(2, 1, width)).all(axis=(0, 2))
        if key not in _REMEDIES:
            alike = alike[:1]
        if rows := int(np.argmin(np.append(alike, False))):
            counted = (rows,) if key == "camera" else (rows, *row.shape[1:])
            shapes[key] = counted if key in _REMEDIES else row.shape[1:]
            rest = rest[:, rows * width :]
    # Without the ego's bounds, a few of the others' could be any environment's.
    return shapes if "ego" in shapes and not rest.size else {}
