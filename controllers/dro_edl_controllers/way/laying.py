"""From the spans that are to be passed to a path and its pace, or to a stop before them."""

import math
from collections.abc import Mapping, Set
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.interface import Task
from dro_edl_controllers.plane import Points
from dro_edl_controllers.way.pace import Pace, paced
from dro_edl_controllers.way.path import path_between, stop_before
from dro_edl_controllers.way.ribs import Ribs, Span
from dro_edl_controllers.way.sides import Approach, choose_sides
from dro_edl_perception.arrays import FloatArray

_STANDOFF = 2.0  # [m] before the first shut rib, where the ego stops


class Laid(NamedTuple):
    pace: Pace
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
    ribs: Ribs
    cruise: FloatArray
    task: Task

    def lay(self, spans: Mapping[int, Span], before: Mapping[int, int], given_up: Set[int]) -> Laid:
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

    def _paced(self, path: FloatArray, cruise: FloatArray, stop: float) -> tuple[Pace, Points]:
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
        pace = paced(places, cruise, stop, self.ego.speed, self.task)
        return pace, line[: len(pace.marks)]
