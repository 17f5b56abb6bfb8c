"""A LiDAR's rays, to tell which beam a return is from and which rays gave none."""

import numpy as np

from dro_edl_gym.world.scene import Lidar
from dro_edl_perception.arrays import FloatArray, IntArray


def ranges(points: FloatArray) -> FloatArray:
    """From the LiDAR to each return [m]."""
    x, y, z = points[:, 0], points[:, 1], points[:, 2]
    distance: FloatArray = np.maximum(np.sqrt(x * x + y * y + z * z), np.float32(1e-3))
    return distance


class ScanGrid:
    """`elevations` are the beams', from the top down [rad]."""

    def __init__(self, lidar: Lidar, elevations: FloatArray) -> None:
        self._columns, self._field = lidar.columns, float(np.radians(lidar.fov_deg))
        self._sines, self._cosines = np.sin(elevations), np.cos(elevations)
        self._between = (-(self._sines[1:] + self._sines[:-1]) / 2).astype(np.float32)

    def beams(self, points: FloatArray) -> IntArray:
        """The beam that is nearest to each return."""
        return self._between.searchsorted(-points[:, 2] / ranges(points))

    def empty_rays(self, points: FloatArray) -> FloatArray:
        """(N, 3): the unit directions in which there is no return."""
        share = 0.5 - np.arctan2(points[:, 1], points[:, 0]) / self._field
        column = (share * self._columns).astype(np.intp).clip(0, self._columns - 1)
        empty = np.ones((len(self._sines), self._columns), np.bool_)
        empty[self.beams(points), column] = False
        beam, column = empty.nonzero()
        azimuth, level = self._field * (0.5 - (column + 0.5) / self._columns), self._cosines[beam]
        units = [level * np.cos(azimuth), level * np.sin(azimuth), self._sines[beam]]
        return np.stack(units, axis=1, dtype=np.float32)
