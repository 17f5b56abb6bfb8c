"""The unscented transform, which carries the residual's variance along the horizon."""

import casadi as ca

from dro_edl_controllers.interface import Task
from dro_edl_controllers.vehicle.bicycle import bicycle
from dro_edl_controllers.vehicle.casadi_buffer import BufferedFunction
from dro_edl_perception.arrays import FloatArray

_STATES = 4
_JITTER = 1e-12  # keeps the covariance of a state that is known exactly factorable


class UnscentedTransform:
    """Uses the symmetric sigma points (α = 1, β = κ = 0), whose weights are all positive."""

    def __init__(self, task: Task, horizon: int) -> None:
        model = bicycle(task)
        packed = ca.SX.sym("covariance", _STATES**2)
        state, command = ca.SX.sym("state", _STATES), ca.SX.sym("command", 2)
        mean, variance = ca.SX.sym("mean", _STATES), ca.SX.sym("variance", _STATES)
        covariance = ca.triu2symm(ca.triu(ca.reshape(packed, _STATES, _STATES)))
        # Where the ego is does not matter to how it moves, and leaving it out keeps precision.
        centre = ca.vertcat(0, 0, state[2:])
        # In this order of states, the last sigma points differ only in position and share their
        # trigonometry.
        order = [3, 2, 0, 1]
        root = ca.SX(_STATES, _STATES)
        root[order, :] = ca.chol(
            _STATES * (covariance + _JITTER * ca.SX.eye(_STATES))[order, order]
        ).T
        moved = ca.horzcat(
            *(
                model(centre + sign * root[:, i], command, mean)
                for i in range(_STATES)
                for sign in (1, -1)
            )
        )
        deviations = moved - ca.repmat(ca.sum2(moved) / (2 * _STATES), 1, 2 * _STATES)
        cos, sin = ca.cos(state[2]), ca.sin(state[2])
        to_world = ca.diagcat(ca.blockcat([[cos, -sin], [sin, cos]]), ca.SX.eye(2))
        grown = (
            deviations @ deviations.T / (2 * _STATES) + to_world @ ca.diag(variance) @ to_world.T
        )
        grown = ca.triu2symm(ca.triu(grown))
        step = ca.Function(
            "unscented",
            [packed, state, command, mean, variance],
            [ca.vec(grown), ca.vertcat(grown[0, 0], grown[0, 1], grown[1, 1])],
            {"cse": True},
        )
        self._along = BufferedFunction(step.mapaccum(horizon))

    def __call__(
        self, states: FloatArray, commands: FloatArray, mean: FloatArray, variance: FloatArray
    ) -> FloatArray:
        """Rows of xx, xy, yy: the position's covariance after each step of a plan.

        Each argument has one row a step. The first state is known exactly.
        """
        return self._along(0.0, states, commands, mean, variance)[1].copy()
