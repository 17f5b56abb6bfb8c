"""A ground-truth 3D bounding box."""

import math
from typing import NamedTuple

import numpy as np

from dro_edl_perception.arrays import BoolArray, FloatArray

TYPICAL_HALF_SIZE = (2.1, 0.85, 0.78)
"""A car's half length, half width and half height [m]."""


class Box(NamedTuple):
    """An upright box in the LiDAR's frame, given by its centre. Metres and radians."""

    x: float
    y: float
    z: float
    half_length: float
    half_width: float
    half_height: float
    heading: float

    @property
    def centre(self) -> FloatArray:
        return np.array(self[:3])

    @property
    def half_size(self) -> FloatArray:
        return np.array(self[3:6])

    def local(self, points: FloatArray) -> FloatArray:
        """Points (N, 3) from the box's centre: along its length, to its left, and up."""
        return (points - self.centre) @ yaw_matrix(self.heading)

    def contains(self, points: FloatArray, slack: float = 0.0) -> BoolArray:
        """Which of the points (N, 3) lie in the box grown by `slack` on every side."""
        return np.asarray((np.abs(self.local(points)) <= self.half_size + slack).all(axis=1))


def yaw_matrix(angle: float) -> FloatArray:
    """The rotation about z [rad]. `rows @ yaw_matrix(angle)` gives rows in the rotated frame."""
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
