"""Whom to give way to along a path: waiting for what crosses or oncomes, and following."""

from collections.abc import Mapping, Set
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.interface import Task
from dro_edl_controllers.plane import Points, unit
from dro_edl_controllers.way.movers import Mover
from dro_edl_controllers.way.pace import EASE, Pace
from dro_edl_perception.arrays import BoolArray, FloatArray

_HEADWAY = 0.8  # [s] after another has cleared a place
_TO_GO, _TO_GO_ON = 2.0, 0.6  # [s] before another gets there: to set out, and to hold to that
_STAY = 10.0  # [s] for which the place of a stop must stay free


class Timing(NamedTuple):
    release: FloatArray
    """The time before which the ego may not be at each of the pace's marks."""
    arrival: FloatArray
    """About when it will be there."""
    yielded: frozenset[int]
    trapped: frozenset[int]
    """Those that it can neither wait for nor get clear of."""


def timing(
    line: Points, pace: Pace, movers: Mapping[int, Mover], before: Set[int], task: Task
) -> Timing:
    """`line` has the straightened road's place for each of the pace's marks.

    The ego gives way to the first that it would meet, and so on until it meets none. `before` are
    those that it gave way to a step ago.
    """
    _, tangents = unit(np.gradient(line))
    shut = {key: mover.shut_times(line, tangents) for key, mover in movers.items()}
    release, arrival = np.zeros(len(line)), pace.times
    yielded, trapped = set[int](), set[int]()

    def meets(key: int, margin: float) -> BoolArray:
        leaving = np.append(arrival[1:], arrival[-1] + _STAY * pace.halts)
        first, last = shut[key]
        meeting: BoolArray = (arrival < last + min(margin, _HEADWAY)) & (leaving > first - margin)
        return meeting

    undecided = set(movers)
    while True:
        meetings = {key: meets(key, _TO_GO if key in before else _TO_GO_ON) for key in undecided}
        met = [(int(marks.argmax()), key) for key, marks in meetings.items() if marks.any()]
        if not met:
            return Timing(release, arrival, frozenset(yielded), frozenset(trapped))
        undecided.remove(key := min(met)[1])
        _, last = shut[key]
        if (last > _latest(pace, task)).any():
            if not meets(key, 0.0).any():
                continue
            trapped.add(key)
            if movers[key].centre.real < 0:
                continue  # There is no giving way to what comes from behind.
        yielded.add(key)
        release = np.maximum(release, last + _HEADWAY)
        arrival = _delayed(pace, release, task)


def _latest(pace: Pace, task: Task) -> FloatArray:
    """When the ego gets to each mark under full braking; ∞ where it never does."""
    speed = pace.speeds[0]
    squares = speed**2 - 2 * task.max_acceleration * pace.marks
    return np.where(squares > 0, (speed - np.sqrt(abs(squares))) / task.max_acceleration, np.inf)


def _delayed(pace: Pace, release: FloatArray, task: Task) -> FloatArray:
    """A wait delays all that comes after it, and so does gathering speed again."""
    delay = np.maximum.accumulate(np.maximum(release - pace.times, 0))
    restart = pace.allowed / (2 * EASE * task.max_acceleration)
    arrival: FloatArray = pace.times + delay + np.minimum(delay, restart)
    return arrival
