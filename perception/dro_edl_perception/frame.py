"""What the sensors deliver at one instant, and the objects that a detector finds in its image."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from dro_edl_perception.arrays import FloatArray, Image


@dataclass(frozen=True, eq=False)
class Calibration:
    """How the LiDAR's frame (x forward, y left, z up) maps into the image."""

    projection: FloatArray
    """(3, 4): from the rectified camera frame (x right, y down, z forward) to pixels, as KITTI's
    P2. The image spans [0, width] × [0, height], so the first pixel's centre is (0.5, 0.5)."""
    lidar_to_camera: FloatArray
    """(4, 4): from the LiDAR's frame to the rectified camera frame."""

    def project(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Pixels (N, 2) and depths (N,) of LiDAR points (N, 3). Trust those of positive depth."""
        matrix = self.projection @ self.lidar_to_camera
        # A row for each coordinate is several times faster on a whole scan.
        scaled = matrix[:, :3] @ np.asarray(points.T, float, order="C") + matrix[:, 3:]
        return (scaled[:2] / scaled[2].clip(min=1e-6)).T, scaled[2]


@dataclass(frozen=True, eq=False)
class SensorFrame:
    """One image and one scan: all that perception may see."""

    image: Image
    points: FloatArray
    """(N, 4) float32: x, y, z [m] and intensity in [0, 1] of each return, in the LiDAR's frame."""
    calibration: Calibration


@dataclass(frozen=True)
class Detection:
    """A 2D box [pixels]."""

    left: float
    top: float
    right: float
    bottom: float


@runtime_checkable
class Detector(Protocol):
    """What `detector=` takes."""

    def detect(self, frame: SensorFrame) -> Sequence[Detection]: ...
