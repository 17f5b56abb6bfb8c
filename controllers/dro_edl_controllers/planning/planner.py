"""The local planner, from step to step."""

import math
from collections.abc import Mapping, Set
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.geometry import Points
from dro_edl_controllers.interface import Task
from dro_edl_controllers.observation import Ego, Observation
from dro_edl_controllers.planning.corridor import BlockedInterval, FrenetStations, blocked_interval
from dro_edl_controllers.planning.homotopy import Approach, choose_sides
from dro_edl_controllers.planning.lateral import path_between, stop_before
from dro_edl_controllers.planning.reference_line import ReferenceLine
from dro_edl_controllers.planning.speed_profile import (
    ReferenceTrajectory,
    SpeedProfile,
    reference_trajectory,
    speed_profile,
    stopping_distance,
)
from dro_edl_controllers.planning.yielding import DynamicObstacle, Timing, timing
from dro_edl_controllers.prediction import Roadway
from dro_edl_controllers.safety.keepout import Keepout
from dro_edl_controllers.safety.moving import Moving
from dro_edl_perception.arrays import FloatArray

_FORESIGHT = 25.0  # [m] beyond the horizon, within which a keep-out already counts
_FURTHEST = 300.0  # [m] beyond that, up to which a large one is followed
_SIDEWAYS_SPEED = 1.25  # [m/s] on a gentle ramp
_CREEPING = 0.1  # [m/s], below which a keep-out is gone round as if it stood
_WAY_BACK = 20.0  # [m] past the last keep-out, over which the ego may still be in others' way
_PATIENCE = 2.0  # times as long as a free way would take, beyond which the ego tries to pass

_STANDOFF = 2.0  # [m] before the first shut rib, where the ego stops


class Way(NamedTuple):
    course: ReferenceTrajectory
    guide: ReferenceLine
    changed: bool
    """Whether a keep-out is now passed on its other side, or in another order."""


class Laid(NamedTuple):
    pace: SpeedProfile
    line: Points
    """For each of the pace's marks, the metres along the route plus i times the offset."""
    sides: dict[int, int]
    barrier: int | None
    """The first span that leaves no way."""
    given_up: frozenset[int]
    """Those that the ego does not set out round, since it will not get past them."""


class Ground(NamedTuple):
    """What is the same for every path of one step."""

    place: complex
    ego: Approach
    ribs: FrenetStations
    cruise: FloatArray
    task: Task

    def lay(
        self, spans: Mapping[int, BlockedInterval], before: Mapping[int, int], given_up: Set[int]
    ) -> Laid:
        """`before` and `given_up` are the last step's choices."""
        ribs, ego = self.ribs, self.ego
        sides, barrier = choose_sides(spans, ribs, ego, before)
        passed = sides
        if barrier is not None:
            given_up = {
                key
                for key in sides
                if (spans[key].entry + spans[key].exit) / 2 >= spans[barrier].entry
                and (spans[key].entry > _STANDOFF or key in given_up)
            }
            passed = {key: side for key, side in sides.items() if key not in given_up}
        path, fastest = path_between(spans, passed, ribs, ego)
        stop = math.inf
        if barrier is not None:
            unpassed = [spans[barrier], *(spans[key] for key in spans if key not in passed)]
            stop = stop_before(unpassed, path, ribs) - _STANDOFF
        pace, line = self._paced(path, np.minimum(self.cruise, fastest), stop)
        return Laid(pace, line, sides, barrier, frozenset(given_up))

    def _paced(
        self, path: FloatArray, cruise: FloatArray, stop: float
    ) -> tuple[SpeedProfile, Points]:
        ribs = self.ribs
        start = self.place + 1j * ribs.tangent[0] * (path[0] - self.ego.across)
        places = np.concatenate([[start], ribs.centre + 1j * ribs.tangent * path[1:]])
        # Far inside a bend the ribs cross, and the path would run backwards.
        progress = ((places[1:] - places[:-1]) * ribs.tangent.conj()).real.cumsum()
        onward = np.concatenate([[True], progress >= np.maximum.accumulate(progress)])
        onward[-1] = True
        places, line = places[onward], (np.concatenate([[0.0], ribs.ahead]) + 1j * path)[onward]
        if stop < math.inf:
            arc = np.concatenate([[0.0], np.abs(np.diff(places)).cumsum()])
            stop = float(np.interp(stop, line.real, arc))
        cruise = np.concatenate([cruise[:1], cruise])[onward]
        pace = speed_profile(places, cruise, stop, self.ego.speed, self.task)
        return pace, line[: len(pace.marks)]


class LocalPlanner:
    """Lays a course round the keep-outs, or to a stop before them, and holds to its choices.

    It gives way to those that move, and goes round them only where that is slow or impossible.
    """

    def __init__(self, task: Task, horizon: int) -> None:
        self._task, self._horizon = task, horizon
        self.reset()

    def reset(self) -> None:
        self._guide: ReferenceLine | None = None
        self._sides: dict[int, int] = {}
        self._given_up = self._yielded = self._passed = frozenset[int]()

    def __call__(self, obs: Observation, roadway: Roadway, keepouts: Mapping[int, Keepout]) -> Way:
        ego, reference = obs.ego, obs.reference
        task, place = self._task, complex(ego.x, ego.y)
        speed = max(ego.speed, float(reference.speed.max()), 0.1)
        length = max(speed * self._horizon * task.dt, stopping_distance(speed, task)) + 10
        sight, near, moving = length + _FORESIGHT, {}, {}
        for key, keepout in keepouts.items():
            distance = abs(keepout.centre - place)
            if isinstance(keepout, Moving) and abs(keepout.velocity) > _CREEPING:
                moving[key] = keepout
            elif distance < sight + 2 * keepout.reach:  # A larger one needs an earlier start.
                near[key] = keepout, _depth(keepout, ego) if distance < keepout.reach else 0.0
                length = max(length, min(distance + keepout.reach + 2, sight + _FURTHEST))
        if moving:
            length = max(length + _WAY_BACK, sight)
        guide = self._guide = ReferenceLine(obs, roadway, length, self._guide)

        station, across, heading = guide.locate(place, ego.heading)
        ahead = slice(guide.stations.searchsorted(station + 0.25), None)
        ribs = FrenetStations(
            guide.stations[ahead] - station,
            guide.centre[ahead],
            guide.tangent[ahead],
            task.half_width - guide.right[ahead],
            guide.left[ahead] - task.half_width,
        )
        slope, rounding = min(_SIDEWAYS_SPEED / speed, 0.35), min(max(round(speed), 3), 30)
        approach = Approach(across, heading, ego.speed, slope, rounding)
        ground = Ground(place, approach, ribs, guide.speed[ahead], task)
        spans = {key: span for key, each in near.items() if (span := blocked_interval(*each, ribs))}
        laid, timed = ground.lay(spans, self._sides, self._given_up), None
        if moving:
            movers = {
                key: DynamicObstacle.of(each, roadway, station) for key, each in moving.items()
            }
            laid, timed = self._among(movers, ground, spans, laid)

        yielded = timed.yielded if timed else frozenset()
        changed = yielded != self._yielded or any(
            self._sides.get(key, side) != side for key, side in laid.sides.items()
        )
        self._sides, self._given_up, self._yielded = laid.sides, laid.given_up, yielded
        self._passed = frozenset(laid.sides.keys() & moving.keys())
        release = timed.release if timed and yielded else None
        return Way(reference_trajectory(laid.pace, release, task, self._horizon), guide, changed)

    def _among(
        self,
        movers: Mapping[int, DynamicObstacle],
        ground: Ground,
        spans: Mapping[int, BlockedInterval],
        laid: Laid,
    ) -> tuple[Laid, Timing]:
        """`laid` goes round what stands. Gives it with its timing, or a better way."""
        timed = timing(laid.line, laid.pace, movers, self._yielded, self._task)
        slow = timed.arrival[-1] > _PATIENCE * laid.pace.times[-1]
        begun = self._passed & movers.keys()
        times = np.interp(ground.ribs.ahead, laid.line.real, laid.pace.times)
        passed = {
            key: span
            for key in sorted(timed.trapped | begun | (timed.yielded if slow else frozenset()))
            if (span := movers[key].span(ground.ribs, times))
        }
        if not passed:
            return laid, timed
        other = ground.lay({**spans, **passed}, self._sides, self._given_up)
        if other.barrier != laid.barrier:
            return laid, timed
        rest = {key: mover for key, mover in movers.items() if key not in passed}
        retimed = timing(other.line, other.pace, rest, self._yielded, self._task)
        # The spans hold only for an ego that gets there on time.
        beyond = np.searchsorted(other.line.real, max(span.exit for span in passed.values()))
        on_time = not retimed.trapped and not retimed.release[: beyond + 1].any()
        return (other, retimed) if on_time else (laid, timed)


def _depth(keepout: Keepout, ego: Ego) -> float:
    places = complex(ego.x, ego.y) + keepout.cover * np.exp(1j * ego.heading)
    return max(-float(keepout.clearance(places[None], np.zeros((1, 3)))[0].min()), 0.0)
