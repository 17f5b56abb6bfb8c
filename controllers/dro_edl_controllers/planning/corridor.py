"""Lines across the road, and the stretch of each that a keep-out shuts."""

from typing import NamedTuple, Protocol

import numpy as np

from dro_edl_controllers.geometry import Points
from dro_edl_controllers.safety.keepout import Hull
from dro_edl_perception.arrays import FloatArray

OPEN = 1e9  # [m]: an offset that binds nothing


class FrenetStations(NamedTuple):
    """One line through each of the guide's stations ahead of the ego. Offsets count to the left."""

    ahead: FloatArray
    """Metres along the route from the ego."""
    centre: Points
    tangent: Points
    lowest: FloatArray
    """The ego's centre stays on the road from this offset up to `highest`."""
    highest: FloatArray


class BlockedInterval(NamedTuple):
    """A keep-out shuts each rib from `low` to `high`, which are ±OPEN where it shuts nothing."""

    low: FloatArray
    high: FloatArray
    entry: float
    """`ahead` at the first rib that it shuts; `exit` is that at the last."""
    exit: float


class Outlined(Protocol):
    """What the way round needs of a keep-out."""

    @property
    def centre(self) -> complex: ...
    @property
    def reach(self) -> float: ...
    @property
    def hull(self) -> Hull: ...
    @property
    def cover(self) -> Points: ...


def blocked_interval(
    keepout: Outlined, depth: float, ribs: FrenetStations
) -> BlockedInterval | None:
    """Where the centre of an ego that faces along the route may not be, if anywhere on the road.

    The keep-out is shrunk by `depth`, which is how far within it the ego already is.
    """
    distance = np.abs(ribs.centre - keepout.centre)
    # Where the route doubles back, ribs of its other legs point at the keep-out too.
    near = np.flatnonzero(distance <= distance.min() + keepout.reach)
    normals, supports = keepout.hull
    facing = normals.conj()[:, None]
    tangent = facing * ribs.tangent[near]
    room = (supports - depth)[:, None] - (facing * ribs.centre[near]).real
    if arm := keepout.cover[-1].real:
        room += arm * np.abs(tangent.real)
    rise = 1e-12 - tangent.imag
    crossing = room / rise
    high = np.where(rise > 0, crossing, OPEN).min(axis=0)
    low = np.where(rise < 0, crossing, -OPEN).max(axis=0)
    shut = np.maximum(low, ribs.lowest[near]) < np.minimum(high, ribs.highest[near])
    if not shut.any():
        return None
    index = near[shut]
    lows, highs = np.full(len(distance), OPEN), np.full(len(distance), -OPEN)
    lows[index], highs[index] = low[shut], high[shut]
    return BlockedInterval(lows, highs, ribs.ahead[index[0]], ribs.ahead[index[-1]])
