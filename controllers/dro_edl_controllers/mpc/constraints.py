"""The MPC's constraints: keep-outs and road edges with their tightening."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.geometry import Points
from dro_edl_controllers.interface import Task, steps_in
from dro_edl_controllers.mpc.problem import (
    HEADING,
    SLOT,
)
from dro_edl_controllers.planning.reference_line import ReferenceLine
from dro_edl_controllers.safety.keepout import Keepout
from dro_edl_perception.arrays import FloatArray, IntArray
from dro_edl_perception.compiled import compiled

MAX_TIGHTENING = 0.3  # [m]
_TIGHTENING_SIGMAS = 2.0
_CORRECTION_TIME = 1.0  # [s]; an error takes this long to undo, so no earlier covariance is used.
_EDGE_TIGHTENING = 0.2  # [m], at the least
_HARD_EDGE = 0.025, 0.12  # of it that is never given up: [m] for each m/s, and at most
_EDGE_SLACK_SHARE = 0.1  # An edge is certain, so it gets less of the slack than a keep-out.
_LINEARISATION_MARGIN = 0.01  # [m] asked of the solver beyond each constraint


class ConstraintValues(NamedTuple):
    """A row for each state of a plan, and a column for each constraint on a point of the ego."""

    places: Points
    clearance: FloatArray
    normals: Points


class Violation(NamedTuple):
    """A plan's largest constraint violation [m]."""

    depth: float
    increase: float
    """Beyond how far the ego violates that constraint already."""
    weighted: float
    """For ranking unsafe plans: the increase at the keep-outs, plus ten times that at the edges."""


class Constraints:
    """The keep-outs and road edges. Where the ego violates one already, it may go no deeper."""

    def __init__(
        self,
        keepouts: Sequence[Keepout],
        line: ReferenceLine,
        covariance: FloatArray,
        task: Task,
        speed: float = 0.0,
    ) -> None:
        """`covariance` has a row of xx, xy, yy for the position after each step.

        The greater the ego's `speed`, the less of the edges' tightening a plan may give up.
        """
        self._hard_edge = min(_HARD_EDGE[0] * float(speed), _HARD_EDGE[1])
        self._keepouts, self._line = keepouts, line
        self._covariance = np.concatenate([np.zeros((1, 3)), covariance])
        self._correction_steps = steps_in(_CORRECTION_TIME, task)
        corner = complex(task.half_length, task.half_width)
        corners: Points = np.array([corner, corner.conjugate(), -corner, -corner.conjugate()])
        covers = [corners, *(keepout.cover for keepout in keepouts)]
        self._body = np.concatenate(covers)
        self._starts = np.array([0, *accumulate(map(len, covers))])
        self._traits = np.array(
            [(0.0, 1.0), *((each.curvature, not each.takes_covariance) for each in keepouts)]
        )

    def evaluate(self, states: FloatArray) -> ConstraintValues:
        places = _placed(states, self._body)
        clearance, normals = np.empty(places.shape), np.empty(places.shape, complex)
        edge = np.s_[:, : self._starts[1]]
        clearance[edge], normals[edge] = self._line.edge_clearance(places[edge])
        for keepout, first, last in zip(
            self._keepouts, self._starts[1:], self._starts[2:], strict=False
        ):
            own = np.s_[:, first:last]
            clearance[own], normals[own] = keepout.clearance(places[own], self._covariance)
        return ConstraintValues(places, clearance, normals)

    def violation(self, values: ConstraintValues) -> Violation:
        return Violation(*_violation(values.clearance, self._starts))

    def slots(self, values: ConstraintValues, count: int) -> FloatArray:
        """The `count` nearest constraints of each state after the first: (T, count · SLOT)."""
        own = self._body, self._starts, self._traits, self._covariance, self._correction_steps
        places, clearance, normals = values
        slots = _slots(places, clearance, normals, *own, self._hard_edge, count)
        return slots.reshape(len(places) - 1, -1)


@compiled
def _placed(states: FloatArray, body: Points) -> Points:
    places = np.empty((len(states), len(body)), np.complex128)
    for step in range(len(states)):
        heading = states[step, HEADING]
        turn = complex(math.cos(heading), math.sin(heading))
        for column, point in enumerate(body):
            places[step, column] = complex(states[step, 0], states[step, 1]) + turn * point
    return places


@compiled
def _least(clearance: FloatArray, steps: int, first: int, last: int) -> float:
    """Over the first `steps` rows and the columns from `first` to `last`; NaN if any is."""
    least = math.inf
    for step in range(steps):
        for column in range(first, last):
            if clearance[step, column] < least or math.isnan(clearance[step, column]):
                least = clearance[step, column]
    return least


@compiled
def _violation(clearance: FloatArray, starts: IntArray) -> tuple[float, float, float]:
    """The columns from each of `starts` to the next are the edges', and then each keep-out's."""
    depth = increase = at_keepouts = to_edge = 0.0
    for group in range(len(starts) - 1):
        present = _least(clearance, 1, starts[group], starts[group + 1])
        least = _least(clearance, len(clearance), starts[group], starts[group + 1])
        if math.isnan(least):
            return math.inf, math.inf, math.inf
        depth, increase = max(depth, -least), max(increase, min(present, 0.0) - least)
        if group:
            at_keepouts = max(at_keepouts, min(present, 0.0) - least)
        else:
            to_edge = max(min(present, _EDGE_TIGHTENING / 2) - least, 0.0)
    return depth, increase, at_keepouts + to_edge / _EDGE_SLACK_SHARE


@compiled
def _slots(
    places: Points,
    clearance: FloatArray,
    normals: Points,
    body: Points,
    starts: IntArray,
    traits: FloatArray,
    covariance: FloatArray,
    correction_steps: int,
    hard_edge: float,
    count: int,
) -> FloatArray:
    """`traits` are each group's curvature, and whether it is tightened."""
    steps, width = clearance.shape
    groups, required, taken = np.empty(width, np.int64), np.empty(width), np.zeros(width, np.int64)
    for group in range(len(starts) - 1):
        present = _least(clearance, 1, starts[group], starts[group + 1])
        least = min(present, _LINEARISATION_MARGIN + (0.0 if group else hard_edge))
        for column in range(starts[group], starts[group + 1]):
            groups[column], required[column] = group, least
    slots, order = np.empty((steps - 1, count, SLOT)), np.empty(count, np.int64)
    for step in range(1, steps):
        for k in range(count):
            column, room = 0, math.inf
            for other in range(width):
                if taken[other] != step and clearance[step, other] - required[other] < room:
                    column, room = other, clearance[step, other] - required[other]
            if k >= width:  # Spare slots hold constraints that cannot bind.
                column = order[k % width]
                room = clearance[step, column] - required[column] + 10
            order[k], taken[column] = column, step
            group, normal, slot = groups[column], normals[step, column], slots[step - 1, k]
            boundary = places[step, column] - room * normal
            slot[0], slot[1] = body[column].real, body[column].imag
            slot[2], slot[3] = boundary.real, boundary.imag
            slot[4], slot[5] = normal.real, normal.imag
            curvature = traits[group, 0]
            slot[6] = min(curvature / max(1 + curvature * required[column], 1e-9), 10.0)
            spread = covariance[min(max(step, correction_steps), steps - 1)]
            x, y = normal.real, normal.imag
            variance = spread[0] * x**2 + 2 * spread[1] * x * y + spread[2] * y**2
            tightening = min(_TIGHTENING_SIGMAS * math.sqrt(abs(variance)), MAX_TIGHTENING)
            if group:
                slot[7] = tightening * traits[group, 1]
            else:
                slot[7] = max(tightening, _EDGE_TIGHTENING) - hard_edge
            slot[8] = 1.0 if group else _EDGE_SLACK_SHARE
    return slots
