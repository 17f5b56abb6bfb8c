"""Moving keep-outs on the road laid straight: metres ahead of the ego, plus i times the offset.

The way round looks further ahead than the constraint does. Over that time, a vehicle that drifts a
little across the road is taken to keep its lane.
"""

from typing import NamedTuple

import numpy as np

from dro_edl_controllers.plane import Points
from dro_edl_controllers.roadway import Roadway
from dro_edl_controllers.safety.keepout import Hull
from dro_edl_controllers.safety.moving import Moving
from dro_edl_controllers.way.ribs import Ribs, Span, span_of
from dro_edl_perception.arrays import FloatArray

_WEAVING = 0.35  # [m/s] across the road, up to which a vehicle is keeping its lane
_DRIVING = 1.0  # [m/s] along the road, from which that holds
_WEAVE = 2.0  # [s] for which it is taken to go on
_EARLY_AND_LATE = (-0.7, 0.0, 0.7)  # [s]


class Mover(NamedTuple):
    centre: complex
    reach: float
    hull: Hull
    cover: Points
    velocity: complex

    @classmethod
    def of(cls, keepout: Moving, roadway: Roadway, station: float) -> "Mover":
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

    def span(self, ribs: Ribs, times: FloatArray) -> Span | None:
        """What it shuts of each rib about when the ego gets there."""
        straight = ribs._replace(tangent=np.ones(len(times), complex))
        places = (
            ribs.ahead - self.velocity * np.maximum(times + lag, 0) for lag in _EARLY_AND_LATE
        )
        spans = [span for at in places if (span := span_of(self, 0, straight._replace(centre=at)))]
        if not spans:
            return None
        low, high, entry, exit_ = zip(*spans, strict=True)
        return Span(np.min(low, axis=0), np.max(high, axis=0), min(entry), max(exit_))
