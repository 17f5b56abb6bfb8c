"""The way round, from step to step."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.interface import Task
from dro_edl_controllers.observation import Corridor, Ego, Reference
from dro_edl_controllers.plane import Points
from dro_edl_controllers.safety.keepout import Keepout
from dro_edl_controllers.way.guide import Guide
from dro_edl_controllers.way.pace import Course, paced, stopping_distance
from dro_edl_controllers.way.path import path_between, stop_before
from dro_edl_controllers.way.ribs import Ribs, span_of
from dro_edl_controllers.way.sides import Approach, choose_sides
from dro_edl_perception.arrays import FloatArray

_FORESIGHT = 25.0  # [m] beyond the horizon, within which a keep-out already counts
_FURTHEST = 300.0  # [m] beyond that, up to which a large one is followed
_SIDEWAYS_SPEED = 1.25  # [m/s] on a gentle ramp
_STANDOFF = 2.0  # [m] before the first shut rib, where the ego stops


class Way(NamedTuple):
    course: Course
    guide: Guide
    changed: bool
    """Whether a keep-out is now passed on its other side."""


class Pilot:
    """Lays a course round the keep-outs, or to a stop before them, and holds to its choices."""

    def __init__(self, task: Task, horizon: int) -> None:
        self._task, self._horizon = task, horizon
        self.reset()

    def reset(self) -> None:
        self._guide: Guide | None = None
        self._sides: dict[int, int] = {}
        self._given_up: set[int] = set()

    def __call__(
        self, ego: Ego, reference: Reference, corridor: Corridor, keepouts: Mapping[int, Keepout]
    ) -> Way:
        task, place = self._task, complex(ego.x, ego.y)
        speed = max(ego.speed, float(reference.speed.max()), 0.1)
        length = max(speed * self._horizon * task.dt, stopping_distance(speed, task)) + 10
        sight, near = length + _FORESIGHT, {}
        for key, keepout in keepouts.items():
            distance = abs(keepout.centre - place)
            if distance < sight + 2 * keepout.reach:  # A larger one needs an earlier start.
                near[key] = keepout, _depth(keepout, ego) if distance < keepout.reach else 0.0
                length = max(length, min(distance + keepout.reach + 2, sight + _FURTHEST))
        guide = self._guide = Guide(reference, corridor, length, self._guide)

        station, across, heading = guide.locate(place, ego.heading)
        ahead = slice(guide.stations.searchsorted(station + 0.25), None)
        ribs = Ribs(
            guide.stations[ahead] - station,
            guide.centre[ahead],
            guide.tangent[ahead],
            task.half_width - guide.right[ahead],
            guide.left[ahead] - task.half_width,
        )
        slope, rounding = min(_SIDEWAYS_SPEED / speed, 0.35), min(max(round(speed), 3), 30)
        approach = Approach(across, heading, ego.speed, slope, rounding)
        spans = {key: span for key, each in near.items() if (span := span_of(*each, ribs))}
        sides, barrier = choose_sides(spans, ribs, approach, self._sides)
        changed = any(self._sides.get(key, side) != side for key, side in sides.items())
        self._sides = sides
        if barrier is not None:
            # There is no point in setting out round one that the ego will not get past.
            self._given_up = {
                key
                for key in sides
                if (spans[key].entry + spans[key].exit) / 2 >= spans[barrier].entry
                and (spans[key].entry > _STANDOFF or key in self._given_up)
            }
            sides = {key: side for key, side in sides.items() if key not in self._given_up}
        path, fastest = path_between(spans, sides, ribs, approach)
        stop = math.inf
        if barrier is not None:
            unpassed = [spans[barrier], *(spans[key] for key in spans if key not in sides)]
            stop = stop_before(unpassed, path, ribs) - _STANDOFF
        start = place + 1j * ribs.tangent[0] * (path[0] - across)
        places = np.concatenate([[start], ribs.centre + 1j * ribs.tangent * path[1:]])
        cruise = np.minimum(guide.speed[ahead], fastest)
        return Way(self._course(places, ribs, cruise, stop, ego.speed), guide, changed)

    def _course(
        self, places: Points, ribs: Ribs, cruise: FloatArray, stop: float, speed: float
    ) -> Course:
        # Far inside a bend the ribs cross, and the path would run backwards.
        progress = ((places[1:] - places[:-1]) * ribs.tangent.conj()).real.cumsum()
        onward = np.concatenate([[True], progress >= np.maximum.accumulate(progress)])
        onward[-1] = True
        places = places[onward]
        if stop < math.inf:
            arc = np.concatenate([[0.0], np.abs(np.diff(places)).cumsum()])
            stop = float(np.interp(stop, np.concatenate([[0.0], ribs.ahead])[onward], arc))
        cruise = np.concatenate([cruise[:1], cruise])[onward]
        return paced(places, cruise, stop, speed, self._task, self._horizon)


def _depth(keepout: Keepout, ego: Ego) -> float:
    places = complex(ego.x, ego.y) + keepout.cover * np.exp(1j * ego.heading)
    return max(-float(keepout.clearance(places[None], np.zeros((1, 3)))[0].min()), 0.0)
