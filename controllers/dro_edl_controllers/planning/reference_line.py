"""The reference line of the Frenet frame: the route near the ego, at stations a metre apart."""

import cmath
import math

import numpy as np

from dro_edl_controllers.geometry import Points, rows, unit
from dro_edl_controllers.interface import Task
from dro_edl_controllers.observation import Observation
from dro_edl_controllers.prediction import RoadPredictor
from dro_edl_perception.arrays import FloatArray, IntArray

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
        reference, corridor, along = obs.reference, obs.corridor, road.preview_stations
        onward = slice(road.stations.searchsorted(0), None)
        ahead = road.line[onward]
        passed = previous._passed(ahead[0]) if previous else None
        if passed is None:
            passed = np.array([-1.0]), ahead[:1] - cmath.rect(1, reference.heading[0])
        passed_along, passed_places = passed
        backward = passed_places[0] - (passed_places[1] if len(passed_places) > 1 else ahead[0])
        known_along = np.concatenate([passed_along[:1] - _FAR, passed_along, road.stations[onward]])
        known_places = np.concatenate(
            [passed_places[:1] + cmath.rect(_FAR, cmath.phase(backward)), passed_places, ahead]
        )
        padded = passed_along[0] % 1 + np.arange(
            -self._behind - _SMOOTHING, length + _SMOOTHING + 2
        )
        places = np.interp(padded, known_along, known_places)
        self.stations: FloatArray = padded[_SMOOTHING:-_SMOOTHING]
        self.centre: Points = places[_SMOOTHING:-_SMOOTHING]
        _, self.tangent = unit(places[2 * _SMOOTHING :] - places[: -2 * _SMOOTHING])
        self.left: FloatArray = np.interp(self.stations, along, corridor.left)
        self.right: FloatArray = np.interp(self.stations, along, corridor.right)
        self.speed: FloatArray = np.interp(self.stations, along, reference.speed)
        self._lengths, self._directions = unit(self.centre[1:] - self.centre[:-1])
        self._origin = ahead[0]
        middles = (self.centre[1:] + self.centre[:-1]) / 2 - self._origin
        self._middles, self._half_squares = rows(middles).T, np.abs(middles) ** 2 / 2

    def locate(self, place: complex, heading: float) -> tuple[float, float, float]:
        """The ego's station, its offset to the left, and its heading relative to the route."""
        near = slice(2 * self._behind)
        local = (place - self.centre[near]) * self.tangent[near].conj()
        station = np.interp(0.0, np.maximum.accumulate(-local.real), self.stations[near])
        across = np.interp(station, self.stations[near], local.imag)
        tangent = np.interp(station, self.stations[near], self.tangent[near])
        return station, across, math.remainder(heading - cmath.phase(tangent), math.tau)

    def edge_clearance(self, places: Points) -> tuple[FloatArray, Points]:
        """How far within the nearer road edge each place lies [m], and the inward normal."""
        segment, _, away = self._nearest(places.ravel())
        distance, direction = unit(away + 1e-9j)
        side = np.copysign(1.0, direction.imag)
        left, right = self.left[segment], self.right[segment]
        to_left, to_right = left - side * distance, right + side * distance
        inward = np.copysign(1.0, to_left - to_right) * side * direction * self._directions[segment]
        return np.minimum(to_left, to_right).reshape(places.shape), inward.reshape(places.shape)

    def _nearest(self, places: Points) -> tuple[IntArray, FloatArray, Points]:
        """The nearest segment, the foot's distance along it, and the offset in its frame."""
        offsets = rows(places - self._origin)
        if len(places) * len(self._lengths) <= _MOST_PAIRS:
            segment = (offsets @ self._middles - self._half_squares).argmax(axis=1)
        else:
            from scipy.spatial import KDTree  # It is slow to import, and seldom needed.

            segment = KDTree(self._middles.T).query(offsets)[1]
        local = (places - self.centre[segment]) * self._directions[segment].conj()
        foot = np.minimum(np.maximum(local.real, 0), self._lengths[segment])
        # A little overhang comes from the segments' being chords; it is no corner to go round.
        foot = np.where(np.abs(local.real - foot) < 0.3 * np.abs(local.imag), local.real, foot)
        return segment, foot, local - foot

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
