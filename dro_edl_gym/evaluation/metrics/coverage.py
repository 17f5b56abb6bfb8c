"""Whether perception's ambiguity sets hold the true obstacles."""

import math
from collections.abc import Sequence

import numpy as np

from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_gym.world.geometry import radius
from dro_edl_gym.world.scene import Footprint
from dro_edl_perception import OBSTACLE_COLUMNS, Nig
from dro_edl_perception.arrays import FloatArray

RANGE = 40.0
"""An obstacle counts while it is this near [m], until the ego has left it behind."""

_AXIS = OBSTACLE_COLUMNS.index("axis_angle")
_NIG = slice(OBSTACLE_COLUMNS.index("lambda_1"), OBSTACLE_COLUMNS.index("beta_2") + 1)


class Coverage:
    """Counts, over one episode's steps, the true centres within ±h of their own estimate."""

    def __init__(self) -> None:
        self._rule = DrEdlCvar(eta=0.9, epsilon=0.9)
        self._covered = self._counted = 0
        # Caches, which are recomputed only when their inputs change.
        self._beliefs = b""
        self._margins: list[list[float]] = []
        self._scene: tuple[bytes, Sequence[Footprint]] | None = None
        self._inside: set[int] = set()

    @property
    def share(self) -> float:
        """NaN if no obstacle has counted."""
        return self._covered / self._counted if self._counted else math.nan

    def add(self, ego: Footprint, actors: Sequence[Footprint], estimates: FloatArray) -> None:
        """`estimates` are the observation's obstacle rows that are in use."""
        cos, sin = math.cos(ego.heading), math.sin(ego.heading)
        counting = [
            index
            for index, actor in enumerate(actors)
            if math.hypot(x := actor.x - ego.x, y := actor.y - ego.y) <= RANGE
            and cos * x + sin * y >= -ego.half_length - radius(actor)
        ]
        if not counting:
            return
        if (scene := (estimates.tobytes(), actors)) != self._scene:
            self._scene, self._inside = scene, self._covered_actors(actors, estimates)
        self._counted += len(counting)
        self._covered += len(self._inside.intersection(counting))

    def _covered_actors(self, actors: Sequence[Footprint], estimates: FloatArray) -> set[int]:
        """The indices of the actors that are covered."""
        if not len(estimates):
            return set()
        if (beliefs := estimates[:, _NIG].tobytes()) != self._beliefs:
            lam, alpha, beta = estimates[:, _NIG].reshape(-1, 2, 3).transpose(2, 0, 1)
            self._beliefs = beliefs
            self._margins = self._rule.margin(Nig(0.0, lam, alpha, beta)).tolist()
        rows, inside = estimates.tolist(), set()
        for index, row in _matches(actors, estimates):
            x, y = actors[index].x - rows[row][0], actors[index].y - rows[row][1]
            cos, sin = math.cos(rows[row][_AXIS]), math.sin(rows[row][_AXIS])
            first, second = self._margins[row]
            if abs(cos * x + sin * y) <= first and abs(cos * y - sin * x) <= second:
                inside.add(index)
        return inside


def _matches(actors: Sequence[Footprint], estimates: FloatArray) -> list[tuple[int, int]]:
    """Hungarian assignment by distance, so a wide estimate cannot also cover a missed neighbour."""
    from scipy.optimize import linear_sum_assignment

    offsets = np.array(actors)[:, None, :2] - estimates[None, :, :2]
    indices, rows = linear_sum_assignment(np.hypot(offsets[..., 0], offsets[..., 1]))
    return list(zip(indices.tolist(), rows.tolist(), strict=True))
