"""The local planner: from the keep-outs to a reference trajectory, from step to step."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.geometry import Points
from dro_edl_controllers.interface import Task, steps_in, turning_radius
from dro_edl_controllers.observation import Ego, Observation, Visibility
from dro_edl_controllers.planning.corridor import BlockedInterval, FrenetStations, blocked_interval
from dro_edl_controllers.planning.homotopy import FrenetState, choose_sides
from dro_edl_controllers.planning.lateral import LateralPath, first_blocked, lateral_path
from dro_edl_controllers.planning.occlusion import Sight
from dro_edl_controllers.planning.reference_line import ReferenceLine
from dro_edl_controllers.planning.settings import PlannerSettings
from dro_edl_controllers.planning.speed_profile import (
    ReferenceTrajectory,
    SpeedProfile,
    planned_braking,
    reference_trajectory,
    speed_profile,
)
from dro_edl_controllers.planning.yielding import (
    DynamicObstacle,
    YieldDecision,
    decide_yielding,
    following_speed,
    moves,
)
from dro_edl_controllers.prediction import RoadPredictor
from dro_edl_controllers.safety.keepout import Keepout
from dro_edl_controllers.safety.moving import MovingKeepout
from dro_edl_perception.arrays import FloatArray

_SAME_SPEED = 0.2  # [m/s]


class LocalPlan(NamedTuple):
    trajectory: ReferenceTrajectory
    line: ReferenceLine
    changed: bool
    """Whether a keep-out is now passed on its other side, or in another order."""


class _PathPlan(NamedTuple):
    """A path round the keep-outs, with its speed profile before any yielding."""

    profile: SpeedProfile
    frenet_path: Points
    """For each knot of the profile, the metres along the route plus i times the offset."""
    sides: dict[int, int]
    blocker: int | None
    """The first keep-out that leaves no way."""
    abandoned: frozenset[int]
    """Those that the ego does not set out round, since it will not get past them."""


class _PathPlanner(NamedTuple):
    """Holds what is the same for every path of one step."""

    place: complex
    ego: FrenetState
    stations: FrenetStations
    cruise: FloatArray
    sights: Sequence[Sight]
    """Those of the last steps, and this one's last; none if nothing is taken to be hidden."""
    cores: Callable[[], Mapping[int, Keepout]]
    dynamic: Mapping[int, DynamicObstacle]
    task: Task
    settings: PlannerSettings

    def plan(
        self,
        blocked: Mapping[int, BlockedInterval],
        previous: Mapping[int, int],
        abandoned: Set[int],
    ) -> _PathPlan:
        """Round the keep-outs, or to a stop. `previous` and `abandoned` are the last step's."""
        stations, ego, settings = self.stations, self.ego, self.settings
        sides, blocker = choose_sides(blocked, stations, ego, previous, settings)
        if blocker is not None and (plan := self._approach(blocked, blocker, previous)):
            return plan
        passed = sides
        if blocker is not None:
            abandoned = {
                key
                for key in sides
                if (blocked[key].entry + blocked[key].exit) / 2 >= blocked[blocker].entry
                and (blocked[key].entry > settings.stop_distance or key in abandoned)
            }
            passed = {key: side for key, side in sides.items() if key not in abandoned}
        offsets, speed_limit = self._path(blocked, passed)
        stop = math.inf
        if blocker is not None:
            unpassed = [blocked[blocker], *(blocked[key] for key in blocked if key not in passed)]
            stop = first_blocked(unpassed, offsets, stations) - settings.stop_distance
        profile, path = self._profile(offsets, speed_limit, stop)
        return _PathPlan(profile, path, sides, blocker, frozenset(abandoned))

    def _approach(
        self, blocked: Mapping[int, BlockedInterval], blocker: int, previous: Mapping[int, int]
    ) -> _PathPlan | None:
        """If only margins shut the way: up to them on the path that is free without them.

        Beliefs narrow as the ego comes nearer, and it is then in line for the gap.
        """
        stations, settings, cores = self.stations, self.settings, self.cores()
        entry = blocked[blocker].entry
        doubtful = [key for key in blocked if key in cores and blocked[key].exit >= entry]
        bare = {key: each for key, each in blocked.items() if key not in doubtful}
        for key in doubtful:
            if interval := blocked_interval(cores[key], 0.0, stations):
                bare[key] = interval
        sides, still = choose_sides(bare, stations, self.ego, previous, settings)
        if still is not None or not doubtful:
            return None
        offsets, speed_limit = self._path(bare, sides)
        unpassed = [blocked[blocker], *(blocked[key] for key in doubtful)]
        stop = first_blocked(unpassed, offsets, stations) - settings.stop_distance
        return _PathPlan(*self._profile(offsets, speed_limit, stop), sides, blocker, frozenset())

    def _path(
        self, blocked: Mapping[int, BlockedInterval], passed: Mapping[int, int]
    ) -> LateralPath:
        """With every limit on the speed but the bends'."""
        stations, settings = self.stations, self.settings
        offsets, limit = lateral_path(blocked, passed, stations, self.ego, settings)
        leads = (each for key, each in self.dynamic.items() if key not in passed)
        following = following_speed(leads, stations, offsets[1:], self.task, settings)
        limit = np.minimum(np.minimum(limit, self.cruise), following)
        if sights := self.sights:
            limit = np.minimum(limit, sights[-1].speed_limits(stations, offsets[1:], sights[0]))
        return LateralPath(offsets, limit)

    def _profile(
        self, offsets: FloatArray, cruise: FloatArray, stop: float
    ) -> tuple[SpeedProfile, Points]:
        ahead, centre, tangent, *_ = self.stations
        start = self.place + 1j * tangent[0] * (offsets[0] - self.ego.offset)
        places = np.concatenate([[start], centre + 1j * tangent * offsets[1:]])
        # Far inside a bend the stations' normals cross, and the path would run backwards.
        progress = ((places[1:] - places[:-1]) * tangent.conj()).real.cumsum()
        onward = np.concatenate([[True], progress >= np.maximum.accumulate(progress)])
        onward[-1] = True
        places, path = places[onward], (np.concatenate([[0.0], ahead]) + 1j * offsets)[onward]
        if stop < math.inf:
            arc = np.concatenate([[0.0], np.abs(np.diff(places)).cumsum()])
            stop = float(np.interp(stop, path.real, arc))
        cruise = np.concatenate([cruise[:1], cruise])[onward]
        profile = speed_profile(places, cruise, stop, self.ego.speed, self.task, self.settings)
        return profile, path[: len(profile.knots)]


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
        paths = _PathPlanner(place, state, stations, cruise, sights, cores, dynamic, task, settings)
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
        paths: _PathPlanner,
        blocked: Mapping[int, BlockedInterval],
        plan: _PathPlan,
    ) -> tuple[_PathPlan, YieldDecision]:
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

    def _decide(self, plan: _PathPlan, dynamic: Mapping[int, DynamicObstacle]) -> YieldDecision:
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
