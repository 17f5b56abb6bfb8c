"""Perception against the truth: coverage, the margins' size, missed obstacles and false rows."""

import cmath
import math
from array import array
from bisect import insort
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_gym.world.geometry import gap, radius
from dro_edl_gym.world.scene import Footprint
from dro_edl_perception import OBSTACLE_COLUMNS, Nig
from dro_edl_perception.arrays import FloatArray

RANGE = 40.0
"""An obstacle or a row counts while it is this near [m], until the ego has left it behind."""
GATE = 2.0
"""A row can stand for an obstacle whose footprint is this near its centre [m]."""
FORECAST = 2.0
"""How far ahead the forecast is judged [s]."""

_AXIS = OBSTACLE_COLUMNS.index("axis_angle")
_NIG = slice(OBSTACLE_COLUMNS.index("lambda_1"), OBSTACLE_COLUMNS.index("beta_2") + 1)
_FORBIDDEN = 1e9  # [m] as the cost of a match outside the gate


class Matching(NamedTuple):
    """One step's obstacles and rows, by their indices."""

    covered: set[int]
    rows: dict[int, int]
    """The row of each obstacle that has one."""


class Coverage:
    """Counts, over one episode's steps, the true centres within ±h of their own estimate."""

    def __init__(self) -> None:
        self._rule = DrEdlCvar(eta=0.9, epsilon=0.9)
        self._covered = self._counted = self._found = self._false = self._steps = 0
        self._foreseen = self._forecasts = 0
        self._sizes = array("d")  # sorted, since the median is read at every step
        # Caches, which are recomputed only when their inputs change.
        self._beliefs = b""
        self._margins: list[list[float]] = []
        self._scene: tuple[bytes, Sequence[Footprint]] | None = None
        self._matching = Matching(set(), {})

    @property
    def share(self) -> float:
        """NaN if no obstacle has counted, as for the other shares."""
        return _ratio(self._covered, self._counted)

    @property
    def missed(self) -> float:
        """The share of the obstacles that had no row."""
        return _ratio(self._counted - self._found, self._counted)

    @property
    def forecast_share(self) -> float:
        """The share whose centre lay, `FORECAST` later, within the margin of their forecast."""
        return _ratio(self._foreseen, self._forecasts)

    @property
    def false_rows(self) -> float:
        """The mean number in a step of the rows that stood for no obstacle."""
        return _ratio(self._false, self._steps)

    @property
    def margin(self) -> float:
        """The median of ‖h‖ over the rows that stood for an obstacle [m]."""
        sizes, middle = self._sizes, len(self._sizes) // 2
        return (sizes[middle] + sizes[~middle]) / 2 if sizes else math.nan

    def add(
        self,
        ego: Footprint,
        actors: Sequence[Footprint],
        estimates: FloatArray,
        forecast: tuple[FloatArray, Callable[[int], complex]] | None = None,
    ) -> None:
        """`estimates` are the obstacle rows in use, in the frame of the true footprints.

        `forecast` holds their rows of `obstacle_motion`, and a function for how far an actor will
        truly have moved after `FORECAST`.
        """
        self._steps += 1
        rows = estimates.tolist()
        counting = [index for index, actor in enumerate(actors) if counts(ego, actor)]
        near = {index for index, row in enumerate(rows) if counts(ego, _box(row))}
        if not (counting or near):
            return
        covered, row_of = self.match(actors, estimates)
        found = {index: row_of[index] for index in counting if index in row_of}
        self._counted += len(counting)
        self._covered += len(covered.intersection(counting))
        self._found += len(found)
        self._false += len(near.difference(row_of.values()))
        for row in found.values():
            insort(self._sizes, math.hypot(*self._margins[row]))
        if forecast:
            motion, travel = forecast[0].tolist(), forecast[1]
            self._forecasts += len(counting)
            for index, row in found.items():
                later = complex(*actors[index][:2]) + travel(index)
                self._foreseen += _foresees(rows[row], motion[row], self._margins[row], later)

    def match(self, actors: Sequence[Footprint], estimates: FloatArray) -> Matching:
        """Hungarian assignment by distance, so a wide estimate cannot cover a missed neighbour.

        An obstacle has a row only within `GATE` or the row's margin.
        """
        if (scene := (estimates.tobytes(), actors)) != self._scene:
            self._scene = scene
            some = len(actors) and len(estimates)
            self._matching = self._assign(actors, estimates) if some else Matching(set(), {})
        return self._matching

    def _assign(self, actors: Sequence[Footprint], estimates: FloatArray) -> Matching:
        if (beliefs := estimates[:, _NIG].tobytes()) != self._beliefs:
            lam, alpha, beta = estimates[:, _NIG].reshape(-1, 2, 3).transpose(2, 0, 1)
            self._beliefs = beliefs
            self._margins = self._rule.margin(Nig(0.0, lam, alpha, beta)).tolist()
        rows = estimates.tolist()

        def inside(index: int, row: int) -> bool:
            offset = complex(*actors[index][:2]) - complex(*rows[row][:2])
            return _within(offset, rows[row][_AXIS], self._margins[row])

        def gated(index: int, row: int) -> bool:
            centre = Footprint(rows[row][0], rows[row][1], 0.0, 0.0, 0.0)
            return inside(index, row) or gap(actors[index], centre) <= GATE

        offsets = np.array(actors)[:, None, :2] - estimates[None, :, :2]
        distances = np.hypot(offsets[..., 0], offsets[..., 1])
        nearest = _assignment(distances)
        if all(inside(index, row) for index, row in nearest.items()):
            return Matching(set(nearest), nearest)
        # A false row and a missed obstacle must not pair up, or push others out of their pairs.
        reach = np.array([GATE + radius(each) for each in actors])[:, None]
        possible = distances <= np.maximum(reach, np.hypot(*np.transpose(self._margins)))
        costs = np.full(distances.shape, _FORBIDDEN)
        for index, row in np.argwhere(possible).tolist():
            if gated(index, row):
                costs[index, row] = distances[index, row]
        pairs = {i: row for i, row in _assignment(costs).items() if costs[i, row] < _FORBIDDEN}
        return Matching({index for index, row in pairs.items() if inside(index, row)}, pairs)


def _assignment(costs: FloatArray) -> dict[int, int]:
    from scipy.optimize import linear_sum_assignment

    indices, rows = linear_sum_assignment(costs)
    return dict(zip(indices.tolist(), rows.tolist(), strict=True))


def _box(row: list[float]) -> Footprint:
    x, y, heading, _, half_length, half_width, *_ = row
    return Footprint(x, y, heading, half_length, half_width)


def counts(ego: Footprint, other: Footprint) -> bool:
    """Whether it is within `RANGE`, and not left behind."""
    x, y = other.x - ego.x, other.y - ego.y
    ahead = math.cos(ego.heading) * x + math.sin(ego.heading) * y
    return math.hypot(x, y) <= RANGE and ahead >= -ego.half_length - radius(other)


def _within(offset: complex, axis_angle: float, margin: Sequence[float]) -> bool:
    x, y, cos, sin = offset.real, offset.imag, math.cos(axis_angle), math.sin(axis_angle)
    return abs(cos * x + sin * y) <= margin[0] and abs(cos * y - sin * x) <= margin[1]


def _foresees(row: list[float], motion: list[float], margin: list[float], truth: complex) -> bool:
    """`Estimate.after` on plain floats, which is far quicker. A margin is linear in √β."""
    (x, y, heading, speed), (sideways_speed, *velocity_std), nig = row[:4], motion, row[_NIG]
    centre = complex(x, y) + FORECAST * complex(speed, sideways_speed) * cmath.rect(1, heading)
    grown = [
        h * (1 + FORECAST * std * math.sqrt((alpha - 1) * lam / (lam + 1) / beta))
        for h, std, (lam, alpha, beta) in zip(margin, velocity_std, (nig[:3], nig[3:]), strict=True)
    ]
    return _within(truth - centre, row[_AXIS], grown)


def _ratio(count: int, total: int) -> float:
    return count / total if total else math.nan
