"""The corridor in the Frenet frame: at each station, the lateral interval a keep-out blocks."""

from typing import NamedTuple, Protocol, Self

import numpy as np

from dro_edl_controllers.geometry import Points
from dro_edl_controllers.interface import Task
from dro_edl_controllers.planning.reference_line import ReferenceLine
from dro_edl_controllers.polyline import magnitude
from dro_edl_controllers.safety.keepout import Hull
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled

UNBOUNDED = 1e9  # [m]: an offset that binds nothing


class FrenetStations(NamedTuple):
    """The reference line's stations ahead of the ego. Lateral offsets count to the left [m]."""

    ahead: FloatArray
    """Metres along the route from the ego."""
    centre: Points
    tangent: Points
    lowest: FloatArray
    """The ego's centre stays on the road from this offset up to `highest`."""
    highest: FloatArray

    @classmethod
    def beyond(cls, station: float, line: ReferenceLine, task: Task) -> Self:
        """For an ego at `station`."""
        ahead = slice(line.stations.searchsorted(station + 0.25), None)
        return cls(
            line.stations[ahead] - station,
            line.centre[ahead],
            line.tangent[ahead],
            task.half_width - line.right[ahead],
            line.left[ahead] - task.half_width,
        )


class BlockedInterval(NamedTuple):
    """A keep-out blocks each station from `low` to `high`, which are ±UNBOUNDED at free ones."""

    low: FloatArray
    high: FloatArray
    entry: float
    """`ahead` at the first station that it blocks; `exit` is that at the last."""
    exit: float


class ConvexRegion(Protocol):
    """What the planner needs of a keep-out. `Keepout` describes the members."""

    @property
    def centre(self) -> complex: ...
    @property
    def reach(self) -> float: ...
    @property
    def hull(self) -> Hull: ...
    @property
    def cover(self) -> Points: ...


def blocked_interval(
    keepout: ConvexRegion, depth: float, stations: FrenetStations
) -> BlockedInterval | None:
    """Where the centre of an ego that faces along the route may not be, if anywhere on the road.

    The keep-out is shrunk by `depth`, which is how far within it the ego already is.
    """
    normals, supports = keepout.hull
    centre, reach, arm = complex(keepout.centre), float(keepout.reach), keepout.cover[-1].real
    road = stations.centre, stations.tangent, stations.lowest, stations.highest
    low, high, first, last = _blocked(centre, reach, arm, normals, supports - depth, *road)
    if first < 0:
        return None
    return BlockedInterval(low, high, stations.ahead[first], stations.ahead[last])


@compiled
def _blocked(
    centre: complex,
    reach: float,
    arm: float,
    normals: Points,
    supports: FloatArray,
    places: Points,
    tangents: Points,
    lowest: FloatArray,
    highest: FloatArray,
) -> tuple[FloatArray, FloatArray, int, int]:
    """The intervals, and the first and last station that has one, or −1."""
    lows, highs = np.empty(len(places)), np.empty(len(places))
    first, last, nearest = -1, -1, np.inf
    for place in places:
        nearest = min(nearest, magnitude(place - centre))
    for k, place in enumerate(places):
        lows[k], highs[k] = UNBOUNDED, -UNBOUNDED
        # Where the route doubles back, the normals of its other legs point at the keep-out too.
        if magnitude(place - centre) > nearest + reach:
            continue
        low, high = -UNBOUNDED, UNBOUNDED
        for face, normal in enumerate(normals):
            tangent = normal.conjugate() * tangents[k]
            room = supports[face] - (normal.conjugate() * place).real + arm * abs(tangent.real)
            rise = 1e-12 - tangent.imag
            if rise > 0:
                high = min(high, room / rise)
            elif rise < 0:
                low = max(low, room / rise)
        if max(low, lowest[k]) < min(high, highest[k]):
            lows[k], highs[k], last = low, high, k
            first = k if first < 0 else first
    return lows, highs, first, last
