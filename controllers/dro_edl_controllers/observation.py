"""The observation by name."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dro_edl_perception import Estimate, InputError
from dro_edl_perception.arrays import FloatArray

EXTRA_KEYS = ("obstacle_shape_std", "obstacle_motion")
"""Three more columns each. An observation that lacks one has zeros for it."""
FACES_KEY = "obstacle_faces"


class Ego(NamedTuple):
    """The footprint's centre [m], heading [rad] and speed [m/s], in the world frame."""

    x: float
    y: float
    heading: float
    speed: float


class Reference(NamedTuple):
    """The route ahead at cruising speed, one element a step, from the point nearest the ego.

    In the world frame: x and y [m], heading [rad] and speed [m/s].
    """

    x: FloatArray
    y: FloatArray
    heading: FloatArray
    speed: FloatArray


class Corridor(NamedTuple):
    """Metres from each reference point to the road's edges."""

    left: FloatArray
    right: FloatArray


class Visibility(NamedTuple):
    """The middle of each sector round the ego [rad], its free range [m], and their age [s]."""

    bearing: FloatArray
    range: FloatArray
    age: float


@dataclass(frozen=True)
class Observation:
    """A typed view of the environment's observation, in the world frame.

    Examples:
        >>> Observation({"ego": [1.0, 2.0, 0.0, 5.0]}).ego.speed
        5.0
    """

    raw: Mapping[str, Any]
    """The observation as the environment gives it."""

    def __post_init__(self) -> None:
        if isinstance(self.raw, np.ndarray) and not self.raw.dtype.names:
            raise InputError(
                "observation: a controller takes the environment's dict, not an array. "
                "Step the environment without the wrapper that changes it."
            )

    @property
    def ego(self) -> Ego:
        """The footprint's centre `x`, `y` [m], its `heading` [rad] and its `speed` [m/s]."""
        return Ego(*self._floats("ego").tolist())

    @property
    def steering(self) -> float:
        """The wheels' present angle, positive to the left [rad]."""
        return float(self.raw["steering"][0])

    @property
    def last_action(self) -> FloatArray:
        """The acceleration and steering last applied, as fractions of their limits."""
        return self._floats("last_action")

    @property
    def reference(self) -> Reference:
        """The route ahead at cruising speed, from the point nearest the ego.

        Its arrays `x`, `y` [m], `heading` [rad] and `speed` [m/s] have one element a step.
        """
        return Reference(*self._floats("reference").T)

    @property
    def corridor(self) -> Corridor:
        """The arrays `left` and `right`: from each reference point to the road's edges [m]."""
        return Corridor(*self._floats("corridor").T)

    @property
    def road(self) -> FloatArray:
        """Rows of x, y [m] on the route, from behind the ego to far beyond the preview."""
        return self._floats("road")

    @property
    def obstacles(self) -> dict[int, Estimate]:
        """The obstacles in use, in the world frame, by their row of the observation."""
        rows = self._floats("obstacles")
        spreads, motions = (self.raw.get(key, np.zeros((len(rows), 3))) for key in EXTRA_KEYS)
        faces = self.raw.get(FACES_KEY, np.zeros((len(rows), 0, 3)))
        return {
            row: Estimate.from_row(rows[row], spreads[row], motions[row], faces[row])
            for row in np.flatnonzero(self.raw["obstacle_mask"]).tolist()
        }

    @property
    def visibility(self) -> Visibility | None:
        """How far the sensors vouch that the way is free, or None if the observation lacks it.

        Its arrays `bearing` [rad, in the world frame] and `range` [m, from the ego's centre] have
        one element a sector. Its `age` is that of the scan [s].
        """
        if "visible_range" not in self.raw:
            return None
        ranges = self._floats("visible_range")
        bearings = self.ego.heading + np.linspace(-np.pi, np.pi, 2 * len(ranges) + 1)[1::2]
        return Visibility(bearings, ranges, float(self.raw["visible_age"][0]))

    def _floats(self, key: str) -> FloatArray:
        return np.asarray(self.raw[key], dtype=float)
