"""The search of one step: for a safe stop after an action, or the nearest action that has one."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.interface import Task
from dro_edl_controllers.mpc.constraints import Constraints
from dro_edl_controllers.mpc.problem import STEERING, Trajectory
from dro_edl_controllers.mpc.solve_loop import SolveLoop, StepProblem
from dro_edl_controllers.shield import backup_plans
from dro_edl_controllers.shield.actuators import Actuators
from dro_edl_controllers.shield.lag import Lag
from dro_edl_controllers.shield.objective import targets_for
from dro_edl_perception.arrays import FloatArray

BACK_OFF = 0.12  # [m] from every limit
_ROUNDING = 1e-7  # [m]; any tolerance could be used up anew at each step
_HOPELESS = 1.0  # [m] by which a stop may fall shorter than braking, and still be the better guess


class Verdict(NamedTuple):
    action: FloatArray
    plan: Trajectory
    reason: str = ""
    """Why the action is to brake, if no better one was found."""


class _Stop(NamedTuple):
    shortfall: float
    """How much nearer to a limit it comes than the back-off, or than the ego is already [m]."""
    harm: float
    """Its `Breach.harm`. In the shortfall, a keep-out's depth would hide an edge's."""
    plan: Trajectory


class Search(NamedTuple):
    start: FloatArray
    horizon: int
    throttle: float
    """The most that the first step may accelerate."""
    limits: Constraints
    actuators: Actuators
    lag: Lag
    planner: SolveLoop
    task: Task

    def verdict(self, proposed: FloatArray, before: Trajectory | None) -> Verdict:
        """`before` is the last step's plan."""
        done = self.actuators.done(proposed)
        first = backup_plans.within_grip(
            self.start, np.minimum(done, (self.throttle, np.inf)), self.task
        )
        possible = bool((first == done).all())
        angle = self.start[STEERING] + first[1]
        wheels = list(backup_plans.steerings(angle, before, self.horizon, self.task))
        stop = self._best_stop(first, wheels)
        if possible and stop.shortfall <= _ROUNDING:
            return Verdict(proposed, stop.plan)

        braking = self._best_stop(self.actuators.done(self.actuators.idle - (1, 0)), wheels)
        guess = stop if stop.shortfall <= braking.shortfall + _HOPELESS else braking
        plan = self._solve(proposed, guess.plan, braking)
        if plan is None:
            action = self.actuators.nearest(braking.plan.inputs[0, :2], proposed)
            return Verdict(action, braking.plan, "No plan was found that is as safe as braking.")
        # The solver may have found a way to steer that makes the action safe after all.
        stop = self._best_stop(first, [plan.states[1:, STEERING]])
        if possible and stop.shortfall <= _ROUNDING:
            return Verdict(proposed, stop.plan)
        return Verdict(self.actuators.nearest(plan.inputs[0, :2], proposed), plan)

    def _best_stop(self, first: FloatArray, wheels: Iterable[FloatArray]) -> _Stop:
        """The first that keeps the limits, or else the one that does the least harm."""
        tried = []
        for wheel in wheels:
            inputs = backup_plans.stop_after(self.start, first, wheel, self.task)
            plan = self.planner.roll_out(self.start, inputs, self.lag.residual(self.start, inputs))
            survey = self.limits.survey(plan.states)
            nearer = survey._replace(clearance=survey.clearance - BACK_OFF)
            shortfall = self.limits.breach(nearer).deepening
            if shortfall <= _ROUNDING:
                return _Stop(shortfall, 0.0, plan)
            tried.append(_Stop(shortfall, self.limits.breach(survey).harm, plan))
        return min(tried, key=lambda stop: (stop.harm, stop.shortfall))

    def _solve(self, proposed: FloatArray, guess: Trajectory, braking: _Stop) -> Trajectory | None:
        """The plan whose first step is nearest to `proposed`, if it is as safe as `braking`."""
        situation = StepProblem(
            acceleration=0.0,
            targets=targets_for(self.actuators.asked(proposed), guess),
            bounds=partial(backup_plans.resting_bounds, throttle=self.throttle, task=self.task),
            residual=partial(self.lag.residual, self.start),
            limits=self.limits,
        )
        found = self.planner(situation, guess)
        return found.plan if found and (found.safe or found.breach.harm <= braking.harm) else None
