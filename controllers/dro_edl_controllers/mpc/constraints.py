"""The MPC's constraints: keep-outs and road edges with their tightening, and the box bounds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.geometry import Points, points
from dro_edl_controllers.interface import Task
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

MAX_BACK_OFF = 0.3  # [m]
_BACK_OFF_SIGMAS = 2.0
_REACTION = 10  # steps; an error takes about this long to undo, so no earlier spread is used
_EDGE_BACK_OFF = 0.2  # [m], at the least
_EDGE_YIELD = 0.1  # An edge is certain, so it must not give way along with a keep-out.
_GUARD = 0.01  # [m] asked of the solver beyond each limit, for what its linearisation misses

MAX_CORNERING = 6.0  # [m/s²]; beyond it a car is no longer like a kinematic bicycle
OVERSPEED = 1.2  # times the cruising speed
# A plan that counts on all of the brakes, the grip or the steering rate cannot make up for any lag.
# So only the first few steps may use all, and the later ones this share.
_AT_ONCE, AUTHORITY = 3, 0.7


class ConstraintValues(NamedTuple):
    """One row for each state of a plan, and one column for each point of the ego and its limit."""

    places: Points
    clearance: FloatArray
    normals: Points


class Violation(NamedTuple):
    """The most by which a plan breaks a limit [m]."""

    violation: float
    deepening: float
    """Beyond how far the ego breaks that limit already."""
    harm: float
    """For choosing among unsafe plans: the keep-outs' deepening, plus far more of the edges'."""


class Constraints:
    """Where the ego is within a keep-out or over an edge, the limit is to go no further."""

    def __init__(
        self, keepouts: Sequence[Keepout], guide: ReferenceLine, covariance: FloatArray, task: Task
    ) -> None:
        """`covariance` has a row of xx, xy, yy for the position after each step."""
        self._keepouts, self._guide = keepouts, guide
        self._covariance = np.concatenate([np.zeros((1, 3)), covariance])
        corner = complex(task.half_length, task.half_width)
        corners = np.array([corner, corner.conjugate(), -corner, -corner.conjugate()])
        covers = [corners, *(keepout.cover for keepout in keepouts)]
        self._body = np.concatenate(covers)
        self._counts = [len(cover) for cover in covers]
        self._starts = np.cumsum([0, *self._counts])
        traits = [(0.0, True), *((each.curvature, not each.takes_covariance) for each in keepouts)]
        self._curvature, self._backs_off = np.array(traits).repeat(self._counts, axis=0).T

    def survey(self, states: FloatArray) -> ConstraintValues:
        places = points(states)[:, None] + np.exp(1j * states[:, HEADING])[:, None] * self._body
        clearance, normals = np.empty(places.shape), np.empty(places.shape, complex)
        edge = np.s_[:, : self._starts[1]]
        clearance[edge], normals[edge] = self._guide.edge_clearance(places[edge])
        for keepout, first, last in zip(
            self._keepouts, self._starts[1:], self._starts[2:], strict=False
        ):
            own = np.s_[:, first:last]
            clearance[own], normals[own] = keepout.clearance(places[own], self._covariance)
        return ConstraintValues(places, clearance, normals)

    def breach(self, survey: ConstraintValues) -> Violation:
        least = survey.clearance.min(axis=0)
        present, edges = self._present(survey), self._starts[1]
        deepening = np.maximum(np.minimum(present, 0) - least, 0)
        to_edge = max(min(present[0], _EDGE_BACK_OFF / 2) - least[:edges].min(), 0)
        harm = deepening[edges:].max(initial=0) + to_edge / _EDGE_YIELD
        return Violation(max(-float(least.min()), 0.0), float(deepening.max()), float(harm))

    def slots(self, survey: ConstraintValues, count: int) -> FloatArray:
        """The `count` nearest limits of each state after the first, shape (T, count · SLOT)."""
        required = np.minimum(self._present(survey), _GUARD)
        room = survey.clearance[1:] - required
        steps = np.arange(len(room))[:, None]
        columns = room.argsort(axis=1, kind="stable")[:, np.arange(count) % room.shape[1]]
        room, normal = room[steps, columns], survey.normals[steps + 1, columns]
        room[:, survey.clearance.shape[1] :] += 10  # Spare slots hold limits that cannot bind.
        curvature = self._curvature / np.maximum(1 + self._curvature * required, 1e-9)
        edge = columns < self._starts[1]
        slots = np.empty((len(room), count, SLOT))
        places = slots[..., :6].view(complex)
        places[..., 0] = self._body[columns]
        places[..., 1] = survey.places[steps + 1, columns] - room * normal
        places[..., 2] = normal
        slots[..., 6] = np.minimum(curvature, 10)[columns]
        back_off = self._back_off(normal) * self._backs_off[columns]
        slots[..., 7] = np.maximum(back_off, _EDGE_BACK_OFF * edge)
        slots[..., 8] = np.where(edge, _EDGE_YIELD, 1.0)
        return slots.reshape(len(room), -1)

    def _back_off(self, normal: Points) -> FloatArray:
        spread = self._covariance[1:].copy()
        spread[:_REACTION] = spread[:_REACTION][-1]
        xx, xy, yy = spread.T[:, :, None]
        variance = xx * normal.real**2 + 2 * xy * normal.real * normal.imag + yy * normal.imag**2
        back_off: FloatArray = _BACK_OFF_SIGMAS * np.sqrt(np.abs(variance))
        return np.minimum(back_off, MAX_BACK_OFF)

    def _present(self, survey: ConstraintValues) -> FloatArray:
        """For each column, the ego's clearance now from that keep-out or from the edges."""
        return np.minimum.reduceat(survey.clearance[0], self._starts[:-1]).repeat(self._counts)


def bounds(
    guess: Trajectory, cruise: float, task: Task, at_once: int = _AT_ONCE
) -> tuple[Trajectory, Trajectory]:
    """The lowest and highest values. They always leave some trajectory from the guess's start."""
    start, stride = guess.states[0], task.max_steering_rate * task.dt
    high_states = np.full_like(guess.states, np.inf)
    high_states[1:, SPEED] = max(OVERSPEED * cruise, start[SPEED] + 0.1)
    unwound = abs(start[STEERING]) - 0.9 * AUTHORITY * stride * np.arange(1, len(guess.states))
    sharpest = MAX_CORNERING / (guess.states[1:, SPEED] ** 2 + 1e-9)
    sharpest[at_once:] *= AUTHORITY
    grip = steering_for(sharpest, task)
    high_states[1:, STEERING] = np.maximum(grip, unwound)
    low_states = -high_states
    low_states[1:, SPEED] = 0
    low_inputs, high_inputs = np.empty_like(guess.inputs), np.empty_like(guess.inputs)
    low_inputs[:] = -task.max_acceleration, -stride, 0, 0
    high_inputs[:] = task.max_acceleration, stride, 1, np.inf
    low_inputs[at_once:, :2] *= AUTHORITY
    high_inputs[at_once:, STEERING_CHANGE] *= AUTHORITY
    return Trajectory(low_states, low_inputs), Trajectory(high_states, high_inputs)
