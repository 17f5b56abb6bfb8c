"""The way round, from step to step."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.interface import Task
from dro_edl_controllers.observation import Corridor, Ego, Reference
from dro_edl_controllers.safety.keepout import Keepout
from dro_edl_controllers.way.guide import Guide
from dro_edl_controllers.way.pace import Course, paced, stopping_distance
from dro_edl_controllers.way.path import offsets, stop_before
from dro_edl_controllers.way.ribs import Ribs, span_of
from dro_edl_controllers.way.sides import Approach, choose_sides

_FORESIGHT = 25.0  # [m] beyond the horizon, within which a keep-out already counts
_FURTHEST = 300.0  # [m] beyond that, up to which a large one is followed
_SIDEWAYS_SPEED = 2.0  # [m/s] on a gentle ramp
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
        approach = Approach(across, heading, ego.speed, min(_SIDEWAYS_SPEED / speed, 0.5))
        spans = {key: span for key, each in near.items() if (span := span_of(*each, ribs))}
        sides, barrier = choose_sides(spans, ribs, approach, self._sides)
        changed = any(self._sides.get(key, side) != side for key, side in sides.items())
        self._sides = sides
        if barrier is not None:
            # There is no point in setting out round one that the ego will not get past.
            sides = {
                key: side
                for key, side in sides.items()
                if spans[key].entry <= _STANDOFF / 2
                or (spans[key].entry + spans[key].exit) / 2 < spans[barrier].entry
            }
        path = offsets(spans, sides, ribs, approach)
        stop = math.inf
        if barrier is not None:
            unpassed = [spans[barrier], *(spans[key] for key in spans if key not in sides)]
            stop = stop_before(unpassed, path, ribs) - _STANDOFF
        return Way(self._course(ego, ribs, path, guide.speed[ahead], stop), guide, changed)

    def _course(self, ego: Ego, ribs: Ribs, path, cruise, stop: float) -> Course:
        places = np.concatenate([[complex(ego.x, ego.y)], ribs.centre + 1j * ribs.tangent * path])
        # Far inside a bend the ribs cross, and the path would run backwards.
        progress = ((places[1:] - places[:-1]) * ribs.tangent.conj()).real.cumsum()
        onward = np.concatenate([[True], progress >= np.maximum.accumulate(progress)])
        onward[-1] = True
        places = places[onward]
        if stop < math.inf:
            arc = np.concatenate([[0.0], np.abs(np.diff(places)).cumsum()])
            stop = float(np.interp(stop, np.concatenate([[0.0], ribs.ahead])[onward], arc))
        cruise = np.concatenate([cruise[:1], cruise])[onward]
        return paced(places, cruise, stop, ego.speed, self._task, self._horizon)


def _depth(keepout: Keepout, ego: Ego) -> float:
    places = complex(ego.x, ego.y) + keepout.cover * np.exp(1j * ego.heading)
    return max(-float(keepout.clearance(places[None], np.zeros((1, 3)))[0].min()), 0.0)
