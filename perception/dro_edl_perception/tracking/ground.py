"""Which of a scan's returns are of something that stands on the ground."""

import numpy as np
from scipy import ndimage

from dro_edl_perception.arrays import BoolArray, FloatArray

_SECTOR = np.radians(1.0)
_STEEPEST = 0.2  # The ground's slope, with the vehicle's pitch.
_DEEPEST_PIT = 0.2  # [m]; a return that lies further below all round it is a reflection
_LOWEST, _HIGHEST = 0.3, 2.2  # [m] above the ground: over a kerb, and under a branch
_AROUND = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)


def raised(ranges: FloatArray, bearings: FloatArray, heights: FloatArray) -> BoolArray:
    """Along each sector, the ground is the highest line of gentle slope under all returns."""
    sectors = ((bearings - bearings.min()) / _SECTOR).astype(np.intp)
    rings = ranges.astype(np.intp)
    lowest = np.full((sectors.max() + 1, rings.max() + 1), np.inf, heights.dtype)
    cells = sectors * lowest.shape[1] + rings
    np.minimum.at(lowest.reshape(-1), cells, heights)
    around = ndimage.minimum_filter(lowest, footprint=_AROUND, mode="constant", cval=np.inf)
    lowest = np.where(np.isfinite(around), np.maximum(lowest, around - _DEEPEST_PIT), lowest)
    rise = _STEEPEST * np.arange(lowest.shape[1])
    outwards = np.minimum.accumulate(lowest - rise, axis=1) + rise
    inwards = np.minimum.accumulate((lowest + rise)[:, ::-1], axis=1)[:, ::-1] - rise
    above = heights - np.minimum(outwards, inwards).take(cells)
    return np.asarray((above > _LOWEST) & (above < _HIGHEST))
