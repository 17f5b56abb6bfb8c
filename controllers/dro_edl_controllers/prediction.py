"""Prediction of traffic: constant velocity in the Frenet frame of the route, or else straight."""

import cmath
import math

import numpy as np

from dro_edl_controllers.geometry import Points, unit
from dro_edl_controllers.observation import Observation
from dro_edl_controllers.polyline import arc_lengths, direction_of, magnitude, value_at
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled
from dro_edl_perception.lanes import follows_the_road

_FAR = 1e4  # [m]
_NO_ROAD = np.empty((0, 2))
_ROWS_BEHIND = 16  # of `road`, at most; a route that loops may pass the ego again further on
_MAX_MISMATCH = 2.0  # [m] between `road` and `reference`
_CHORD = 2.5  # [m] on either side of a place, over which the direction is taken


class RoadPredictor:
    """The route as far as it is known, and where an obstacle on it will be.

    It is `reference`, with the rows of `road` before and after it, and then straight on. Stations
    count from the first reference row. A `road` that does not fit `reference` is ignored.
    """

    def __init__(self, obs: Observation) -> None:
        reference = np.array(obs.raw["reference"], float, order="C")
        road = np.array(obs.raw.get("road", _NO_ROAD), float, order="C")
        if road.ndim != 2 or road.shape[1] < 2:  # Compiled code checks no index.
            road = _NO_ROAD
        self.preview_stations, self.stations, self.line = _known_route(reference, road)
        """`preview_stations` are the reference rows'."""

    def locate(self, place: complex) -> tuple[float, float, complex]:
        """The nearest station, the offset to its left, and the route's direction there."""
        return _locate(complex(place), self.stations, self.line)

    def predict(
        self, place: complex, velocity: complex, times: FloatArray
    ) -> tuple[Points, Points]:
        """How far a body has moved and turned by each of `times`, which start at 0.

        One that drives along the road keeps its speed along and across it. Others go straight.
        """
        station, offset, direction = self.locate(place)
        own = velocity / direction
        if not follows_the_road(own, offset):
            return velocity * times, np.ones(len(times), complex)
        places, directions = _along_lane(station, offset, own, times, self.stations, self.line)
        return places - places[0], directions / direction

    def frames(self, stations: FloatArray) -> tuple[Points, Points]:
        """The route's place and direction at each station."""
        behind, here, ahead = (
            np.asarray(np.interp(stations + shift, self.stations, self.line))
            for shift in (-_CHORD, 0.0, _CHORD)
        )
        return here, unit(ahead - behind)[1]


@compiled
def _known_route(reference: FloatArray, rows: FloatArray) -> tuple[FloatArray, FloatArray, Points]:
    ahead = _places(reference)
    preview, road = arc_lengths(ahead), _places(rows)
    along = _fitted(road, ahead, preview[-1])
    size = len(ahead) + len(along) + 2
    stations, line, count = np.empty(size), np.empty(size, np.complex128), 1
    for k in range(len(along)):
        if along[k] < -1:
            stations[count], line[count], count = along[k], road[k], count + 1
    for k in range(len(ahead)):
        stations[count], line[count], count = preview[k], ahead[k], count + 1
    onward = reference[-1, 2]
    for k in range(len(along)):
        if along[k] > preview[-1] + 1:
            onward = cmath.phase(road[k] - line[count - 1])
            stations[count], line[count], count = along[k], road[k], count + 1
    stations[0], line[0] = -_FAR, line[1] - cmath.rect(_FAR + stations[1], reference[0, 2])
    stations[count] = stations[count - 1] + _FAR
    line[count] = line[count - 1] + cmath.rect(_FAR, onward)
    return preview, stations[: count + 1], line[: count + 1]


@compiled
def _places(rows: FloatArray) -> Points:
    places = np.empty(len(rows), np.complex128)
    for k in range(len(rows)):
        places[k] = complex(rows[k, 0], rows[k, 1])
    return places


@compiled
def _fitted(road: Points, ahead: Points, length: float) -> FloatArray:
    """The road's stations if it passes both ends of the preview, and else none."""
    along, index = arc_lengths(road), 0
    if len(road) < 2 or not along[-1] < math.inf:
        return along[:0]
    for k in range(min(len(road) - 1, _ROWS_BEHIND)):
        if magnitude(road[k] - ahead[0]) < magnitude(road[index] - ahead[0]):
            index = k
    direction = direction_of(road[index + 1] - road[max(index - 1, 0)])
    origin = along[index] + ((ahead[0] - road[index]) * direction.conjugate()).real
    for k in range(len(along)):
        along[k] -= origin
    starts = magnitude(value_at(0.0, along, road) - ahead[0]) < _MAX_MISMATCH
    ends = magnitude(value_at(length, along, road) - ahead[-1]) < _MAX_MISMATCH
    return along if starts and (ends or along[-1] < length) else along[:0]


@compiled
def _direction(station: float, stations: FloatArray, line: Points) -> complex:
    ahead = value_at(station + _CHORD, stations, line)
    return direction_of(ahead - value_at(station - _CHORD, stations, line))


@compiled
def _locate(place: complex, stations: FloatArray, line: Points) -> tuple[float, float, complex]:
    station, offset = 0.0, math.inf
    for k in range(len(line) - 1):
        segment = line[k + 1] - line[k]
        local = (place - line[k]) * direction_of(segment).conjugate()
        foot = min(max(local.real, 0.0), magnitude(segment))
        distance = magnitude(local - foot)
        if distance < abs(offset):
            station, offset = stations[k] + foot, math.copysign(distance, local.imag)
    return station, offset, _direction(station, stations, line)


@compiled
def _along_lane(
    station: float,
    offset: float,
    own: complex,
    times: FloatArray,
    stations: FloatArray,
    line: Points,
) -> tuple[Points, Points]:
    """The places and the road's directions, for a body whose velocity in its frame is `own`."""
    count = len(times)
    passed, lane = np.empty(count), np.empty(count, np.complex128)
    for k in range(count):
        passed[k] = at = station + 2 * own.real * times[k]  # Inside a bend, it passes more.
        lane[k] = value_at(at, stations, line) + 1j * offset * _direction(at, stations, line)
    arc = arc_lengths(lane)
    places, directions = np.empty(count, np.complex128), np.empty(count, np.complex128)
    for k in range(count):
        at = value_at(abs(own.real) * times[k], arc, passed)
        directions[k] = _direction(at, stations, line)
        across = offset + own.imag * times[k]
        places[k] = value_at(at, stations, line) + 1j * across * directions[k]
    return places, directions
