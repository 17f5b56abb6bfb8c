"""What the observation says of the obstacles, in the frame of the ground truth."""

import cmath
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dro_edl_gym.world.scene import Footprint
from dro_edl_perception import OBSTACLE_COLUMNS
from dro_edl_perception.arrays import FloatArray

_ANGLES = [OBSTACLE_COLUMNS.index(name) for name in ("heading", "axis_angle")]
_BOX = [OBSTACLE_COLUMNS.index(name) for name in Footprint._fields]


@dataclass(frozen=True, eq=False)
class Perceived:
    """The obstacle rows in use, placed about the true ego as they are about the reported one.

    So a pose that drifts, which moves the ego and the estimates alike, is no error of perception.
    """

    rows: FloatArray
    motion: FloatArray
    """Their rows of `obstacle_motion`."""
    turn: complex = 1
    shift: complex = 0
    """A reported point p, as x + iy, truly lies at turn · p + shift."""

    @classmethod
    def of(cls, obs: Mapping[str, Any], ego: Footprint) -> Self:
        """`ego` is the true one. The arrays are copies, since a controller may work in place."""
        used = np.flatnonzero(obs["obstacle_mask"])
        rows = obs["obstacles"][used]
        has_motion = "obstacle_motion" in obs
        motion = obs["obstacle_motion"][used] if has_motion else np.zeros((len(used), 3))
        x, y, heading = reported = obs["ego"][:3].tolist()
        if reported == np.array(ego[:3], obs["ego"].dtype).tolist():
            return cls(rows, motion)
        turn = cmath.rect(1, ego.heading - heading)
        seen = cls(rows.astype(float), motion, turn, complex(*ego[:2]) - turn * complex(x, y))
        seen.rows[:, :2] = seen.placed(rows[:, :2])
        seen.rows[:, _ANGLES] += ego.heading - heading
        return seen

    @property
    def drifts(self) -> bool:
        """Whether the reported pose is not the true one."""
        return (self.turn, self.shift) != (1, 0)

    @property
    def boxes(self) -> FloatArray:
        """The estimates as rows of `Footprint`."""
        return self.rows[:, _BOX]

    def placed(self, points: ArrayLike) -> FloatArray:
        """A copy of rows of x, y, moved from the observation's frame to that of the truth."""
        given = np.array(points, dtype=float).reshape(-1, 2)
        if not self.drifts:
            return given
        moved = self.turn * (given[:, 0] + 1j * given[:, 1]) + self.shift
        return np.column_stack([moved.real, moved.imag])
