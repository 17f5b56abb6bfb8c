"""From CARLA's perfect scan, which includes the ego's own body, to ours."""

from functools import cache
from typing import NamedTuple

import numpy as np

from dro_edl_gym.backends.carla import conversions
from dro_edl_gym.sensors.rig import RANGE_NOISE
from dro_edl_perception.arrays import BoolArray, FloatArray

NOSE_GAP = 0.05
"""Between the bumper and a LiDAR that was moved there [m]."""
_SKIN = 0.15  # [m] by which mirrors and turned wheels may stand out of the ego's box
_NOISE_STARTS = 1 << 16


class Mounting(NamedTuple):
    """Where the LiDAR is on the ego [m]."""

    half_length: float
    half_width: float
    ahead: float = 0.0
    """How far ahead of the ego's centre it was moved, so that the body does not block it."""

    def on_the_nose(self) -> "Mounting":
        return self._replace(ahead=self.half_length + NOSE_GAP)

    def on_ego(self, returns: FloatArray) -> BoolArray:
        """Which of the LiDAR's returns lie on or under the ego, whichever way y points."""
        x = returns[:, 0] + self.ahead if self.ahead else returns[:, 0]
        on_ego: BoolArray = np.abs(x) < self.half_length + _SKIN
        on_ego &= np.abs(returns[:, 1]) < self.half_width + _SKIN
        return on_ego


def postprocess(raw: memoryview, mounting: Mounting, seed: tuple[int, int]) -> FloatArray:
    """A copy without the ego, with range noise, and measured from the footprint's centre."""
    points = conversions.points(raw, leave_out=mounting.on_ego)
    x, y, z, _ = points.T
    # Drawing afresh for each scan would cost more than receiving it.
    start = hash(seed) % _NOISE_STARTS
    noise = _noise(1 << len(points).bit_length())[start : start + len(points)]
    stretch = 1 + noise / np.sqrt(x * x + y * y + z * z)
    for axis in (x, y, z):
        axis *= stretch
    if mounting.ahead:
        x += mounting.ahead
    return points


@cache
def _noise(count: int) -> FloatArray:
    # The server's own noise cannot be seeded.
    return RANGE_NOISE * np.random.default_rng(0).standard_normal(count + _NOISE_STARTS, np.float32)
