"""Fog, rain or snow in a recorded image, whose only depths are those of its scan."""

import numpy as np
from scipy import ndimage

from dro_edl_gym.sensors.rig import MAX_RANGE, ranges
from dro_edl_perception import SensorFrame
from dro_edl_perception.arrays import Image

_CELLS = 300  # across the image, in which depth is completed
_BLUR = 1.5  # [cells]
_AIRLIGHT = 0.95  # the quantile of the image's grey levels that the haze takes


def hazy(frame: SensorFrame, extinction: float) -> Image:
    """The image under Koschmieder's law, at `extinction` [1/m].

    A pixel takes the range of the nearest return in the image.
    """
    height, width, _ = frame.image.shape
    cell = max(width // _CELLS, 1)
    pixels, depths = frame.calibration.project(frame.points[:, :3])
    seen = (depths > 0) & ((pixels >= 0) & (pixels < (width, height))).all(axis=1)
    columns, rows = (pixels[seen] // cell).astype(int).T
    distance = np.full((-(-height // cell), -(-width // cell)), np.inf)
    np.minimum.at(distance, (rows, columns), ranges(frame.points[seen]))
    if seen.any():
        nearest = ndimage.distance_transform_edt(
            np.isinf(distance), return_distances=False, return_indices=True
        )
        distance = distance[tuple(nearest)]
    clear = ndimage.gaussian_filter(np.exp(-extinction * distance.clip(0, MAX_RANGE)), _BLUR)
    clear = clear.repeat(cell, axis=0).repeat(cell, axis=1)[:height, :width, None]
    airlight = np.quantile(frame.image[::4, ::4].mean(axis=2), _AIRLIGHT)
    return np.asarray(clear * frame.image + (1 - clear) * airlight + 0.5, np.uint8)
