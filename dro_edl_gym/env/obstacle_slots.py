"""Assigns estimates to the observation's obstacle rows."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from dro_edl_gym.env.spaces import FACE_BOUNDS, MAX_SHAPE_STD, MOTION_BOUNDS, OBSTACLE_BOUNDS
from dro_edl_gym.env.threat import Threat
from dro_edl_perception import OBSTACLE_COLUMNS, Estimate
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.estimate import MAX_FACES

# Rounding to float32 must not turn a valid NIG into an invalid one.
_LOWEST = OBSTACLE_BOUNDS[0].copy()
_LOWEST[-6:] = [1e-30, np.nextafter(np.float32(1), np.float32(2)), 1e-30] * 2
_TENURE = 0.3  # [s] by which another must be the sooner threat, to take an obstacle's row


class ObstacleSlots:
    """Keeps the nearest or most threatening estimates. One that stays among them keeps its row."""

    def __init__(self, rows: int, faces: bool = False, tracked: bool = False) -> None:
        """The faces of `tracked` estimates are the sides of their boxes."""
        self._tracked = tracked
        self._faces = np.zeros((rows, MAX_FACES * faces, 3), np.float32)
        self._table = np.zeros((rows, len(OBSTACLE_COLUMNS)), np.float32)
        self._shape_std = np.zeros((rows, 3), np.float32)
        self._motion = np.zeros((rows, 3), np.float32)
        self._mask = np.zeros(rows, np.float32)
        self._rows: dict[int, int] = {}
        self._by_row: dict[int, Estimate] = {}
        self._last_input: Mapping[int, Estimate] | None = None
        self.dropped = 0
        """How many estimates have no row."""

    def update(
        self,
        estimates: Mapping[int, Estimate],
        x: float,
        y: float,
        threat: Callable[[], Threat] | None = None,
    ) -> None:
        """Fill the rows for an ego at (x, y). `estimates` are by track id.

        `threat` is called only if the rows are too few. Without it, the nearest get them.
        """
        if estimates is self._last_input and not self.dropped:
            return
        self._last_input, self.dropped = estimates, max(len(estimates) - len(self._table), 0)
        ranks = {key: math.hypot(each.x - x, each.y - y) for key, each in estimates.items()}
        if threat and self.dropped:
            soon = threat()
            ranks = {key: soon(estimates[key]) - _TENURE * (key in self._rows) for key in ranks}
        chosen = sorted(ranks, key=ranks.__getitem__)[: len(self._table)]
        vacated = {self._rows.pop(key) for key in self._rows.keys() - set(chosen)}
        for row in vacated:
            self._table[row] = self._shape_std[row] = self._motion[row] = self._mask[row] = 0
            self._faces[row] = 0
            del self._by_row[row]
        # A row that is empty for a step tells a controller that its next obstacle is another.
        vacant = iter(sorted(np.flatnonzero(self._mask == 0).tolist(), key=vacated.__contains__))
        for key in chosen:
            if key not in self._rows:
                self._rows[key] = next(vacant)
            if self._by_row.get(self._rows[key]) is not estimates[key]:
                self._write(self._rows[key], estimates[key])

    def estimates(self) -> list[Estimate]:
        """Those that have a row, in the rows' order."""
        return [self._by_row[row] for row in sorted(self._by_row)]

    def observation(self) -> dict[str, FloatArray]:
        """Copies of the observation's obstacle arrays."""
        faces = {"obstacle_faces": self._faces.copy()} if self._faces.size else {}
        return {
            "obstacles": self._table.copy(),
            "obstacle_shape_std": self._shape_std.copy(),
            "obstacle_motion": self._motion.copy(),
            "obstacle_mask": self._mask.copy(),
            **faces,
        }

    def _write(self, row: int, estimate: Estimate) -> None:
        self._by_row[row] = estimate
        self._table[row] = np.clip(estimate.row(), _LOWEST, OBSTACLE_BOUNDS[1])
        folded = self._tracked and estimate.faces and not self._faces.size
        shape_std = _left_by_the_centre(estimate) if folded else estimate.shape_std
        self._shape_std[row] = np.minimum(shape_std, MAX_SHAPE_STD)
        self._motion[row] = np.clip(estimate.motion(), *MOTION_BOUNDS)
        self._mask[row] = 1
        if self._faces.size:
            self._faces[row] = 0
            if faces := [(math.remainder(a, math.tau), b, c) for a, b, c in estimate.faces]:
                self._faces[row, : len(faces)] = np.clip(faces, *FACE_BOUNDS)


def _left_by_the_centre(estimate: Estimate) -> tuple[float, float, float]:
    """The `shape_std` with which a box and its centre's margin just hold its faces' margins.

    A face's deviation already holds the errors of the size and the heading, which would otherwise
    be added to the centre's. A margin takes about twice as many deviations as the shape's does.
    """
    stds = [face.std for face in estimate.faces]
    along, across = (2 * max(max(stds[k::2]) - estimate.centre_std[k], 0.0) for k in range(2))
    return along, across, 0.0
