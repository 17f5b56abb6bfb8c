"""Perception's inputs: one instant's sensor data, and a detector's 2D boxes in its image."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from dro_edl_perception.arrays import FloatArray, Image


@dataclass(frozen=True, eq=False)
class Calibration:
    """The camera-LiDAR calibration: from the LiDAR's frame (x forward, y left, z up) to pixels."""

    projection: FloatArray
    """(3, 4): from the rectified camera frame (x right, y down, z forward) to pixels.

    It is KITTI's P2. The image runs from (0, 0) to (width, height), so the first pixel's centre is
    (0.5, 0.5).
    """
    lidar_to_camera: FloatArray
    """(4, 4): the homogeneous transform from the LiDAR's frame to the rectified camera's [m]."""

    def project(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Project points into the image.

        Args:
            points: Rows of x, y, z in the LiDAR's frame [m], of shape (N, 3).

        Returns:
            pixels: Rows of column and row, of shape (N, 2). Valid only where the depth is positive.
            depths: Distances along the camera's axis [m], of shape (N,).
        """
        matrix = self.projection @ self.lidar_to_camera
        # One contiguous row for each coordinate is several times faster on a whole scan.
        scaled = matrix[:, :3] @ np.asarray(points.T, float, order="C") + matrix[:, 3:]
        return (scaled[:2] / scaled[2].clip(min=1e-6)).T, scaled[2]


@dataclass(frozen=True, eq=False)
class SensorFrame:
    """One camera image and one LiDAR scan: all that perception may see."""

    image: Image
    """(height, width, 3) uint8: the camera's image, in RGB."""
    points: FloatArray
    """(N, 4) float32: x, y, z [m] and intensity in [0, 1] of each return, in the LiDAR's frame."""
    calibration: Calibration
    """How the scan projects into the image."""
    time: float = 0.0
    """When it was taken, since the start of the episode [s]."""


@dataclass(frozen=True)
class Detection:
    """A 2D bounding box, in pixels from the image's top left corner."""

    left: float
    """The column of its left side [pixels]."""
    top: float
    """The row of its top side [pixels]."""
    right: float
    """The column of its right side [pixels]."""
    bottom: float
    """The row of its bottom side [pixels]."""


@dataclass(frozen=True)
class NamedDetection(Detection):
    """A box with its class. A "person" on a "bicycle" or "motorcycle" is merged with it."""

    name: str
    """The class, as the detector calls it."""


@runtime_checkable
class Detector(Protocol):
    """The protocol of a 2D object detector: what the environment's `detector=` takes."""

    def detect(self, frame: SensorFrame) -> Sequence[Detection]:
        """Find the obstacles in a frame's image.

        Args:
            frame: The image, the scan and their calibration.

        Returns:
            One box for each obstacle, in the pixels of `frame.image`.
        """
        ...
