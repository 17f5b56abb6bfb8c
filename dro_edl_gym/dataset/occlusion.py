"""KITTI's occlusion level, measured on the scan so that it works on every backend."""

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.box import Box

VISIBLE, PARTLY_HIDDEN, LARGELY_HIDDEN, UNKNOWN = range(4)
_RANGE_NOISE = 0.15  # [m] that a return on the object itself may fall short of its box


def occlusion_level(box: Box, points: FloatArray) -> int:
    """From the share of the LiDAR's rays towards `box` that end before they reach it.

    Below 5% is visible, and below 50% partly hidden. `points` (N, 3) are the scan's returns.
    """
    # Most rays miss even the sphere around the box, which is much cheaper to find out.
    distances = np.sqrt(np.einsum("ij,ij->i", points, points))
    tangent_squared = box.centre @ box.centre - box.half_size @ box.half_size
    if tangent_squared > 0:
        near = points @ box.centre > distances * np.sqrt(tangent_squared)
        points, distances = points[near], distances[near]
    origin = box.local(np.zeros((1, 3)))
    with np.errstate(divide="ignore", invalid="ignore"):
        directions = (box.local(points) - origin) / distances[:, None]
        sides = np.array([-box.half_size - origin, box.half_size - origin]) / directions
    enters, leaves = sides.min(axis=0).max(axis=1), sides.max(axis=0).min(axis=1)
    towards = (enters < leaves) & (leaves > 0)
    if not towards.any():
        return UNKNOWN
    hidden = np.mean(distances[towards] < enters[towards] - _RANGE_NOISE)
    return VISIBLE if hidden < 0.05 else PARTLY_HIDDEN if hidden < 0.5 else LARGELY_HIDDEN
