"""Which estimate has which row of the observation."""

import math
from collections.abc import Sequence

import numpy as np

from dro_edl_gym.spaces import MAX_SHAPE_STD, OBSTACLE_BOUNDS
from dro_edl_perception import OBSTACLE_COLUMNS, Estimate
from dro_edl_perception.arrays import FloatArray

# Rounding to float32 must not turn a valid NIG into an invalid one.
_LOWEST = OBSTACLE_BOUNDS[0].copy()
_LOWEST[-6:] = [1e-30, np.nextafter(np.float32(1), np.float32(2)), 1e-30] * 2


class ObstacleRows:
    """Keeps the estimates nearest the ego. One that stays among them keeps its row."""

    def __init__(self, estimates: Sequence[Estimate], rows: int, x: float, y: float) -> None:
        self._estimates = estimates
        self._table = np.zeros((rows, len(OBSTACLE_COLUMNS)), np.float32)
        self._shape_std = np.zeros((rows, 3), np.float32)
        self._mask = np.zeros(rows, np.float32)
        self.dropped = max(len(estimates) - rows, 0)
        self._shown = self._nearest(x, y)
        for row, index in enumerate(self._shown):
            self._write(row, index)

    def follow(self, x: float, y: float) -> None:
        """Give the rows of those left behind to those that are now nearer."""
        if not self.dropped:
            return
        nearest = self._nearest(x, y)
        newcomers = [index for index in nearest if index not in self._shown]
        vacant = [row for row, index in enumerate(self._shown) if index not in nearest]
        for row, index in zip(vacant, newcomers, strict=True):
            self._shown[row] = index
            self._write(row, index)

    def estimates(self) -> list[Estimate]:
        return [self._estimates[index] for index in self._shown]

    def observation(self) -> dict[str, FloatArray]:
        return {
            "obstacles": self._table.copy(),
            "obstacle_shape_std": self._shape_std.copy(),
            "obstacle_mask": self._mask.copy(),
        }

    def _nearest(self, x: float, y: float) -> list[int]:
        distances = [math.hypot(each.x - x, each.y - y) for each in self._estimates]
        return sorted(range(len(distances)), key=distances.__getitem__)[: len(self._table)]

    def _write(self, row: int, index: int) -> None:
        estimate = self._estimates[index]
        self._table[row] = np.clip(estimate.row(), _LOWEST, OBSTACLE_BOUNDS[1])
        self._shape_std[row] = np.minimum(estimate.shape_std, MAX_SHAPE_STD)
        self._mask[row] = 1
