"""From CARLA's perfect scan, which includes the ego's own body, to ours."""

from functools import cache
from typing import NamedTuple

import numpy as np

from dro_edl_gym.backends.embedded.lidar import MIN_RANGE, RANGE_NOISE
from dro_edl_perception.arrays import BoolArray, FloatArray

_SKIN = 0.15  # [m] by which mirrors and turned wheels may stand out of the ego's box
_NOISE_STARTS = 1 << 16
_XYZ = np.array([1, 1, 1, 0], np.float32)


class Mounting(NamedTuple):
    """Where the LiDAR is on the ego [m]."""

    half_length: float
    half_width: float
    ahead: float = 0.0
    """From the centre, where the scene wants it, to where it had to go to see out."""

    def own(self, points: FloatArray) -> BoolArray:
        """Which of the points, measured from the centre, lie on or under the ego."""
        own: BoolArray = np.abs(points[:, 0]) < self.half_length + _SKIN
        own &= np.abs(points[:, 1]) < self.half_width + _SKIN
        return own


def finished(points: FloatArray, mounting: Mounting, seed: tuple[int, int]) -> FloatArray:
    """With range noise, measured from the centre, and without the ego. It works in place."""
    x, y, z, _ = points.T
    ranges = np.sqrt(np.square(points) @ _XYZ)
    # Drawing afresh for each scan would cost more than receiving it.
    start = hash(seed) % _NOISE_STARTS
    noise = _noise(1 << len(points).bit_length())[start : start + len(points)]
    stretch = 1 + noise / np.maximum(ranges, MIN_RANGE)
    for axis in (x, y, z):
        axis *= stretch
    if mounting.ahead:
        x += mounting.ahead
    # As one 16-byte number each, the rows are picked several times as fast.
    rows = points.view(np.complex128)[:, 0][~mounting.own(points)]
    return rows.view(np.float32).reshape(-1, 4)


@cache
def _noise(count: int) -> FloatArray:
    # The server's own noise cannot be seeded.
    return RANGE_NOISE * np.random.default_rng(0).standard_normal(count + _NOISE_STARTS, np.float32)
