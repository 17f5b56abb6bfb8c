"""Speed limits for what cannot be seen. docs/method/mpc.md has the assumptions and the bound."""

import cmath
import math
from collections.abc import Iterable

import numpy as np

from dro_edl_controllers.geometry import Points
from dro_edl_controllers.interface import Task
from dro_edl_controllers.observation import Visibility
from dro_edl_controllers.planning.corridor import FrenetStations
from dro_edl_controllers.planning.settings import PlannerSettings
from dro_edl_controllers.planning.speed_profile import emergency_braking, stoppable_speed
from dro_edl_controllers.polyline import magnitude
from dro_edl_controllers.safety.keepout import Keepout
from dro_edl_perception.arrays import BoolArray, FloatArray
from dro_edl_perception.compiled import compiled

_GAPS = np.arange(0.125, 4.0, 0.25)  # [m] from the ego's side, at which hidden places are sought


class Sight:
    """One step's visible region round the ego at `place`."""

    def __init__(
        self,
        visibility: Visibility,
        place: complex,
        static: Iterable[Keepout],
        moving: Iterable[Keepout],
        task: Task,
        settings: PlannerSettings,
    ) -> None:
        self._place, self._task, self._settings = place, task, settings
        self._first = cmath.rect(1, visibility.bearing[0])
        ends = place + visibility.range * np.exp(1j * visibility.bearing)
        small, large = list[Keepout](), list[Keepout]()
        for each in static:
            (large if _length(each) >= settings.min_occluder else small).append(each)
        self._occluded = _within(ends, large)
        # Whoever is behind moving traffic has to keep out of that traffic's way too.
        ignored = _within(ends, [*moving, *small]) & ~self._occluded
        self._ranges = np.where(ignored, np.inf, visibility.range)

    def speed_limits(
        self, stations: FrenetStations, offsets: FloatArray, earlier: "Sight | None" = None
    ) -> FloatArray:
        """At each station of the path that has these lateral `offsets` [m/s].

        What obstacles hid in an `earlier` one still counts: whoever has come out since is not yet
        known to move.
        """
        task, settings = self._task, self._settings
        path = stations.centre + 1j * stations.tangent * offsets
        hidden = _hidden(path - self._place, self._first, self._ranges)
        hidden &= stations.ahead > task.half_length
        sight = float(stations.ahead[hidden.argmax() if hidden.any() else -1])
        stoppable = stoppable_speed(
            sight - task.half_length, settings.reaction_time, task, settings
        )
        # A ray that ends on no obstacle, and about as far off as the path does, has only faded.
        shadows = np.where(self._occluded | (self._ranges < sight / 2), self._ranges, np.inf)
        limits = self._for_people(stations, offsets, shadows)
        if earlier and earlier._occluded.any():
            shadows = np.where(earlier._occluded, earlier._ranges, np.inf)
            limits = np.minimum(limits, earlier._for_people(stations, offsets, shadows))
        if hidden.any():
            limits = np.minimum(limits, stoppable)
        return np.maximum(limits, settings.min_blind_speed)

    def _for_people(
        self, stations: FrenetStations, offsets: FloatArray, shadows: FloatArray
    ) -> FloatArray:
        """Speeds at which the ego can either stop for someone who steps out, or is past by then."""
        task, settings = self._task, self._settings
        frames = stations.centre - self._place, stations.tangent, offsets
        widths = float(task.half_width), settings.lane_margin
        gaps = _gaps(*frames, *widths, self._first, shadows)
        braking = emergency_braking(task, settings)
        speeds = 2 * braking * (gaps / settings.walking_speed - settings.reaction_time)
        speeds = np.maximum(speeds, settings.min_blind_speed)
        # Each holds from where a stop would have to begin, until the bumper is abreast.
        found = np.flatnonzero(np.isfinite(speeds))
        speeds, abreast = speeds[found, None], stations.ahead[found, None] - task.half_length
        begin = abreast - speeds * (settings.reaction_time + speeds / (2 * braking))
        holds = (stations.ahead >= begin) & (stations.ahead <= abreast)
        limits: FloatArray = np.where(holds, speeds, np.inf).min(axis=0, initial=np.inf)
        return limits


@compiled
def _is_hidden(place: complex, first: complex, ranges: FloatArray) -> bool:
    """`place` counts from the ego, and `first` is the direction of the first sector's middle."""
    sector = round(cmath.phase(place * first.conjugate()) * (len(ranges) / math.tau))
    return bool(magnitude(place) > ranges[sector % len(ranges)])


@compiled
def _hidden(places: Points, first: complex, ranges: FloatArray) -> BoolArray:
    hidden = np.empty(len(places), np.bool_)
    for k, place in enumerate(places):
        hidden[k] = _is_hidden(place, first, ranges)
    return hidden


@compiled
def _gaps(
    centre: Points,
    tangent: Points,
    offsets: FloatArray,
    half_width: float,
    lane_margin: float,
    first: complex,
    ranges: FloatArray,
) -> FloatArray:
    """At each station, from the ego's side to the nearest hidden place beside the lane [m]."""
    gaps, nearest = np.full(len(centre), np.inf), np.inf
    for each in ranges:
        nearest = min(nearest, each)
    for k in range(len(centre)):
        for gap in _GAPS:
            for side in (1, -1):
                across = offsets[k] + side * (half_width + gap)
                place = centre[k] + 1j * tangent[k] * across
                if gap >= gaps[k] or magnitude(place) <= nearest:
                    continue
                if abs(across) > half_width + lane_margin and _is_hidden(place, first, ranges):
                    gaps[k] = gap
    return gaps


def _length(keepout: Keepout) -> float:
    return 2 * float(np.abs(keepout.outline - keepout.centre).max())


def _within(places: Points, keepouts: Iterable[Keepout]) -> BoolArray:
    inside = np.zeros(len(places), bool)
    for keepout in keepouts:
        near = np.flatnonzero(np.abs(places - keepout.centre) < keepout.reach)
        normals, supports = keepout.hull
        inside[near] |= ((normals.conj() * places[near, None]).real <= supports).all(axis=1)
    return inside
