"""Where the camera sits, and so the calibration, on every backend."""

import math

import numpy as np

from dro_edl_gym.world.scene import Camera, Lidar
from dro_edl_perception import Calibration

# KITTI's mounting [m]. The camera stays here whatever the LiDAR's height.
CAMERA_AHEAD = 0.27
CAMERA_HEIGHT = 1.65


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
