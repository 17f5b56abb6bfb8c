"""The corridor in the Frenet frame: at each station, the lateral interval a keep-out blocks."""

from typing import NamedTuple, Protocol, Self

import numpy as np

from dro_edl_controllers.geometry import Points
from dro_edl_controllers.interface import Task
from dro_edl_controllers.planning.reference_line import ReferenceLine
from dro_edl_controllers.safety.keepout import Hull
from dro_edl_perception.arrays import FloatArray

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
    distance = np.abs(stations.centre - keepout.centre)
    # Where the route doubles back, the normals of its other legs point at the keep-out too.
    near = np.flatnonzero(distance <= distance.min() + keepout.reach)
    normals, supports = keepout.hull
    facing = normals.conj()[:, None]
    tangent = facing * stations.tangent[near]
    room = (supports - depth)[:, None] - (facing * stations.centre[near]).real
    if arm := keepout.cover[-1].real:
        room += arm * np.abs(tangent.real)
    rise = 1e-12 - tangent.imag
    crossing = room / rise
    high = np.where(rise > 0, crossing, UNBOUNDED).min(axis=0)
    low = np.where(rise < 0, crossing, -UNBOUNDED).max(axis=0)
    blocked = np.maximum(low, stations.lowest[near]) < np.minimum(high, stations.highest[near])
    if not blocked.any():
        return None
    index = near[blocked]
    lows, highs = np.full(len(distance), UNBOUNDED), np.full(len(distance), -UNBOUNDED)
    lows[index], highs[index] = low[blocked], high[blocked]
    return BlockedInterval(lows, highs, stations.ahead[index[0]], stations.ahead[index[-1]])
