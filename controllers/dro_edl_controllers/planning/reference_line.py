"""The reference line of the Frenet frame: the route near the ego, at stations a metre apart."""

import cmath
import math

import numpy as np

from dro_edl_controllers.geometry import Points, rows
from dro_edl_controllers.interface import Task
from dro_edl_controllers.observation import Observation
from dro_edl_controllers.polyline import direction_of, magnitude, value_at
from dro_edl_controllers.prediction import RoadPredictor
from dro_edl_perception.arrays import FloatArray, IntArray
from dro_edl_perception.compiled import compiled

_BEHIND = 5  # stations behind the ego's tail
_SMOOTHING = 4  # stations on either side whose chord gives the tangent
_FAR = 1e4  # [m]
_MOST_PAIRS = 1_000_000  # of a place and a segment, beyond which a k-d tree finds the nearest


class ReferenceLine:
    """The route from a little behind the ego to `length` ahead.

    Stations count from the first reference row. Given the step before's line, they stay at the
    same places on the ground, so that what is measured at them does not flicker.
    """

    def __init__(
        self,
        obs: Observation,
        road: RoadPredictor,
        length: float,
        previous: "ReferenceLine | None",
        task: Task,
    ) -> None:
        self._behind = math.ceil(task.half_length) + _BEHIND
        reference, along = obs.reference, road.preview_stations
        first = road.stations.searchsorted(0)
        stations, ahead = road.stations[first:], road.line[first:]
        passed = previous._passed(ahead[0]) if previous else None
        if passed is None:
            passed = np.array([-1.0]), ahead[:1] - cmath.rect(1, reference.heading[0])
        passed_along, passed_places = passed
        backward = passed_places[0] - (passed_places[1] if len(passed_places) > 1 else ahead[0])
        far = passed_places[0] + cmath.rect(_FAR, cmath.phase(backward))
        self.stations, self.centre, self.tangent, self._directions = _resampled(
            np.concatenate([(passed_along[0] - _FAR,), passed_along, stations]),
            np.concatenate([(far,), passed_places, ahead]),
            passed_along[0] % 1 - self._behind,
            math.ceil(length) + self._behind + 2,
        )
        self.left, self.right, self.speed = (
            np.interp(self.stations, along, each) for each in (*obs.corridor, reference.speed)
        )

    def locate(self, place: complex, heading: float) -> tuple[float, float, float]:
        """The ego's station, its offset to the left, and its heading relative to the route."""
        near = self.stations[: 2 * self._behind]
        station, across, tangent = _abreast(place, near, self.centre, self.tangent)
        return station, across, math.remainder(heading - cmath.phase(tangent), math.tau)

    def edge_clearance(self, places: Points) -> tuple[FloatArray, Points]:
        """How far within the nearer road edge each place lies [m], and the inward normal."""
        flat = places.ravel()
        if len(flat) * len(self._directions) <= _MOST_PAIRS:
            segments = _nearest_segments(flat, self.centre)
        else:
            from scipy.spatial import KDTree  # It is slow to import, and seldom needed.

            segments = KDTree(rows((self.centre[1:] + self.centre[:-1]) / 2)).query(rows(flat))[1]
        clearance, inward = _edge_clearance(
            flat, segments, self.centre, self._directions, self.left, self.right
        )
        return clearance.reshape(places.shape), inward.reshape(places.shape)

    def _passed(self, start: complex) -> tuple[FloatArray, Points] | None:
        """The stations behind `start`, counted from it, and their places; None if it is off."""
        segment = int(np.abs(self.centre[: 4 * self._behind] - start).argmin())
        segment = min(segment, len(self._directions) - 1)
        local = (start - self.centre[segment]) * self._directions[segment].conjugate()
        along = self.stations - (self.stations[segment] + local.real)
        count = int(along.searchsorted(-1e-3))
        if abs(local) > 1 or count < 2:
            return None
        return along[:count], self.centre[:count]


@compiled
def _resampled(
    known: FloatArray, line: Points, first: float, count: int
) -> tuple[FloatArray, Points, Points, Points]:
    """The stations, their places and tangents, and the direction from each to the next."""
    padded = np.empty(count + 2 * _SMOOTHING, np.complex128)
    for k in range(len(padded)):
        padded[k] = value_at(first + (k - _SMOOTHING), known, line)
    stations, tangent = np.empty(count), np.empty(count, np.complex128)
    directions = np.empty(count, np.complex128)
    for k in range(count):
        stations[k], tangent[k] = first + k, direction_of(padded[k + 2 * _SMOOTHING] - padded[k])
        directions[k] = direction_of(padded[k + _SMOOTHING + 1] - padded[k + _SMOOTHING])
    return stations, padded[_SMOOTHING:-_SMOOTHING], tangent, directions[:-1]


@compiled
def _abreast(
    place: complex, stations: FloatArray, centre: Points, tangent: Points
) -> tuple[float, float, complex]:
    beyond, across, most = np.empty(len(stations)), np.empty(len(stations)), -math.inf
    for k in range(len(stations)):
        local = (place - centre[k]) * tangent[k].conjugate()
        most = max(most, -local.real)
        beyond[k], across[k] = most, local.imag
    station = value_at(0.0, beyond, stations)
    return station, value_at(station, stations, across), value_at(station, stations, tangent)


@compiled
def _nearest_segments(places: Points, centre: Points) -> IntArray:
    """By their middles."""
    segments = np.zeros(len(places), np.int64)
    for index, place in enumerate(places):
        least = math.inf
        for k in range(len(centre) - 1):
            away = centre[k] + centre[k + 1] - (place + place)
            if away.real**2 + away.imag**2 < least:
                least, segments[index] = away.real**2 + away.imag**2, k
    return segments


@compiled
def _edge_clearance(
    places: Points,
    segments: IntArray,
    centre: Points,
    directions: Points,
    left: FloatArray,
    right: FloatArray,
) -> tuple[FloatArray, Points]:
    clearance, inward = np.empty(len(places)), np.empty(len(places), np.complex128)
    for index, k in enumerate(segments):
        local = (places[index] - centre[k]) * directions[k].conjugate()
        foot = min(max(local.real, 0.0), magnitude(centre[k + 1] - centre[k]))
        # A little overhang comes from the segments' being chords; it is no corner to go round.
        if abs(local.real - foot) < 0.3 * abs(local.imag):
            foot = local.real
        away = local - foot + 1e-9j
        side = math.copysign(1.0, away.imag)
        to_left, to_right = left[k] - side * magnitude(away), right[k] + side * magnitude(away)
        clearance[index] = min(to_left, to_right)
        side *= math.copysign(1.0, to_left - to_right)
        inward[index] = side * direction_of(away) * directions[k]
    return clearance, inward
