"""The MPC's constraints: keep-outs and road edges with their tightening, and the box bounds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.geometry import Points, points
from dro_edl_controllers.interface import Task, steps_in
from dro_edl_controllers.mpc.problem import (
    HEADING,
    SLOT,
    SPEED,
    STEERING,
    STEERING_CHANGE,
    Trajectory,
)
from dro_edl_controllers.planning.reference_line import ReferenceLine
from dro_edl_controllers.safety.keepout import Keepout
from dro_edl_controllers.vehicle.bicycle import steering_for
from dro_edl_perception.arrays import FloatArray

MAX_TIGHTENING = 0.3  # [m]
_TIGHTENING_SIGMAS = 2.0
_CORRECTION_TIME = 1.0  # [s]; an error takes this long to undo, so no earlier covariance is used.
_EDGE_TIGHTENING = 0.2  # [m], at the least
_EDGE_SLACK_SHARE = 0.1  # An edge is certain, so it gets less of the slack than a keep-out.
_LINEARISATION_MARGIN = 0.01  # [m] asked of the solver beyond each constraint

MAX_CORNERING = 6.0  # [m/s²]; beyond it a car is no longer like a kinematic bicycle
OVERSPEED = 1.2  # times the cruising speed
# A plan that counts on all of the brakes, the grip or the steering rate cannot make up for any lag.
# So it may use all only for this long [s], and then this share.
_FULL_AUTHORITY_TIME, AUTHORITY = 0.3, 0.7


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
        self, keepouts: Sequence[Keepout], line: ReferenceLine, covariance: FloatArray, task: Task
    ) -> None:
        """`covariance` has a row of xx, xy, yy for the position after each step."""
        self._keepouts, self._line = keepouts, line
        self._covariance = np.concatenate([np.zeros((1, 3)), covariance])
        self._correction_steps = steps_in(_CORRECTION_TIME, task)
        corner = complex(task.half_length, task.half_width)
        corners = np.array([corner, corner.conjugate(), -corner, -corner.conjugate()])
        covers = [corners, *(keepout.cover for keepout in keepouts)]
        self._body = np.concatenate(covers)
        self._counts = [len(cover) for cover in covers]
        self._starts = np.cumsum([0, *self._counts])
        traits = [(0.0, True), *((each.curvature, not each.takes_covariance) for each in keepouts)]
        self._curvature, self._tightened = np.array(traits).repeat(self._counts, axis=0).T

    def evaluate(self, states: FloatArray) -> ConstraintValues:
        places = points(states)[:, None] + np.exp(1j * states[:, HEADING])[:, None] * self._body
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
        least = values.clearance.min(axis=0)
        present, edges = self._present(values), self._starts[1]
        increase = np.maximum(np.minimum(present, 0) - least, 0)
        to_edge = max(min(present[0], _EDGE_TIGHTENING / 2) - least[:edges].min(), 0)
        weighted = increase[edges:].max(initial=0) + to_edge / _EDGE_SLACK_SHARE
        return Violation(max(-float(least.min()), 0.0), float(increase.max()), float(weighted))

    def slots(self, values: ConstraintValues, count: int) -> FloatArray:
        """The `count` nearest constraints of each state after the first: (T, count · SLOT)."""
        required = np.minimum(self._present(values), _LINEARISATION_MARGIN)
        room = values.clearance[1:] - required
        steps = np.arange(len(room))[:, None]
        columns = room.argsort(axis=1, kind="stable")[:, np.arange(count) % room.shape[1]]
        room, normal = room[steps, columns], values.normals[steps + 1, columns]
        room[:, values.clearance.shape[1] :] += 10  # Spare slots hold constraints that cannot bind.
        curvature = self._curvature / np.maximum(1 + self._curvature * required, 1e-9)
        edge = columns < self._starts[1]
        slots = np.empty((len(room), count, SLOT))
        places = slots[..., :6].view(complex)
        places[..., 0] = self._body[columns]
        places[..., 1] = values.places[steps + 1, columns] - room * normal
        places[..., 2] = normal
        slots[..., 6] = np.minimum(curvature, 10)[columns]
        tightening = self._tightening(normal) * self._tightened[columns]
        slots[..., 7] = np.maximum(tightening, _EDGE_TIGHTENING * edge)
        slots[..., 8] = np.where(edge, _EDGE_SLACK_SHARE, 1.0)
        return slots.reshape(len(room), -1)

    def _tightening(self, normal: Points) -> FloatArray:
        covariance = self._covariance[1:].copy()
        covariance[: self._correction_steps] = covariance[: self._correction_steps][-1]
        xx, xy, yy = covariance.T[:, :, None]
        variance = xx * normal.real**2 + 2 * xy * normal.real * normal.imag + yy * normal.imag**2
        tightening: FloatArray = _TIGHTENING_SIGMAS * np.sqrt(np.abs(variance))
        return np.minimum(tightening, MAX_TIGHTENING)

    def _present(self, values: ConstraintValues) -> FloatArray:
        """For each column, the ego's clearance now from that keep-out or from the edges."""
        return np.minimum.reduceat(values.clearance[0], self._starts[:-1]).repeat(self._counts)


def bounds(
    guess: Trajectory, cruise: float, task: Task, full_steps: int | None = None
) -> tuple[Trajectory, Trajectory]:
    """The box bounds on states and inputs. They are always feasible from the guess's start."""
    full_steps = full_steps or steps_in(_FULL_AUTHORITY_TIME, task)
    start, max_change = guess.states[0], task.max_steering_rate * task.dt
    high_states = np.full_like(guess.states, np.inf)
    high_states[1:, SPEED] = max(OVERSPEED * cruise, start[SPEED] + 0.1)
    unwound = abs(start[STEERING]) - 0.9 * AUTHORITY * max_change * np.arange(1, len(guess.states))
    sharpest = MAX_CORNERING / (guess.states[1:, SPEED] ** 2 + 1e-9)
    sharpest[full_steps:] *= AUTHORITY
    grip = steering_for(sharpest, task)
    high_states[1:, STEERING] = np.maximum(grip, unwound)
    low_states = -high_states
    low_states[1:, SPEED] = 0
    low_inputs, high_inputs = np.empty_like(guess.inputs), np.empty_like(guess.inputs)
    low_inputs[:] = -task.max_acceleration, -max_change, 0, 0
    high_inputs[:] = task.max_drive, max_change, 1, np.inf
    low_inputs[full_steps:, :2] *= AUTHORITY
    high_inputs[full_steps:, STEERING_CHANGE] *= AUTHORITY
    return Trajectory(low_states, low_inputs), Trajectory(high_states, high_inputs)
