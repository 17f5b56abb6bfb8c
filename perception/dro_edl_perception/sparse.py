"""The belief about an object that the LiDAR all but missed, from its 2D box alone."""

import math

import numpy as np

from dro_edl_perception.estimate import Estimate
from dro_edl_perception.frustum import Frustum
from dro_edl_perception.nig import Nig

TYPICAL_HALF_SIZE = (2.1, 0.85, 0.78)
"""A car's half length, half width and half height [m]."""
_NEAREST, _FARTHEST = 2.0, 150.0  # [m]
# Road users are from 0.55 to 2.3 times as tall as a car, and as much nearer or farther. This
# scale makes the margin at η = ε = 0.9 about as long as the range.
_RANGE_SCALE = 0.22
_ALPHA = 3.0
_LAM = 2 * _ALPHA
_UNIFORM_HEADING_STD = math.pi / math.sqrt(12)


def sparse_estimate(frustum: Frustum) -> Estimate:
    """A wide belief, at the range where a car would be as tall as the box."""
    half_length, half_width, half_height = TYPICAL_HALF_SIZE
    left, top, right, bottom = frustum.slopes
    near_side = 2 * half_height / max(top - bottom, 1e-6)
    distance = min(max(near_side + half_width, _NEAREST), _FARTHEST)
    x, y, z = frustum.to_lidar(np.array([1.0, 0.0, (top + bottom) / 2]) * distance).tolist()
    half_span = min(distance * abs(left - right) / 2, distance)
    # The centre of an object that runs off the image may lie well to the side of its box.
    beyond = half_length / 2 if frustum.cut[0] or frustum.cut[2] else 0.0
    along = _beta(_RANGE_SCALE * distance + beyond)
    across = _beta(0.2 + 0.2 * half_span + beyond)
    return Estimate(
        x=x,
        y=y,
        heading=frustum.bearing,
        half_length=max(half_length, half_span),
        half_width=half_width,
        axis_angle=frustum.bearing,
        lam=(_LAM, _LAM),
        alpha=(_ALPHA, _ALPHA),
        beta=(along, across),
        shape_std=(half_length / 2, half_width / 2, _UNIFORM_HEADING_STD),
        z=Nig(z, _LAM, _ALPHA, _beta(half_height)),
        half_height=half_height,
    )


def _beta(scale: float) -> float:
    """The β at which the predictive Student-t has this scale [m]."""
    return scale**2 * _ALPHA * _LAM / (1 + _LAM)
