"""Which estimate has which row of the observation."""

import math
from collections.abc import Mapping

import numpy as np

from dro_edl_gym.env.spaces import MAX_SHAPE_STD, MOTION_BOUNDS, OBSTACLE_BOUNDS
from dro_edl_perception import OBSTACLE_COLUMNS, Estimate
from dro_edl_perception.arrays import FloatArray

# Rounding to float32 must not turn a valid NIG into an invalid one.
_LOWEST = OBSTACLE_BOUNDS[0].copy()
_LOWEST[-6:] = [1e-30, np.nextafter(np.float32(1), np.float32(2)), 1e-30] * 2


class ObstacleSlots:
    """Keeps the estimates nearest the ego. One that stays among them keeps its row."""

    def __init__(self, rows: int) -> None:
        self._table = np.zeros((rows, len(OBSTACLE_COLUMNS)), np.float32)
        self._shape_std = np.zeros((rows, 3), np.float32)
        self._motion = np.zeros((rows, 3), np.float32)
        self._mask = np.zeros(rows, np.float32)
        self._rows: dict[int, int] = {}
        self._shown: dict[int, Estimate] = {}
        self._given: Mapping[int, Estimate] | None = None
        self.dropped = 0

    def show(self, estimates: Mapping[int, Estimate], x: float, y: float) -> None:
        """`estimates` are by a number that stays each obstacle's own."""
        if estimates is self._given and not self.dropped:
            return
        self._given, self.dropped = estimates, max(len(estimates) - len(self._table), 0)
        distances = {key: math.hypot(each.x - x, each.y - y) for key, each in estimates.items()}
        nearest = sorted(distances, key=distances.__getitem__)[: len(self._table)]
        vacated = {self._rows.pop(key) for key in self._rows.keys() - set(nearest)}
        for row in vacated:
            self._table[row] = self._shape_std[row] = self._motion[row] = self._mask[row] = 0
            del self._shown[row]
        # A row that is empty for a step tells a controller that its next obstacle is another.
        vacant = iter(sorted(np.flatnonzero(self._mask == 0).tolist(), key=vacated.__contains__))
        for key in nearest:
            if key not in self._rows:
                self._rows[key] = next(vacant)
            if self._shown.get(self._rows[key]) is not estimates[key]:
                self._write(self._rows[key], estimates[key])

    def estimates(self) -> list[Estimate]:
        return [self._shown[row] for row in sorted(self._shown)]

    def observation(self) -> dict[str, FloatArray]:
        return {
            "obstacles": self._table.copy(),
            "obstacle_shape_std": self._shape_std.copy(),
            "obstacle_motion": self._motion.copy(),
            "obstacle_mask": self._mask.copy(),
        }

    def _write(self, row: int, estimate: Estimate) -> None:
        self._shown[row] = estimate
        self._table[row] = np.clip(estimate.row(), _LOWEST, OBSTACLE_BOUNDS[1])
        self._shape_std[row] = np.minimum(estimate.shape_std, MAX_SHAPE_STD)
        self._motion[row] = np.clip(estimate.motion(), *MOTION_BOUNDS)
        self._mask[row] = 1
