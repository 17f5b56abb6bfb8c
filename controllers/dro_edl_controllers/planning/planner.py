"""The local planner: from the keep-outs to a reference trajectory, from step to step."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.interface import Task, steps_in, turning_radius
from dro_edl_controllers.observation import Ego, Observation, Visibility
from dro_edl_controllers.planning.corridor import BlockedInterval, FrenetStations, blocked_interval
from dro_edl_controllers.planning.homotopy import FrenetState
from dro_edl_controllers.planning.occlusion import Sight
from dro_edl_controllers.planning.path_planner import PathPlan, PathPlanner
from dro_edl_controllers.planning.reference_line import ReferenceLine
from dro_edl_controllers.planning.settings import PlannerSettings
from dro_edl_controllers.planning.speed_profile import (
    ReferenceTrajectory,
    planned_braking,
    reference_trajectory,
)
from dro_edl_controllers.planning.yielding import (
    DynamicObstacle,
    YieldDecision,
    decide_yielding,
    moves,
)
from dro_edl_controllers.prediction import RoadPredictor
from dro_edl_controllers.safety.keepout import Keepout
from dro_edl_controllers.safety.moving import MovingKeepout

_SAME_SPEED = 0.2  # [m/s]


class LocalPlan(NamedTuple):
    trajectory: ReferenceTrajectory
    line: ReferenceLine
    changed: bool
    """Whether a keep-out is now passed on its other side, or in another order."""


class LocalPlanner:
    """Plans a way round the keep-outs, or to a stop before them, and holds to its choices.

    It yields to those that move, and passes them only where yielding is slow or impossible.
    """

    def __init__(self, task: Task, horizon: int, settings: PlannerSettings) -> None:
        self._task, self._horizon = task, horizon
        self._settings = replace(
            settings,
            min_turn_radius=max(settings.min_turn_radius, turning_radius(task)),
            length_margin=max(settings.length_margin, 2 * task.half_length),
        )
        self.reset()

    def reset(self) -> None:
        self._line: ReferenceLine | None = None
        self._shedding = True  # until the ego is first no faster than the cruising speed
        self._sides: dict[int, int] = {}
        remembered = steps_in(self._settings.tracking_delay, self._task)
        self._sights = deque[Sight](maxlen=remembered + 1)
        self._abandoned = self._yielded = self._passing = frozenset[int]()

    def __call__(
        self,
        obs: Observation,
        road: RoadPredictor,
        keepouts: Mapping[int, Keepout],
        cores: Callable[[], Mapping[int, Keepout]] = dict,
        visibility: Visibility | None = None,
    ) -> LocalPlan:
        """`keepouts` are by their row of the observation, and `cores` gives them without margins.

        Without `visibility`, nothing is taken to be hidden.
        """
        task, settings, ego = self._task, self._settings, obs.ego
        place = complex(ego.x, ego.y)
        speed = max(ego.speed, float(obs.reference.speed.max()), 0.1)
        static, moving, length = self._in_range(keepouts, place, speed)
        line = self._line = ReferenceLine(obs, road, length, self._line, task)
        station, offset, heading = line.locate(place, ego.heading)
        stations = FrenetStations.beyond(station, line, task)
        slope = min(settings.comfortable_lateral_speed / speed, settings.max_comfortable_slope)
        smoothing = min(max(round(speed), settings.min_smoothing), settings.max_smoothing)
        state = FrenetState(offset, heading, ego.speed, slope, smoothing)
        cruise = line.speed[-len(stations.ahead) :]
        self._shedding &= ego.speed > cruise[0] + _SAME_SPEED
        if self._shedding:
            # The MPC would weave to stay with a reference that falls behind at once.
            braking = min(settings.shedding, planned_braking(task, settings))
            cruise = np.sqrt(np.maximum(cruise**2, ego.speed**2 - 2 * braking * stations.ahead))
        if visibility:
            sight = Sight(visibility, place, static.values(), moving.values(), task, settings)
            self._sights.append(sight)
        sights = self._sights if visibility else ()
        dynamic = {
            key: DynamicObstacle.of(each, road, station, settings) for key, each in moving.items()
        }
        paths = PathPlanner(place, state, stations, cruise, sights, cores, dynamic, task, settings)
        blocked = {
            key: interval
            for key, keepout in static.items()
            if (interval := blocked_interval(keepout, _depth(keepout, ego), stations))
        }
        plan, decision = paths.plan(blocked, self._sides, self._abandoned), None
        if moving:
            plan, decision = self._yield_or_pass(dynamic, paths, blocked, plan)
        yielded = decision.yielded if decision else frozenset()
        changed = yielded != self._yielded or any(
            self._sides.get(key, side) != side for key, side in plan.sides.items()
        )
        self._sides, self._abandoned, self._yielded = plan.sides, plan.abandoned, yielded
        self._passing = frozenset(plan.sides.keys() & moving.keys())
        earliest = decision.earliest if decision and yielded else None
        trajectory = reference_trajectory(plan.profile, earliest, task, self._horizon, settings)
        return LocalPlan(trajectory, line, changed)

    def _in_range(
        self, keepouts: Mapping[int, Keepout], place: complex, speed: float
    ) -> tuple[dict[int, Keepout], dict[int, MovingKeepout], float]:
        """The static keep-outs that count, the moving ones, and the metres of route to plan."""
        task, settings = self._task, self._settings
        stopping = math.pow(speed, 2) / (2 * planned_braking(task, settings))
        length = max(speed * self._horizon * task.dt, stopping) + settings.length_margin
        sight, static, moving = length + settings.lookahead, {}, {}
        for key, keepout in keepouts.items():
            distance = abs(keepout.centre - place)
            if moves(keepout, settings):
                moving[key] = keepout
            elif distance < sight + 2 * keepout.reach:  # A larger one needs an earlier start.
                static[key], end = keepout, distance + keepout.reach + settings.run_out
                length = max(length, min(end, sight + settings.max_extension))
        return static, moving, max(length + settings.merge_length, sight) if moving else length

    def _yield_or_pass(
        self,
        dynamic: Mapping[int, DynamicObstacle],
        paths: PathPlanner,
        blocked: Mapping[int, BlockedInterval],
        plan: PathPlan,
    ) -> tuple[PathPlan, YieldDecision]:
        """`plan` passes the static keep-outs. Gives it with its yielding, or a better plan."""
        settings, stations = self._settings, paths.stations
        decision = self._decide(plan, dynamic)
        slow = decision.arrival[-1] > settings.max_delay_factor * plan.profile.times[-1]
        to_pass = decision.unavoidable | (self._passing & dynamic.keys())
        times = np.interp(stations.ahead, plan.frenet_path.real, plan.profile.times)
        passed = {
            key: interval
            for key in sorted(to_pass | decision.yielded if slow else to_pass)
            if (interval := dynamic[key].blocked(stations, times, settings.timing_tolerance))
        }
        if not passed:
            return plan, decision
        other = paths.plan({**blocked, **passed}, self._sides, self._abandoned)
        if other.blocker != plan.blocker:
            return plan, decision
        rest = self._decide(other, {key: dynamic[key] for key in dynamic if key not in passed})
        # The blocked intervals hold only for an ego that gets there on time.
        beyond = np.searchsorted(other.frenet_path.real, max(each.exit for each in passed.values()))
        on_time = not rest.unavoidable and not rest.earliest[: beyond + 1].any()
        return (other, rest) if on_time else (plan, decision)

    def _decide(self, plan: PathPlan, dynamic: Mapping[int, DynamicObstacle]) -> YieldDecision:
        return decide_yielding(
            plan.frenet_path, plan.profile, dynamic, self._yielded, self._task, self._settings
        )


def _depth(keepout: Keepout, ego: Ego) -> float:
    """How far within the keep-out the ego is [m]."""
    place = complex(ego.x, ego.y)
    if abs(keepout.centre - place) >= keepout.reach:
        return 0.0
    places = place + keepout.cover * np.exp(1j * ego.heading)
    return max(-float(keepout.clearance(places[None], np.zeros((1, 3)))[0].min()), 0.0)
