"""Where the sensors sit and what the LiDAR can measure, on every backend."""

import math

import numpy as np

from dro_edl_gym.world.scene import Camera, Lidar
from dro_edl_perception import Calibration
from dro_edl_perception.arrays import FloatArray

# KITTI's mounting [m]. The camera stays here whatever the LiDAR's height.
CAMERA_AHEAD = 0.27
CAMERA_HEIGHT = 1.65

MIN_RANGE, MAX_RANGE = 0.9, 120.0  # [m], of the LiDAR
RANGE_NOISE = 0.02  # [m], one standard deviation
ELEVATIONS_DEG = (2.0, -24.8)  # of the top and the bottom beam

# The upper half of the beams is packed more densely than the lower.
_BLOCK_ENDS = (0.0, 31 / 63, 32 / 63, 1.0)
_BLOCK_ELEVATIONS_DEG = (ELEVATIONS_DEG[0], -8.33, -8.83, ELEVATIONS_DEG[1])
FAINTEST_ECHO = 6e-6
"""Half of the echoes are lost where reflectance · cos(incidence) / range² falls to this. Asphalt
then fades at about 50 m, while a car's paint lasts to 100 m and more."""


def calibration(lidar: Lidar, camera: Camera) -> Calibration:
    """The camera's projection matrix, and the transform from the LiDAR's frame to the camera's."""
    focal = camera.width / (2 * math.tan(math.radians(camera.fov_deg) / 2))
    projection = [[focal, 0, camera.width / 2, 0], [0, focal, camera.height / 2, 0], [0, 0, 1, 0]]
    lidar_to_camera = [
        [0, -1, 0, 0],
        [0, 0, -1, CAMERA_HEIGHT - lidar.height],
        [1, 0, 0, -CAMERA_AHEAD],
        [0, 0, 0, 1],
    ]
    return Calibration(np.array(projection, dtype=float), np.array(lidar_to_camera, dtype=float))


def hdl_64_elevations(beams: int) -> FloatArray:
    """Of beams that are spread as on a Velodyne HDL-64E, from the top down [rad]."""
    return np.radians(np.interp(np.linspace(0.0, 1.0, beams), _BLOCK_ENDS, _BLOCK_ELEVATIONS_DEG))


def ranges(points: FloatArray) -> FloatArray:
    """From the LiDAR to each return [m]."""
    x, y, z = points[:, 0], points[:, 1], points[:, 2]
    distance: FloatArray = np.maximum(np.sqrt(x * x + y * y + z * z), np.float32(1e-3))
    return distance
