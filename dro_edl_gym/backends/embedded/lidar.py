"""A spinning LiDAR after KITTI's Velodyne HDL-64E. A scan is taken in one instant."""

import numpy as np

from dro_edl_gym.backends.embedded.meshes.materials import LOSS, REFLECTANCE
from dro_edl_gym.backends.embedded.rays import Rays
from dro_edl_gym.backends.embedded.world import Hits
from dro_edl_gym.world.scene import Lidar
from dro_edl_perception.arrays import FloatArray

MIN_RANGE, MAX_RANGE = 0.9, 120.0  # [m]
RANGE_NOISE = 0.02  # [m], one standard deviation
INTENSITY_NOISE = 0.03
ELEVATIONS_DEG = (2.0, -24.8)  # of the top and the bottom beam

# The upper half of the beams is packed more densely than the lower.
_BLOCK_ENDS = (0.0, 31 / 63, 32 / 63, 1.0)
_BLOCK_ELEVATIONS_DEG = (ELEVATIONS_DEG[0], -8.33, -8.83, ELEVATIONS_DEG[1])
# Half of the echoes are lost where reflectance · cos(incidence) / range² falls to this. Asphalt
# then fades at about 50 m, while a car's paint lasts to 100 m and more.
_FAINTEST = 6e-6


class SpinningLidar:
    """Turns the rays' hits into a point cloud, with drop-outs and noise."""

    def __init__(self, lidar: Lidar) -> None:
        shares = np.linspace(0.0, 1.0, lidar.beams)
        elevations = np.radians(np.interp(shares, _BLOCK_ENDS, _BLOCK_ELEVATIONS_DEG))
        azimuths = np.radians(lidar.fov_deg) * (
            0.5 - (np.arange(lidar.columns) + 0.5) / lidar.columns
        )
        ahead = np.column_stack([np.cos(azimuths), np.sin(azimuths)])
        self.rays = Rays(np.array([0.0, 0.0, lidar.height]), ahead, np.tan(elevations))
        """In the ego's frame: the top beam first, each from left to right."""
        self._level = np.cos(elevations).astype(np.float32)[:, None]
        self._units = self.rays.directions() * self._level[..., None]

    def scan(self, hits: Hits, rng: np.random.Generator) -> FloatArray:
        """(N, 4) float32: x, y, z and intensity of each return, in the LiDAR's frame."""
        shape, distance = hits.face.shape, hits.depth / self._level
        normals = hits.normals.take(hits.face, axis=0)
        incidence = np.abs(np.einsum("ijk,ijk->ij", normals, hits.rays.directions())) * self._level
        reflectance = hits.materials[:, REFLECTANCE].take(hits.face)

        echo = np.square(reflectance * incidence / _FAINTEST)
        faint = np.square(np.square(np.maximum(distance, MIN_RANGE)))
        chance = (1 - hits.materials[:, LOSS].take(hits.face)) * echo / (echo + faint)
        returned = rng.random(shape, np.float32) < chance
        distance += RANGE_NOISE * rng.standard_normal(shape, np.float32)
        returned &= (distance >= MIN_RANGE) & (distance <= MAX_RANGE)

        points = np.empty((*shape, 4), np.float32)
        for axis in range(3):
            points[..., axis] = self._units[..., axis] * distance
        # The sensor calibrates its intensity for range, but it cannot for incidence.
        noise = INTENSITY_NOISE * rng.standard_normal(shape, np.float32)
        points[..., 3] = (reflectance * (0.5 + 0.5 * incidence) + noise).clip(0.0, 1.0)
        return points.reshape(-1, 4).compress(returned.ravel(), axis=0)
