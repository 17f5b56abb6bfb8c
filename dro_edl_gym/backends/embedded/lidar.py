"""A spinning LiDAR after KITTI's Velodyne HDL-64E. A scan is taken in one instant."""

import numpy as np

from dro_edl_gym.backends.embedded.meshes.materials import LOSS, REFLECTANCE
from dro_edl_gym.backends.embedded.rays import Rays
from dro_edl_gym.backends.embedded.world import Hits
from dro_edl_gym.sensors.rig import (
    FAINTEST_ECHO,
    MAX_RANGE,
    MIN_RANGE,
    RANGE_NOISE,
    hdl_64_elevations,
)
from dro_edl_gym.world.scene import Lidar
from dro_edl_perception.arrays import FloatArray, IntArray
from dro_edl_perception.compiled import compiled

INTENSITY_NOISE = 0.03


class SpinningLidar:
    """Turns the rays' hits into a point cloud, with drop-outs and noise."""

    def __init__(self, lidar: Lidar) -> None:
        elevations = hdl_64_elevations(lidar.beams)
        azimuths = np.radians(lidar.fov_deg) * (
            0.5 - (np.arange(lidar.columns) + 0.5) / lidar.columns
        )
        ahead = np.column_stack([np.cos(azimuths), np.sin(azimuths)])
        self.rays = Rays(np.array([0.0, 0.0, lidar.height]), ahead, np.tan(elevations))
        """In the ego's frame: the top beam first, each from left to right."""
        self._level = np.cos(elevations).astype(np.float32)
        self._units = self.rays.directions() * self._level[:, None, None]
        self._draws = np.empty((3, lidar.beams, lidar.columns), np.float32)

    def scan(self, hits: Hits, rng: np.random.Generator) -> FloatArray:
        """(N, 4) float32: x, y, z and intensity of each return, in the LiDAR's frame."""
        rng.random(out=self._draws[0], dtype=np.float32)
        rng.standard_normal(out=self._draws[1:], dtype=np.float32)
        surfaces, rays = (hits.normals, hits.materials), (hits.rays.ahead, hits.rays.rise)
        return _returns(
            hits.depth, hits.face, *surfaces, *rays, self._level, self._units, self._draws
        )


@compiled
def _returns(
    depths: FloatArray,
    faces: IntArray,
    normals: FloatArray,
    materials: FloatArray,
    ahead: FloatArray,
    rise: FloatArray,
    level: FloatArray,
    units: FloatArray,
    draws: FloatArray,
) -> FloatArray:
    """`draws` has a uniform number and two normal ones for each ray."""
    points, count = np.empty((faces.size, 4), np.float32), 0
    for row in range(len(rise)):
        for column in range(len(ahead)):
            face, distance = faces[row, column], depths[row, column] / level[row]
            if face < 0:
                continue
            facing = normals[face, 0] * ahead[column, 0] + normals[face, 1] * ahead[column, 1]
            incidence = abs(facing + normals[face, 2] * rise[row]) * level[row]
            reflectance = materials[face, REFLECTANCE]
            echo = (reflectance * incidence / FAINTEST_ECHO) ** 2
            chance = (1 - materials[face, LOSS]) * echo / (echo + max(distance, MIN_RANGE) ** 4)
            distance += np.float32(RANGE_NOISE) * draws[1, row, column]
            if draws[0, row, column] < chance and MIN_RANGE <= distance <= MAX_RANGE:
                for axis in range(3):
                    points[count, axis] = units[row, column, axis] * distance
                # The sensor calibrates its intensity for range, but it cannot for incidence.
                noise = INTENSITY_NOISE * draws[2, row, column]
                intensity = reflectance * (0.5 + 0.5 * incidence) + noise
                points[count, 3] = min(max(intensity, 0.0), 1.0)
                count += 1
    return points[:count]
