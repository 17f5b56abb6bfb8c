"""How far the surrogate's scan reaches on each bearing."""

import math

import numpy as np

from dro_edl_gym.surrogate.inputs import (
    FIRST,
    HALF_LENGTH,
    HALF_WIDTH,
    HEADING,
    LAST,
    RANGE,
    Viewpoint,
    X,
    Y,
)
from dro_edl_gym.surrogate.layout import GROUP_EDGES
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import inlined, nonallocating
from dro_edl_perception.lidar.scan import MAX_RANGE
from dro_edl_perception.lidar.visibility import EDGES, OWN, SECTORS

_SECTOR = math.tau / SECTORS
_MIDDLES = EDGES[:-1] * np.exp(0.5j * _SECTOR)


@nonallocating
def fill_reach(
    reach: FloatArray, free: FloatArray, half_field: float, rows: FloatArray, at: Viewpoint
) -> None:
    """As `FreeSpace.reach`: each group's `free` range [m], cut short by the surveyed actors."""
    reach[:], group = OWN, 0
    first, last = _sectors(at.heading - half_field, at.heading + half_field)
    for sector in range(first, last + 1):
        bearing = (sector + 0.5) * _SECTOR - at.heading
        while group < len(GROUP_EDGES) and bearing > GROUP_EDGES[group]:
            group += 1
        reach[sector % SECTORS] = max(free[group], OWN)
    for row in rows:
        if row[RANGE] >= MAX_RANGE:
            continue
        turn = complex(math.cos(row[HEADING]), -math.sin(row[HEADING]))
        eye = complex(at.x - row[X], at.y - row[Y]) * turn
        first, last = _sectors(at.heading + row[FIRST], at.heading + row[LAST])
        for sector in range(first, last + 1):
            ray = _MIDDLES[sector % SECTORS] * turn
            # A sector that only grazes the box ends about at its corner.
            along = _entry(eye.real, ray.real, row[HALF_LENGTH])
            entry = max(along, _entry(eye.imag, ray.imag, row[HALF_WIDTH]), OWN)
            entry = min(entry, row[RANGE] + row[HALF_LENGTH])
            reach[sector % SECTORS] = min(reach[sector % SECTORS], entry)


@inlined
def _sectors(first: float, last: float) -> tuple[int, int]:
    return math.floor(first / _SECTOR), math.floor(last / _SECTOR)


@inlined
def _entry(start: float, rate: float, half: float) -> float:
    """After which distance a ray is first between ±`half`. It is 0 if it never is."""
    outside = abs(start) - half
    return outside / abs(rate) if outside > 0 and start * rate < 0 else 0.0
