"""The solve loop: solve, check the plan against the exact constraints, and solve again."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from dro_edl_controllers.interface import Task, steps_in
from dro_edl_controllers.mpc.constraints import Constraints, Violation
from dro_edl_controllers.mpc.ipopt import Ipopt
from dro_edl_controllers.mpc.problem import (
    SLACK,
    SLOT,
    Instance,
    Objective,
    Solver,
    Trajectory,
    build_model,
    build_problem,
)
from dro_edl_controllers.mpc.sqp import Sqp
from dro_edl_controllers.safety.shapes import Shape, cover
from dro_edl_controllers.vehicle.casadi_buffer import BufferedFunction
from dro_edl_perception.arrays import FloatArray

SOLVERS: dict[str, Callable[[Callable[[], Any]], Solver]] = {"sqp": Sqp, "ipopt": Ipopt}
"""Each is given the function that builds do-mpc's problem."""
MAX_ITERATIONS = 5  # from each guess
TOLERANCE = 1e-3  # [m]
_MAX_DEFECT = 0.15  # [m] between the solver's states and those that its inputs really lead to
_NO_ROOM, _LITTLE_GAIN = 1.0, 0.9  # [m] of slack, and the share of the violation that is left
_DEFECT_TIME = 4.0  # [s] of the plan over which that is checked


class StepProblem(NamedTuple):
    """What a step's problem is made from."""

    acceleration: float
    """The command of the step before."""
    targets: FloatArray
    """The objective's, a row for each state."""
    bounds: Callable[[Trajectory], tuple[Trajectory, Trajectory]]
    """The lowest and highest values, for a guess."""
    residual: Callable[[FloatArray], FloatArray]
    """Each step's, for a plan's inputs."""
    constraints: Constraints


class Candidate(NamedTuple):
    plan: Trajectory
    """Its states are those that its inputs lead to in the nonlinear model."""
    violation: Violation
    error: float
    """The objective's."""

    @property
    def safe(self) -> bool:
        return self.violation.increase <= TOLERANCE

    def rank(self) -> tuple[float, float]:
        """Lower is better."""
        return 0.0 if self.safe else self.violation.weighted, self.error


class SolveLoop:
    """`iterations` and `seconds` add up the solver's calls until the caller zeroes them."""

    def __init__(
        self, task: Task, horizon: int, shape: Shape, solver: str, objective: Objective
    ) -> None:
        discs = len(cover(task)[0]) if shape == "footprint" else 1
        self._slots, self._objective = discs + 3, objective
        self._checked = np.s_[: steps_in(_DEFECT_TIME, task) + 1, :2]
        self.solver = SOLVERS[solver](partial(build_problem, task, horizon, self._slots, objective))
        model = build_model(task, self._slots)
        state, inputs, stage = (getattr(model, name).cat for name in ("x", "u", "tvp"))
        step = ca.Function("step", [state, inputs, stage[4:8]], [model._rhs])
        self._roll_out = BufferedFunction(step.mapaccum(horizon).expand())
        self.iterations, self.seconds = 0, 0.0

    def __call__(self, problem: StepProblem, guess: Trajectory) -> Candidate | None:
        """The best plan found from `guess`; None if the solver fails at once."""
        constraints, start = problem.constraints, guess.states[0]
        stages = np.zeros((len(guess.states), 8 + SLOT * self._slots))
        stages[:, :4] = problem.targets
        best = None
        for _ in range(MAX_ITERATIONS):
            stages[:-1, 4:8] = problem.residual(guess.inputs)
            stages[:-1, 8:] = constraints.slots(constraints.evaluate(guess.states), self._slots)
            lowest, highest = problem.bounds(guess)
            solved = self._solve(
                Instance(start, problem.acceleration, stages, lowest, highest), guess
            )
            if solved is None:
                break
            inputs = np.minimum(np.maximum(solved.inputs, lowest.inputs), highest.inputs)
            plan = self.roll_out(start, inputs, problem.residual(inputs))
            error = self._objective.error(plan, problem.targets)
            candidate = Candidate(
                plan, constraints.violation(constraints.evaluate(plan.states)), error
            )
            # The solver itself finds no room, and a further step has made little more.
            stuck = (
                best is not None
                and solved.inputs[:, SLACK].max() > _NO_ROOM
                and candidate.violation.weighted > _LITTLE_GAIN * best.violation.weighted
            )
            if best is None or candidate.rank() < best.rank():
                best = candidate
            moved = np.abs(solved.states[:, :2] - guess.states[:, :2]).max()
            defect = np.abs(solved.states[self._checked] - plan.states[self._checked]).max()
            if (candidate.safe and defect < _MAX_DEFECT) or moved < TOLERANCE or stuck:
                break
            guess = solved
        return best

    def roll_out(self, start: FloatArray, inputs: FloatArray, residual: FloatArray) -> Trajectory:
        """Where `inputs` lead in the nonlinear model."""
        (after,) = self._roll_out(start, inputs, residual)
        return Trajectory(np.concatenate([start[None], after]), inputs)

    def _solve(self, instance: Instance, guess: Trajectory) -> Trajectory | None:
        began = time.perf_counter()
        try:
            solved = self.solver(instance, guess)
        except RuntimeError:  # CasADi's and PIQP's way to fail
            solved = None
        self.seconds += time.perf_counter() - began
        self.iterations += 1
        return solved if solved is not None and np.isfinite(solved.flat()).all() else None
