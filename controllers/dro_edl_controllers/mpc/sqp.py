"""The fast solver: each call is one Gauss-Newton step on do-mpc's problem, solved by PIQP."""

from typing import Any

import casadi as ca
import numpy as np
import piqp
from scipy import sparse

from dro_edl_controllers.buffered import Buffered
from dro_edl_controllers.mpc.problem import Instance, Trajectory

# Stands in for the dynamics' curvature, which Gauss-Newton leaves out. It shortens steps in the
# heading and the steering, and leaves the solutions as they are.
_STATE_DAMPING, _INPUT_DAMPING = (0, 0, 0.3, 0, 0.3), (0.01, 0, 0, 0)
_PIQP = {
    "eps_abs": 1e-4,
    "eps_rel": 1e-6,
    "eps_duality_gap_abs": 1e-3,
    "eps_duality_gap_rel": 1e-4,
    "max_iter": 50,
    "preconditioner_iter": 3,
}


class Sqp:
    def __init__(self, mpc: Any) -> None:
        variables, cost, constraints, parameters = (mpc.nlp[key] for key in "xfgp")
        horizon = mpc.settings.n_horizon
        equal = np.isfinite(mpc.nlp_cons_lb.full().ravel())
        dynamics = constraints[np.flatnonzero(equal).tolist()]
        limits = constraints[np.flatnonzero(~equal).tolist()]
        hessian, gradient = ca.hessian(cost, variables)
        damping = ca.DM(_STATE_DAMPING * (horizon + 1) + _INPUT_DAMPING * horizon)
        matrices = [
            ca.triu(hessian + ca.diag(damping)),
            ca.jacobian(dynamics, variables),
            ca.jacobian(limits, variables),
        ]
        vectors = [ca.densify(each) for each in (gradient, -dynamics, -limits)]
        self._linearise = Buffered(
            ca.Function("linearise", [variables, parameters], matrices + vectors, {"cse": True})
        )
        self._matrices = []
        for matrix, values in zip(matrices, self._linearise.results, strict=False):
            starts, rows = matrix.sparsity().get_ccs()
            self._matrices.append(sparse.csc_matrix((values, rows, starts), matrix.shape))
            self._matrices[-1].data = values  # CasADi then writes straight into the matrix.
        self.reset()

    def reset(self) -> None:
        self._qp: Any = None

    def __call__(self, instance: Instance, guess: Trajectory) -> Trajectory | None:
        point = guess.flat()
        *_, gradient, defects, room = self._linearise(point, instance.parameters())
        hessian, dynamics, limits = self._matrices
        data = (hessian, gradient, dynamics, defects, limits, None, room)
        bounds = instance.lowest.flat() - point, instance.highest.flat() - point
        if self._qp is None:
            self._qp = piqp.SparseSolver()
            for name, value in _PIQP.items():
                setattr(self._qp.settings, name, value)
            self._qp.setup(*data, *bounds)
        else:
            self._qp.update(*data, *bounds)
        if self._qp.solve() != piqp.PIQP_SOLVED:
            self.reset()
            return None
        return Trajectory.from_flat(point + self._qp.result.x)
