"""The search for a safe backup plan after an action, or for the nearest action that has one."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.interface import Task
from dro_edl_controllers.mpc.constraints import Constraints
from dro_edl_controllers.mpc.problem import STEERING, Trajectory
from dro_edl_controllers.mpc.solve_loop import TOLERANCE, SolveLoop, StepProblem
from dro_edl_controllers.prediction import RoadPredictor
from dro_edl_controllers.shield import backup_plans
from dro_edl_controllers.shield.actuators import Actuators
from dro_edl_controllers.shield.lag import LagModel
from dro_edl_controllers.shield.objective import targets_for
from dro_edl_controllers.shield.resting_place import strands
from dro_edl_perception.arrays import FloatArray

TIGHTENING = 0.12  # [m] of every constraint
_ROUNDING = 1e-7  # [m]; any tolerance could be used up anew at each step
_MAX_EXTRA_SHORTFALL = 1.0  # [m] beyond braking's, up to which a stop is the better warm start


class Decision(NamedTuple):
    action: FloatArray
    plan: Trajectory
    reason: str = ""
    """Why the action is to brake, if no better one was found."""


class _Stop(NamedTuple):
    shortfall: float
    """How much nearer to a constraint it comes than the tightening, or than the ego is [m]."""
    weighted: float
    """Its `Violation.weighted`. In the shortfall, a keep-out's depth would hide an edge's."""
    plan: Trajectory
    strands: bool = False

    @property
    def safe(self) -> bool:
        return self.shortfall <= _ROUNDING


class BackupSearch(NamedTuple):
    start: FloatArray
    horizon: int
    throttle: float
    """The most that the first step may accelerate."""
    constraints: Constraints
    bodies: Callable[[], Constraints]
    """Makes the constraints that the obstacles would give if they were just as estimated."""
    actuators: Actuators
    lag: LagModel
    solve_loop: SolveLoop
    task: Task
    road: RoadPredictor

    def decide(
        self, proposed: FloatArray, previous: Trajectory | None, resting: Constraints | None
    ) -> Decision:
        """`previous` is the last step's plan.

        The stricter constraints of `resting` give way if they would cost one of the others.
        """
        if resting:
            decision = self._replace(constraints=resting)._decide(proposed, previous)
            if self._keeps(decision.plan):
                return decision
        decision = self._decide(proposed, previous)
        offset = self._final_offset(decision.plan)
        if offset <= self.task.half_width or self._keeps(decision.plan):
            return decision
        # A margin is lost either way, and a little more of it is not worth leaving the lane for.
        bare = self._replace(constraints=self.bodies())
        braking = bare._decide(np.array([-1, proposed[1]]), previous)
        better = bare._keeps(braking.plan) and self._final_offset(braking.plan) < offset
        return braking if better else decision

    def _keeps(self, plan: Trajectory) -> bool:
        values = self.constraints.evaluate(plan.states)
        return self.constraints.violation(values).increase <= TOLERANCE

    def _final_offset(self, plan: Trajectory) -> float:
        return abs(self.road.locate(complex(*plan.states[-1, :2]))[1])

    def _decide(self, proposed: FloatArray, previous: Trajectory | None) -> Decision:
        limited = self.actuators.limited(proposed)
        first = backup_plans.within_grip(
            self.start, np.minimum(limited, (self.throttle, np.inf)), self.task
        )
        possible = bool((first == limited).all())
        angle = self.start[STEERING] + first[1]
        wheels = list(backup_plans.steerings(angle, previous, self.horizon, self.task))
        stop = self._best_stop(first, wheels)
        if possible and stop.safe and not stop.strands:
            return Decision(proposed, stop.plan)

        braking = self._best_stop(self.actuators.limited(self.actuators.idle - (1, 0)), wheels)
        brakes = self.actuators.nearest(braking.plan.inputs[0, :2], proposed)
        avoidable = braking.safe and not braking.strands
        if possible and stop.safe and not avoidable:
            return Decision(proposed, stop.plan)
        guess = stop if stop.shortfall <= braking.shortfall + _MAX_EXTRA_SHORTFALL else braking
        plan = self._solve(proposed, guess.plan, braking)
        if plan is None:
            return Decision(brakes, braking.plan, "No plan was found that is as safe as braking.")
        if avoidable and strands(plan, self.constraints, self.road, self.task):
            return Decision(brakes, braking.plan)
        # The solver may have found a way to steer that makes the action safe after all.
        stop = self._best_stop(first, [plan.states[1:, STEERING]])
        if possible and stop.safe:
            return Decision(proposed, stop.plan)
        return Decision(self.actuators.nearest(plan.inputs[0, :2], proposed), plan)

    def _best_stop(self, first: FloatArray, wheels: Iterable[FloatArray]) -> _Stop:
        """The first that keeps the constraints and has a way on, or else the least bad."""
        tried = []
        for wheel in wheels:
            inputs = backup_plans.stop_after(self.start, first, wheel, self.task)
            plan = self.solve_loop.roll_out(
                self.start, inputs, self.lag.residual(self.start, inputs)
            )
            values = self.constraints.evaluate(plan.states)
            nearer = values._replace(clearance=values.clearance - TIGHTENING)
            shortfall = self.constraints.violation(nearer).increase
            if shortfall > _ROUNDING:
                tried.append(_Stop(shortfall, self.constraints.violation(values).weighted, plan))
            elif strands(plan, self.constraints, self.road, self.task):
                tried.append(_Stop(shortfall, 0.0, plan, strands=True))
            else:
                return _Stop(shortfall, 0.0, plan)
        return min(tried, key=lambda stop: (stop.weighted, stop.shortfall))

    def _solve(self, proposed: FloatArray, guess: Trajectory, braking: _Stop) -> Trajectory | None:
        """The plan whose first step is nearest to `proposed`, if it is as safe as `braking`."""
        problem = StepProblem(
            acceleration=0.0,
            targets=targets_for(self.actuators.requested(proposed), guess),
            bounds=partial(backup_plans.resting_bounds, throttle=self.throttle, task=self.task),
            residual=partial(self.lag.residual, self.start),
            constraints=self.constraints,
        )
        found = self.solve_loop(problem, guess)
        return (
            found.plan
            if found and (found.safe or found.violation.weighted <= braking.weighted)
            else None
        )
