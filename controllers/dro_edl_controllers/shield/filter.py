"""The shield, a predictive safety filter: from a proposed action to the one that is applied."""

import cmath
import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dro_edl_controllers.geometry import rows
from dro_edl_controllers.interface import Diagnostics, Status, Task, checked_action
from dro_edl_controllers.mpc.constraints import Constraints
from dro_edl_controllers.mpc.inputs import (
    KeepoutCache,
    UnusableObservationError,
    checked_visibility,
    cruising_speed,
    initial_state,
)
from dro_edl_controllers.mpc.problem import HEADING, SPEED, STATES, STEERING, Trajectory
from dro_edl_controllers.mpc.solve_loop import TOLERANCE, SolveLoop
from dro_edl_controllers.observation import Observation
from dro_edl_controllers.planning.corridor import FrenetStations
from dro_edl_controllers.planning.occlusion import Sight
from dro_edl_controllers.planning.reference_line import ReferenceLine
from dro_edl_controllers.planning.settings import PlannerSettings
from dro_edl_controllers.planning.speed_profile import planned_braking
from dro_edl_controllers.planning.yielding import DynamicObstacle, following_speed, moves
from dro_edl_controllers.prediction import RoadPredictor
from dro_edl_controllers.safety.keepout import Keepout
from dro_edl_controllers.safety.moving import within_reach
from dro_edl_controllers.safety.rules import DrEdlCvar, SingleEstimate
from dro_edl_controllers.shield.actuators import Actuators, action_scale
from dro_edl_controllers.shield.backup_plans import horizon_for, max_throttle
from dro_edl_controllers.shield.lag import LagModel
from dro_edl_controllers.shield.objective import LeastChange
from dro_edl_controllers.shield.options import ShieldOptions
from dro_edl_controllers.shield.resting_place import swept_paths
from dro_edl_controllers.shield.search import TIGHTENING, BackupSearch
from dro_edl_perception.arrays import FloatArray

_PLANNER = PlannerSettings()
# The solver tightens each constraint by two standard deviations of this.
_COVARIANCE = ((TIGHTENING / 2) ** 2, 0, (TIGHTENING / 2) ** 2)


class Shield:
    """`shield(obs, action)` gives the action to apply; `diagnostics` tells how it came about."""

    def __init__(self, task: Task, options: ShieldOptions) -> None:
        self._task, self._options, self.keepout = task, options, options.keepout
        rule = DrEdlCvar(options.eta, options.epsilon)
        self._keepouts = KeepoutCache(rule, options.keepout, task)
        self._bodies = KeepoutCache(SingleEstimate(), options.keepout, task)
        self._lag = LagModel(task)
        self._solve_loops: dict[int, SolveLoop] = {}
        self._solve_loop(horizon_for(0.0, task))
        self.reset()

    def reset(self) -> None:
        """Forget everything, and so act exactly like a new shield."""
        self.diagnostics: Diagnostics | None = None
        self._lag.reset()
        for solve_loop in self._solve_loops.values():
            solve_loop.solver.reset()
        self._line: ReferenceLine | None = None
        self._plan: Trajectory | None = None
        self._outlines: tuple[FloatArray, ...] = ()

    def __call__(self, obs: Mapping[str, Any], action: ArrayLike) -> ArrayLike:
        """A safe action comes back as the very object that it was."""
        proposed = np.array(checked_action(action))
        try:
            search, resting = self._search(Observation(obs))
        except UnusableObservationError as error:
            return self._brake_without_plan(str(error))
        applied, self._plan, reason = search.decide(proposed, self._plan, resting)
        violation = search.constraints.violation(
            search.constraints.evaluate(self._plan.states)
        ).depth
        status = Status.SOLVED if violation <= TOLERANCE else Status.RELAXED
        self.diagnostics = Diagnostics(
            status=Status.FALLBACK if reason else status,
            violation=violation,
            plan=self._plan.states[:, :4].copy(),
            keepouts=self._outlines,
            iterations=search.solve_loop.iterations,
            solve_seconds=search.solve_loop.seconds,
            reason=reason,
            intervened=bool((applied != proposed).any()),
        )
        return applied.astype(np.float32) if self.diagnostics.intervened else action

    def _search(self, obs: Observation) -> tuple[BackupSearch, Constraints | None]:
        """With the stricter constraints under which the car ends out of traffic's way, if any."""
        task = self._task
        start, acceleration = initial_state(obs, task)
        speed = float(start[SPEED])
        start[STEERING] = min(max(obs.steering, -task.max_steering), task.max_steering)
        start[SPEED] = self._lag.observe(speed, start[STEERING], acceleration)
        cruising_speed(obs)  # It checks the route.
        horizon, road = horizon_for(start[SPEED], task), RoadPredictor(obs)
        by_row = self._keepouts(obs.raw, road, horizon)
        keepouts, bodies = by_row.values(), cache(lambda: self._bodies(obs.raw, road, horizon))
        self._outlines = tuple(rows(keepout.outline) for keepout in keepouts)
        travel = (speed + 1) * horizon * task.dt + max(10, 2 * task.half_length)
        line = self._line = ReferenceLine(obs, road, travel, self._line, task)
        place = complex(*start[:2])
        near = [each for each in keepouts if within_reach(each, place, travel)]
        # "No deeper" alone would let the car slide along inside a keep-out, into the obstacle.
        near += [bodies()[row] for row, each in by_row.items() if _holds(each, start)]
        station, offset, _ = line.locate(place, start[HEADING])
        moving = [each for each in keepouts if moves(each, _PLANNER)]
        dynamic = [DynamicObstacle.of(each, road, station, _PLANNER) for each in moving]
        stations = FrenetStations.beyond(station, line, task)
        offsets = np.full(len(stations.ahead), offset)
        fastest = following_speed(dynamic, stations, offsets, task, _PLANNER)
        if self._options.occlusion and (visibility := checked_visibility(obs)):
            static = [each for each in keepouts if each not in moving]
            sight = Sight(visibility, place, static, moving, task, _PLANNER)
            limits = sight.speed_limits(stations, offsets)
            room = np.maximum(stations.ahead - speed * task.dt, 0)
            squares = limits**2 + 2 * planned_braking(task, _PLANNER) * room
            fastest = min(fastest, math.sqrt(squares.min()))
        throttle = max_throttle(obs, start[SPEED], fastest, task)

        covariance = np.tile(_COVARIANCE, (horizon, 1))
        constraints = Constraints(near, line, covariance, task)
        swept = list(swept_paths(dynamic, road, station, horizon * task.dt))
        resting = Constraints([*near, *swept], line, covariance, task) if swept else None
        solve_loop = self._solve_loop(horizon)
        solve_loop.iterations, solve_loop.seconds = 0, 0.0
        actuators = Actuators(start, speed, task)
        search = BackupSearch(
            start,
            horizon,
            throttle,
            constraints,
            lambda: Constraints(list(bodies().values()), line, covariance, task),
            actuators,
            self._lag,
            solve_loop,
            task,
            road,
        )
        return search, resting

    def _solve_loop(self, horizon: int) -> SolveLoop:
        if horizon not in self._solve_loops:
            task, options = self._task, self._options
            objective = LeastChange(action_scale(task))
            self._solve_loops[horizon] = SolveLoop(
                task, horizon, options.keepout, options.solver, objective
            )
        return self._solve_loops[horizon]

    def _brake_without_plan(self, reason: str) -> FloatArray:
        """Full brakes, with the wheel where the last plan wanted it next."""
        states = np.zeros((2, STATES)) if self._plan is None else self._plan.states[1:]
        if self._plan is not None and len(states) > 2:
            self._plan = Trajectory(states, self._plan.inputs[1:])
        self.diagnostics = Diagnostics(
            status=Status.FALLBACK,
            violation=0.0,
            plan=states[:, :4].copy(),
            keepouts=self._outlines,
            reason=reason,
            intervened=True,
        )
        return np.array([-1, states[1, STEERING] / self._task.max_steering], np.float32)


def _holds(keepout: Keepout, state: FloatArray) -> bool:
    """Whether the ego is inside it."""
    places = complex(*state[:2]) + cmath.rect(1, state[HEADING]) * keepout.cover
    return bool(keepout.clearance(places[None], np.zeros((1, 3)))[0].min() < 0)
