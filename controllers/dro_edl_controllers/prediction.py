"""Prediction of traffic: constant velocity in the Frenet frame of the route, or else straight."""

import cmath
from functools import cached_property

import numpy as np

from dro_edl_controllers.geometry import Points, points, unit
from dro_edl_controllers.observation import Observation
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.lanes import follows_the_road

_FAR = 1e4  # [m]
_ROWS_BEHIND = 16  # of `road`, at most; a route that loops may pass the ego again further on
_MAX_MISMATCH = 2.0  # [m] between `road` and `reference`
_CHORD = 2.5  # [m] on either side of a place, over which the direction is taken


class RoadPredictor:
    """The route as far as it is known, and where an obstacle on it will be.

    It is `reference`, with the rows of `road` before and after it, and then straight on. Stations
    count from the first reference row. A `road` that does not fit `reference` is ignored.
    """

    def __init__(self, obs: Observation) -> None:
        reference = obs.reference
        ahead = reference.x + 1j * reference.y
        self.preview_stations = _arc(ahead)
        """The reference rows' stations."""
        stations, line = self.preview_stations, ahead
        first, last = (cmath.rect(1, reference.heading[row]) for row in (0, -1))
        if "road" in obs.raw and (fitted := _fitted(obs.road, ahead, stations[-1])):
            along, road = fitted
            before, after = along < -1, along > stations[-1] + 1
            stations = np.concatenate([along[before], stations, along[after]])
            line = np.concatenate([road[before], ahead, road[after]])
            if after.any():
                last = cmath.rect(1, cmath.phase(line[-1] - line[-2]))
        self.stations: FloatArray = np.concatenate([[-_FAR], stations, stations[-1:] + _FAR])
        self.line: Points = np.concatenate(
            [line[:1] - (_FAR + stations[0]) * first, line, line[-1:] + _FAR * last]
        )

    def locate(self, place: complex) -> tuple[float, float, complex]:
        """The nearest station, the offset to its left, and the route's direction there."""
        lengths, directions = self._segments
        local = (place - self.line[:-1]) * directions.conj()
        foot = np.minimum(np.maximum(local.real, 0), lengths)
        distances = np.abs(local - foot)
        index = distances.argmin()
        station = float(self.stations[index] + foot[index])
        offset = float(np.copysign(distances[index], local[index].imag))
        return station, offset, complex(self._direction(np.array([station]))[0])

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
        stations = station + 2 * own.real * times  # On the inside of a bend, it passes more.
        lane = self._at(stations) + 1j * offset * self._direction(stations)
        stations = np.interp(abs(own.real) * times, _arc(lane), stations)
        directions = self._direction(stations)
        places = self._at(stations) + 1j * (offset + own.imag * times) * directions
        return places - places[0], directions / direction

    def frames(self, stations: FloatArray) -> tuple[Points, Points]:
        """The route's place and direction at each station."""
        return self._at(stations), self._direction(stations)

    @cached_property
    def _segments(self) -> tuple[FloatArray, Points]:
        return unit(self.line[1:] - self.line[:-1])

    def _at(self, stations: FloatArray) -> Points:
        return np.asarray(np.interp(stations, self.stations, self.line))

    def _direction(self, stations: FloatArray) -> Points:
        return unit(self._at(stations + _CHORD) - self._at(stations - _CHORD))[1]


def _arc(line: Points) -> FloatArray:
    arc = np.zeros(len(line))
    np.abs(line[1:] - line[:-1]).cumsum(out=arc[1:])
    return arc


def _fitted(rows: FloatArray, ahead: Points, length: float) -> tuple[FloatArray, Points] | None:
    """The road's stations and places, if it passes both ends of the preview."""
    if len(rows) < 2 or not np.abs(rows).max() < np.inf:
        return None
    road = points(rows)
    along, early = _arc(road), road[:-1][:_ROWS_BEHIND]
    index = np.abs(early - ahead[0]).argmin()
    direction = cmath.rect(1, cmath.phase(road[index + 1] - road[max(index - 1, 0)]))
    along -= along[index] + ((ahead[0] - road[index]) / direction).real
    mismatch = np.abs(np.interp((0, length), along, road) - ahead[[0, -1]])
    fits = mismatch[0] < _MAX_MISMATCH and (mismatch[1] < _MAX_MISMATCH or along[-1] < length)
    return (along, road) if fits else None
