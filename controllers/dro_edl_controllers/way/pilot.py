"""The way round, from step to step."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.interface import Task
from dro_edl_controllers.observation import Ego, Observation
from dro_edl_controllers.roadway import Roadway
from dro_edl_controllers.safety.keepout import Keepout
from dro_edl_controllers.safety.moving import Moving
from dro_edl_controllers.way.guide import Guide
from dro_edl_controllers.way.laying import Ground, Laid
from dro_edl_controllers.way.movers import Mover
from dro_edl_controllers.way.pace import Course, course_of, stopping_distance
from dro_edl_controllers.way.ribs import Ribs, Span, span_of
from dro_edl_controllers.way.sides import Approach
from dro_edl_controllers.way.timing import Timing, timing

_FORESIGHT = 25.0  # [m] beyond the horizon, within which a keep-out already counts
_FURTHEST = 300.0  # [m] beyond that, up to which a large one is followed
_SIDEWAYS_SPEED = 1.25  # [m/s] on a gentle ramp
_CREEPING = 0.1  # [m/s], below which a keep-out is gone round as if it stood
_WAY_BACK = 20.0  # [m] past the last keep-out, over which the ego may still be in others' way
_PATIENCE = 2.0  # times as long as a free way would take, beyond which the ego tries to pass


class Way(NamedTuple):
    course: Course
    guide: Guide
    changed: bool
    """Whether a keep-out is now passed on its other side, or in another order."""


class Pilot:
    """Lays a course round the keep-outs, or to a stop before them, and holds to its choices.

    It gives way to those that move, and goes round them only where that is slow or impossible.
    """

    def __init__(self, task: Task, horizon: int) -> None:
        self._task, self._horizon = task, horizon
        self.reset()

    def reset(self) -> None:
        self._guide: Guide | None = None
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
        guide = self._guide = Guide(obs, roadway, length, self._guide)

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
        ground = Ground(place, approach, ribs, guide.speed[ahead], task)
        spans = {key: span for key, each in near.items() if (span := span_of(*each, ribs))}
        laid, timed = ground.lay(spans, self._sides, self._given_up), None
        if moving:
            movers = {key: Mover.of(each, roadway, station) for key, each in moving.items()}
            laid, timed = self._among(movers, ground, spans, laid)

        yielded = timed.yielded if timed else frozenset()
        changed = yielded != self._yielded or any(
            self._sides.get(key, side) != side for key, side in laid.sides.items()
        )
        self._sides, self._given_up, self._yielded = laid.sides, laid.given_up, yielded
        self._passed = frozenset(laid.sides.keys() & moving.keys())
        release = timed.release if timed and yielded else None
        return Way(course_of(laid.pace, release, task, self._horizon), guide, changed)

    def _among(
        self, movers: Mapping[int, Mover], ground: Ground, spans: Mapping[int, Span], laid: Laid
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
