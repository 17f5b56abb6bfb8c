"""The monocular fallback: a belief from the 2D box alone, for a frustum with too few points.

Two cues give the range: the box's height, and the ground-plane constraint on its bottom edge.
"""

import math

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.box import TYPICAL_HALF_SIZE
from dro_edl_perception.estimate import Estimate
from dro_edl_perception.estimator.frustum import Frustum
from dro_edl_perception.nig import Nig

_RANGES = np.geomspace(1.0, 250.0, 400)  # [m] to the object's near side
_CAMERA_HEIGHT = 1.65  # [m], as on KITTI's car
_TILT = math.radians(0.5)  # of the road against the LiDAR's level
_MIN_SCALE = 0.12  # of the range, however well the two cues agree
_ALPHA = 3.0
_LAM = 2 * _ALPHA
_UNIFORM_HEADING_STD = math.pi / math.sqrt(12)


def monocular_estimate(frustum: Frustum) -> Estimate:
    """A wide belief that suits a road user of any kind, with a car's size."""
    half_length, half_width, half_height = TYPICAL_HALF_SIZE
    left, top, right, bottom = frustum.slopes
    posterior = _range_posterior(frustum)
    near_side = float(_RANGES[posterior.cumsum().searchsorted(0.5)])
    spread = float(posterior @ np.abs(_RANGES - near_side))
    depth = (half_length + half_width) / 2  # of the centre behind the near side
    distance = near_side + depth
    x, y, z = frustum.to_lidar(np.array([distance, 0.0, near_side * (top + bottom) / 2])).tolist()
    half_span = min(near_side * abs(left - right) / 2, distance)
    # The centre of a truncated object may lie well to the side of its box.
    beyond = half_length / 2 if frustum.truncated[0] or frustum.truncated[2] else 0.0
    along = math.hypot(max(spread, _MIN_SCALE * near_side), depth / 2, beyond)
    across = 0.2 + 0.1 * half_span + beyond
    return Estimate(
        x=x,
        y=y,
        heading=frustum.bearing,
        half_length=max(half_length, half_span),
        half_width=half_width,
        axis_angle=frustum.bearing,
        lam=(_LAM, _LAM),
        alpha=(_ALPHA, _ALPHA),
        beta=(_beta(along), _beta(across)),
        shape_std=(half_length / 2, half_width / 2, _UNIFORM_HEADING_STD),
        z=Nig(z, _LAM, _ALPHA, _beta(half_height)),
        half_height=half_height,
        sparse=True,
    )


def _range_posterior(frustum: Frustum) -> FloatArray:
    """The posterior probability of each of `_RANGES`."""
    _, top, _, bottom = frustum.slopes
    _, top_truncated, _, bottom_truncated = frustum.truncated
    # Most road users are about as tall as a car. The rest run from a barrier to a truck.
    log_ratio = np.log(_RANGES * max(top - bottom, 1e-6) / (2 * TYPICAL_HALF_SIZE[2]))
    by_height = 0.8 * _student_t(log_ratio, 0.1) + 0.2 * _student_t(log_ratio - 0.1, 0.5)
    dip = _CAMERA_HEIGHT / _RANGES
    by_ground = _student_t(bottom + dip, np.hypot(_TILT, 0.1 * dip))
    # A truncated object may be at the range that its box suggests, or at any nearer one.
    if top_truncated or bottom_truncated:
        by_height = _or_nearer(by_height)
    if bottom_truncated:
        by_ground = _or_nearer(by_ground)
    posterior = by_height * by_ground
    return np.asarray(posterior / posterior.sum())


def _student_t(offset: FloatArray, scale: FloatArray | float) -> FloatArray:
    """A Student-t density up to a factor. Its heavy tails let either cue be an outlier."""
    return np.asarray((1 + (offset / scale) ** 2 / 8) ** -4.5 / scale)


def _or_nearer(likelihood: FloatArray) -> FloatArray:
    """The likelihood of each range, if the cue gives only an upper bound on it."""
    return likelihood[::-1].cumsum()[::-1]


def _beta(scale: float) -> float:
    """The β at which the predictive Student-t has this scale [m]."""
    return scale**2 * _ALPHA * _LAM / (1 + _LAM)
