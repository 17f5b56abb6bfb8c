"""One step of the controller (Algorithm 1 of Ham and Ahn), with a safe answer whatever happens."""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from dro_edl_controllers.geometry import rows
from dro_edl_controllers.interface import Diagnostics, Status, Task, steps_in
from dro_edl_controllers.mpc import warm_start
from dro_edl_controllers.mpc.bounds import OVERSPEED, bounds
from dro_edl_controllers.mpc.constraints import Constraints, Violation
from dro_edl_controllers.mpc.ego_uncertainty import EgoUncertainty
from dro_edl_controllers.mpc.fallback import BrakingFallback
from dro_edl_controllers.mpc.inputs import (
    KeepoutCache,
    UnusableObservationError,
    checked_visibility,
    cruising_speed,
    initial_state,
)
from dro_edl_controllers.mpc.objective import TrackingObjective
from dro_edl_controllers.mpc.options import MpcOptions
from dro_edl_controllers.mpc.problem import ACCELERATION, SPEED, STATES, STEERING, Trajectory
from dro_edl_controllers.mpc.solve_loop import TOLERANCE, Candidate, SolveLoop, StepProblem
from dro_edl_controllers.observation import Observation
from dro_edl_controllers.planning.planner import LocalPlanner
from dro_edl_controllers.planning.reference_line import ReferenceLine
from dro_edl_controllers.planning.settings import PlannerSettings
from dro_edl_controllers.prediction import RoadPredictor
from dro_edl_controllers.safety.keepout import Keepout
from dro_edl_controllers.safety.moving import PLANNED_GROWTH, within_reach
from dro_edl_controllers.safety.rules import Rule, SingleEstimate
from dro_edl_controllers.vehicle.slip import SlipCompensation
from dro_edl_perception.arrays import FloatArray

_PLANNER = PlannerSettings()
_MAX_DEVIATION = 2.0  # [m] RMS from the reference trajectory, beyond which a plan may be a dead end
_RETRY_PERIOD = 0.5  # [s]
_STANDSTILL, _STANDSTILL_TIME = 0.15, 1.0  # [m/s], and [s] for which a plan stays below it
_MIN_GAIN_TO_MOVE = 0.3  # [m] by which an unsafe plan must beat standing still
_HOLDING_BRAKE = 0.3  # of the limit


class Mpc:
    """Tracks the route round the keep-outs that `rule` puts on the obstacles.

    `diagnostics` tells how the last action came about; it is None before the first.
    """

    def __init__(
        self, task: Task, rule: Rule, options: MpcOptions, planner: PlannerSettings = _PLANNER
    ) -> None:
        self.task, self.rule, self.options = task, rule, options
        self.keepout, horizon = options.keepout, options.horizon
        self._keepouts = KeepoutCache(rule, options.keepout, task, PLANNED_GROWTH)
        self._cores = KeepoutCache(SingleEstimate(), options.keepout, task)
        self._planner = LocalPlanner(task, horizon, planner)
        self._uncertainty = EgoUncertainty(task, horizon) if options.gp else None
        self._solve = SolveLoop(
            task, horizon, options.keepout, options.solver, TrackingObjective(task)
        )
        self._braking = BrakingFallback(task, horizon)
        self._slip = SlipCompensation(task)
        self.reset()

    def reset(self) -> None:
        """Forget everything, and so act exactly like a new controller."""
        self.diagnostics: Diagnostics | None = None
        self._planner.reset()
        self._slip.reset()
        self._solve.solver.reset()
        if self._uncertainty:
            self._uncertainty.reset()
        self._last: Trajectory | None = None  # the plan whose first step was applied
        self._safe: Trajectory | None = None  # the path to brake along
        self._warm: Trajectory | None = None  # the step before's best, applied or not
        self._outlines: tuple[FloatArray, ...] = ()
        self._steps = 0

    def act(self, obs: Mapping[str, Any]) -> FloatArray:
        """Acceleration and steering angle as fractions of their limits; always finite."""
        view = Observation(obs)
        self._solve.iterations, self._solve.seconds = 0, 0.0
        self._steps += 1
        warm, self._warm = self._warm, None
        try:
            start, acceleration = initial_state(view, self.task)
        except UnusableObservationError as error:
            if self._uncertainty:
                self._uncertainty.skip()
            expected = np.zeros(STATES) if self._last is None else self._last.states[1]
            return self._brake(expected, str(error))
        start = self._slip.observe(start)
        if self._uncertainty:
            self._uncertainty.observe(start, acceleration)
        try:
            return self._drive(view, start, acceleration, warm)
        except UnusableObservationError as error:
            return self._brake(start, str(error))

    def _drive(
        self, obs: Observation, start: FloatArray, acceleration: float, warm: Trajectory | None
    ) -> FloatArray:
        task, horizon = self.task, self.options.horizon
        cruise, road = cruising_speed(obs), RoadPredictor(obs)
        keepouts = self._keepouts(obs.raw, road, horizon)
        self._outlines = tuple(rows(keepout.outline) for keepout in keepouts.values())
        visibility = checked_visibility(obs) if self.options.occlusion else None
        cores = cache(partial(self._cores, obs.raw, road, horizon))
        local = self._planner(obs, road, keepouts, cores, visibility)
        warm = None if local.changed else warm
        guess = (
            warm_start.shifted(warm, start)
            if warm
            else warm_start.from_reference(local.trajectory, start, task)
        )
        residual, covariance = (
            self._uncertainty.along(guess)
            if self._uncertainty
            else (np.zeros((horizon, 4)), np.zeros((horizon, 3)))
        )
        place = complex(*start[:2])
        travel = max(OVERSPEED * cruise, start[SPEED]) * horizon * task.dt + 10
        near = [each for each in keepouts.values() if within_reach(each, place, travel)]
        constraints = Constraints(near, local.line, covariance, task, start[SPEED])
        bounded = partial(bounds, cruise=cruise, task=task)
        problem = StepProblem(
            acceleration, local.trajectory.states, bounded, lambda _: residual, constraints
        )

        best = self._solve(problem, guess)
        if warm and self._needs_cold_start(best, start[SPEED]):
            other = self._solve(problem, warm_start.from_reference(local.trajectory, start, task))
            best = min(filter(None, (best, other)), key=Candidate.rank, default=None)
        self._warm = best.plan if best else None
        if best is None or not best.safe:
            braking, path = self._best_stop(start, constraints, local.line)
            threshold = _MIN_GAIN_TO_MOVE * (start[SPEED] < _STANDSTILL)
            if (
                best is None
                or braking.weighted < best.violation.weighted + threshold
                or (not threshold and self._stops_clear(start, path, cores(), local.line))
            ):
                self._safe = path
                reason = "No plan was found that is as safe as braking."
                return self._brake(start, reason if best else "The solver failed.", braking.depth)
        plan, violation = best.plan, best.violation.depth
        self._safe = plan
        pedal = plan.inputs[0, ACCELERATION] / task.max_acceleration
        if plan.states[: steps_in(_STANDSTILL_TIME, task) + 1, SPEED].max() < _STANDSTILL:
            pedal = -_HOLDING_BRAKE  # A command that hovers round zero would let the car creep.
        status = Status.SOLVED if violation <= TOLERANCE else Status.RELAXED
        return self._apply(plan, pedal, status, violation)

    def _needs_cold_start(self, candidate: Candidate | None, speed: float) -> bool:
        """Whether starting from the reference trajectory may do better than the warm start did."""
        due = self._steps % steps_in(_RETRY_PERIOD, self.task) == 0
        if candidate is None or not candidate.safe:
            return due or speed > 0
        return due and candidate.error > _MAX_DEVIATION**2 * self.options.horizon

    def _best_stop(
        self, start: FloatArray, constraints: Constraints, line: ReferenceLine
    ) -> tuple[Violation, Trajectory | None]:
        """Along the last plan, or else along the road: that plan may have been a swerve."""
        stops = [
            (constraints.violation(constraints.evaluate(self._braking(start, path).states)), path)
            for path in (self._safe, warm_start.in_lane(line, start, self.task))
        ]
        return min(stops, key=lambda stop: stop[0].weighted)

    def _stops_clear(
        self,
        start: FloatArray,
        path: Trajectory | None,
        cores: Mapping[int, Keepout],
        line: ReferenceLine,
    ) -> bool:
        """Whether braking enters only margins. A swerve would trade those for a certain edge."""
        exact = Constraints(
            list(cores.values()), line, np.zeros((self.options.horizon, 3)), self.task
        )
        stop = self._braking(start, path).states
        return exact.violation(exact.evaluate(stop)).increase <= TOLERANCE

    def _brake(self, start: FloatArray, reason: str, violation: float = 0.0) -> FloatArray:
        return self._apply(
            self._braking(start, self._safe), -1.0, Status.FALLBACK, violation, reason
        )

    def _apply(
        self, plan: Trajectory, pedal: float, status: Status, violation: float, reason: str = ""
    ) -> FloatArray:
        self._last = plan
        self.diagnostics = Diagnostics(
            status=status,
            violation=violation,
            plan=plan.states[:, :4].copy(),
            keepouts=self._outlines,
            iterations=self._solve.iterations,
            solve_seconds=self._solve.seconds,
            reason=reason,
        )
        angle = self._slip.command(plan.states[0, SPEED], *plan.states[:2, STEERING])
        wheel = angle / self.task.max_steering
        return np.array([pedal, min(max(wheel, -1), 1)], np.float32)
