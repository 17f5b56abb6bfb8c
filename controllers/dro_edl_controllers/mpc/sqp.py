"""The fast solver, SQP: each call is a Gauss-Newton step on do-mpc's problem, solved by PIQP."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np
import piqp
from scipy import sparse

from dro_edl_controllers.mpc.free_step import FreeStep
from dro_edl_controllers.mpc.problem import TIGHTENING_SLACK, Instance, Trajectory
from dro_edl_controllers.vehicle.casadi_buffer import BufferedFunction
from dro_edl_perception.arrays import FloatArray

# Stands in for the dynamics' curvature, which Gauss-Newton leaves out. It shortens steps in the
# heading and the steering, and leaves the solutions as they are.
_STATE_DAMPING, _INPUT_DAMPING = (0, 0, 0.3, 0, 0.3), (0.01, 0, 0, 0)
_PIQP = {
    "eps_abs": 1e-4,
    "eps_rel": 1e-6,
    "eps_duality_gap_abs": 1e-3,
    "eps_duality_gap_rel": 1e-4,
    "max_iter": 100,
    "preconditioner_iter": 3,
    # Without the cost's scaling, a step that needs slack takes four times the iterations.
    "preconditioner_scale_cost": True,
}
_HISTORY_BYTES = 16_000_000  # some 700 programs at the default horizon


class Sqp:
    """Sequential quadratic programming, one iteration a call.

    On open road no inequality is active, and the step costs one factorisation instead of about
    seven. So the step is first found without them, and kept if it happens to meet them all.
    """

    def __init__(self, build: Callable[[], Any]) -> None:
        mpc = build()
        variables, parameters, cost = mpc.opt_x.cat, mpc.opt_p.cat, mpc.nlp_obj
        constraints, horizon = ca.vertcat(*mpc.nlp_cons), mpc.settings.n_horizon
        equal = np.isfinite(ca.vertcat(*mpc.nlp_cons_lb).full().ravel())
        dynamics = constraints[np.flatnonzero(equal).tolist()]
        inequalities = constraints[np.flatnonzero(~equal).tolist()]
        hessian, gradient = ca.hessian(cost, variables)
        damping = ca.DM(_STATE_DAMPING * (horizon + 1) + _INPUT_DAMPING * horizon)
        groups = dynamics, inequalities
        matrices = [ca.triu(hessian + ca.diag(damping))]
        matrices += [ca.jacobian(each, variables) for each in groups]
        vectors = [ca.densify(each) for each in (gradient, *(-each for each in groups))]
        # CasADi's option "cse" would take memory quadratic in the horizon, and save no time.
        self._linearise = BufferedFunction(
            ca.Function("linearise", [variables, parameters], matrices + vectors)
        )
        self._matrices = []
        for matrix in matrices:
            starts, rows = matrix.sparsity().get_ccs()
            values = np.zeros(len(rows))
            self._matrices.append(sparse.csc_matrix((values, rows, starts), matrix.shape))
        numbers = Trajectory.from_flat(np.arange(variables.numel(), dtype=float))
        self._slacks = numbers.inputs[:, TIGHTENING_SLACK:].ravel().astype(int)
        free = np.setdiff1d(np.arange(variables.numel()), self._slacks)
        self._free = FreeStep(self._matrices[0], self._matrices[1], free)
        self.reset()

    def reset(self) -> None:
        self._bound = _Qp()

    def __call__(self, instance: Instance, guess: Trajectory) -> Trajectory | None:
        point = guess.flat()
        *entries, gradient, defects, room = self._linearise(point, instance.parameters())
        for matrix, values in zip(self._matrices, entries, strict=True):
            matrix.data = values
        hessian, dynamics, inequalities = self._matrices
        low, high = instance.lowest.flat() - point, instance.highest.flat() - point
        step = self._free(hessian.data, gradient, dynamics.data, defects)
        if step is not None:
            step[self._slacks] = -point[self._slacks]
        if step is None or not (
            np.maximum(low - step, step - high).max() <= 1e-6
            and (inequalities @ step <= room).all()
        ):
            step = self._bound(
                hessian, gradient, dynamics, defects, inequalities, None, room, low, high
            )
        return None if step is None else Trajectory.from_flat(point + step)


class _Qp:
    """PIQP on quadratic programs that share one sparsity pattern.

    PIQP's solver cannot be copied, and keeps the rounding errors of each scaling that it has done.
    So a copy scales the same programs again, and then gives the very same solutions. Once there are
    more than `_HISTORY_BYTES` of them, its solutions differ within the tolerance.
    """

    def __init__(self) -> None:
        self._solver: Any = None
        self._history: list[bytes] | None = []

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_solver": None}

    def __call__(self, *data: Any) -> FloatArray | None:
        solver, self._solver = self._solver, None  # One that fails is not used again.
        history, self._history = self._history, []
        if solver is None:
            for entry in history or ():
                solver = self._loaded(solver, _with_scaled(data, entry))
        solver = self._loaded(solver, data)
        if solver.solve() != piqp.PIQP_SOLVED:
            return None
        if history is not None:
            history.append(np.concatenate(_scaled(data)).tobytes())
            history = history if len(history) * len(history[0]) <= _HISTORY_BYTES else None
        self._solver, self._history = solver, history
        return np.asarray(solver.result.x)

    def _loaded(self, solver: Any, data: Sequence[Any]) -> Any:
        if solver is None:
            solver = piqp.SparseSolver()
            for name, value in _PIQP.items():
                setattr(solver.settings, name, value)
            solver.setup(*data)
        else:
            solver.update(*data)
        return solver


def _scaled(data: Sequence[Any]) -> list[FloatArray]:
    """The numbers of a program on which its scaling depends."""
    hessian, gradient, equalities, _, inequalities, *_ = data
    return [hessian.data, gradient, equalities.data, inequalities.data]


def _with_scaled(data: Sequence[Any], entry: bytes) -> Sequence[Any]:
    """A copy of a program, with those numbers from an entry of the history."""
    data, values = copy.deepcopy(data), np.frombuffer(entry)
    for part in _scaled(data):
        part[:], values = values[: len(part)], values[len(part) :]
    return data
