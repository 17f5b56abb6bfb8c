"""One path round the static keep-outs, or to a stop before them, with its speed profile."""

import math
from collections.abc import Callable, Mapping, Sequence, Set
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.geometry import Points
from dro_edl_controllers.interface import Task
from dro_edl_controllers.planning.corridor import BlockedInterval, FrenetStations, blocked_interval
from dro_edl_controllers.planning.homotopy import FrenetState, choose_sides
from dro_edl_controllers.planning.lateral import LateralPath, first_blocked, lateral_path
from dro_edl_controllers.planning.occlusion import Sight
from dro_edl_controllers.planning.settings import PlannerSettings
from dro_edl_controllers.planning.speed_profile import (
    SpeedProfile,
    speed_profile,
)
from dro_edl_controllers.planning.yielding import (
    DynamicObstacle,
    following_speed,
)
from dro_edl_controllers.safety.keepout import Keepout
from dro_edl_perception.arrays import FloatArray


class PathPlan(NamedTuple):
    """A path round the keep-outs, with its speed profile before any yielding."""

    profile: SpeedProfile
    frenet_path: Points
    """For each knot of the profile, the metres along the route plus i times the offset."""
    sides: dict[int, int]
    blocker: int | None
    """The first keep-out that leaves no way."""
    abandoned: frozenset[int]
    """Those that the ego does not set out round, since it will not get past them."""


class PathPlanner(NamedTuple):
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
    ) -> PathPlan:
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
        return PathPlan(profile, path, sides, blocker, frozenset(abandoned))

    def _approach(
        self, blocked: Mapping[int, BlockedInterval], blocker: int, previous: Mapping[int, int]
    ) -> PathPlan | None:
        """If only margins shut the way: up to them on the path that is free without them.

        Beliefs narrow as the ego comes nearer, and it is then in line for the gap. It gets
        furthest on a path that respects as many of the nearer margins as it can.
        """
        stations, settings, cores = self.stations, self.settings, self.cores()
        entry = blocked[blocker].entry
        doubtful = [key for key in blocked if key in cores and blocked[key].exit >= entry]
        doubtful.sort(key=lambda key: blocked[key].entry)
        bare = {key: each for key, each in blocked.items() if key not in doubtful}
        for key in doubtful:
            if interval := blocked_interval(cores[key], 0.0, stations):
                bare[key] = interval
        sides, still = choose_sides(bare, stations, self.ego, previous, settings)
        if still is not None or not doubtful:
            return None
        for key in doubtful[:-1]:
            wider = {**bare, key: blocked[key]}
            others, still = choose_sides(wider, stations, self.ego, previous, settings)
            if still is None:
                bare, sides = wider, others
        offsets, speed_limit = self._path(bare, sides)
        unpassed = [blocked[blocker], *(blocked[key] for key in doubtful)]
        stop = first_blocked(unpassed, offsets, stations) - settings.stop_distance
        return PathPlan(*self._profile(offsets, speed_limit, stop), sides, blocker, frozenset())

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
