"""Yielding."""

from collections.abc import Mapping, Set
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.geometry import Points, unit
from dro_edl_controllers.interface import Task
from dro_edl_controllers.planning.corridor import BlockedInterval, FrenetStations, blocked_interval
from dro_edl_controllers.planning.speed_profile import EASE, SpeedProfile
from dro_edl_controllers.prediction import Roadway
from dro_edl_controllers.safety.keepout import Hull
from dro_edl_controllers.safety.moving import Moving
from dro_edl_perception.arrays import BoolArray, FloatArray

_WEAVING = 0.35  # [m/s] across the road, up to which a vehicle is keeping its lane
_DRIVING = 1.0  # [m/s] along the road, from which that holds
_WEAVE = 2.0  # [s] for which it is taken to go on
_EARLY_AND_LATE = (-0.7, 0.0, 0.7)  # [s]

_HEADWAY = 0.8  # [s] after another has cleared a place
_TO_GO, _TO_GO_ON = 2.0, 0.6  # [s] before another gets there: to set out, and to hold to that
_STAY = 10.0  # [s] for which the place of a stop must stay free


class DynamicObstacle(NamedTuple):
    centre: complex
    reach: float
    hull: Hull
    cover: Points
    velocity: complex

    @classmethod
    def of(cls, keepout: Moving, roadway: Roadway, station: float) -> "DynamicObstacle":
        """`station` is the ego's."""
        own, offset, direction = roadway.locate(keepout.centre)
        centre, turn = complex(own - station, offset), direction.conjugate()
        velocity, drift = keepout.velocity * turn, 0j
        if abs(velocity.imag) < _WEAVING and abs(velocity.real) > _DRIVING:
            velocity, drift = complex(velocity.real), _WEAVE * 1j * velocity.imag
        normals, supports = keepout.hull
        supports = supports - (normals.conj() * keepout.centre).real
        normals = normals * turn
        supports += (normals.conj() * centre).real + np.maximum((normals.conj() * drift).real, 0)
        reach = keepout.reach + abs(drift)
        return cls(centre, reach, Hull(normals, supports), keepout.cover, velocity)

    def shut_times(self, places: Points, tangents: Points) -> tuple[FloatArray, FloatArray]:
        """From when to when an ego at each place would be within it; ∞ and −∞ for never."""
        facing = self.hull.normals.conj()[:, None]
        room = self.hull.supports[:, None] - (facing * places).real
        room += self.cover[-1].real * np.abs((facing * tangents).real)
        rate = (facing * self.velocity).real + 1e-12
        first = np.where(rate > 0, -room / rate, -np.inf).max(axis=0)
        last = np.where(rate < 0, -room / rate, np.inf).min(axis=0)
        shut = (first < last) & (last > 0)
        return np.where(shut, first, np.inf), np.where(shut, last, -np.inf)

    def span(self, ribs: FrenetStations, times: FloatArray) -> BlockedInterval | None:
        """What it shuts of each rib about when the ego gets there."""
        straight = ribs._replace(tangent=np.ones(len(times), complex))
        places = (
            ribs.ahead - self.velocity * np.maximum(times + lag, 0) for lag in _EARLY_AND_LATE
        )
        spans = [
            span
            for at in places
            if (span := blocked_interval(self, 0, straight._replace(centre=at)))
        ]
        if not spans:
            return None
        low, high, entry, exit_ = zip(*spans, strict=True)
        return BlockedInterval(np.min(low, axis=0), np.max(high, axis=0), min(entry), max(exit_))


class Timing(NamedTuple):
    release: FloatArray
    """The time before which the ego may not be at each of the pace's marks."""
    arrival: FloatArray
    """About when it will be there."""
    yielded: frozenset[int]
    trapped: frozenset[int]
    """Those that it can neither wait for nor get clear of."""


def timing(
    line: Points,
    pace: SpeedProfile,
    movers: Mapping[int, DynamicObstacle],
    before: Set[int],
    task: Task,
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


def _latest(pace: SpeedProfile, task: Task) -> FloatArray:
    """When the ego gets to each mark under full braking; ∞ where it never does."""
    speed = pace.speeds[0]
    squares = speed**2 - 2 * task.max_acceleration * pace.marks
    return np.where(squares > 0, (speed - np.sqrt(abs(squares))) / task.max_acceleration, np.inf)


def _delayed(pace: SpeedProfile, release: FloatArray, task: Task) -> FloatArray:
    """A wait delays all that comes after it, and so does gathering speed again."""
    delay = np.maximum.accumulate(np.maximum(release - pace.times, 0))
    restart = pace.allowed / (2 * EASE * task.max_acceleration)
    arrival: FloatArray = pace.times + delay + np.minimum(delay, restart)
    return arrival
