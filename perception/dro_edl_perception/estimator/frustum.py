"""The network's input for one object: the frustum that its 2D box spans from the camera.

A frustum has its own frame: the LiDAR's, moved to the camera and rotated about z so that x runs
along the line of sight. Directions in it are slopes, y/x and z/x, so that the input depends on
neither the image's resolution nor the focal length.
"""

import math
from dataclasses import dataclass

import numpy as np
import PIL.Image

from dro_edl_perception.arrays import BoolArray, FloatArray, Image
from dro_edl_perception.box import yaw_matrix
from dro_edl_perception.frame import Calibration, Detection, SensorFrame
from dro_edl_perception.validation.errors import InputError

POINTS = 128
"""How many points the network takes."""
MIN_POINTS = 5
"""With fewer points in its frustum, an object goes to the monocular fallback."""
CROP = 32
"""The side of the image crop [pixels]."""
VIEW = 10
"""The length of the input "view", which is the frustum's geometry.

It holds the four `slopes`, the four `truncated` flags, the `bearing` and the log of the point
count over `POINTS`.
"""
INPUT_SHAPES = {"points": (POINTS, 5), "crop": (3, CROP, CROP), "view": (VIEW,)}
_NEAREST, _FARTHEST = 0.3, 250.0  # [m] of depth
_BORDER = 1.5  # [pixels]; KITTI's boxes end one pixel short of the image


@dataclass(frozen=True, eq=False)
class ProjectedScan:
    """A scan projected into the image, once for all of the frame's boxes."""

    points: FloatArray
    """(N, 3) in the LiDAR's frame."""
    pixels: FloatArray
    """(N, 2); NaN for a return that cannot belong to anything in the image."""

    @classmethod
    def of(cls, frame: SensorFrame) -> "ProjectedScan":
        with np.errstate(invalid="ignore", over="ignore"):  # NaN and ∞ fail the test below.
            pixels, depth = frame.calibration.project(frame.points[:, :3])
        depth = depth / np.linalg.norm(frame.calibration.projection[2, :3])
        pixels[~((depth > _NEAREST) & (depth < _FARTHEST))] = np.nan
        return cls(frame.points[:, :3], pixels)

    def within(self, box: Detection) -> BoolArray:
        """Which returns project into `box`."""
        u, v = self.pixels.T
        return np.asarray((u >= box.left) & (u <= box.right) & (v >= box.top) & (v <= box.bottom))


@dataclass(frozen=True, eq=False)
class Frustum:
    """One detection's geometry, LiDAR points and image crop."""

    apex: FloatArray
    """The camera's position in the LiDAR's frame [m]."""
    bearing: float
    """The direction of the line of sight in the LiDAR's frame [rad]."""
    slopes: tuple[float, float, float, float]
    """Of the left, top, right and bottom side."""
    truncated: tuple[bool, bool, bool, bool]
    """Which of those sides lie on the image's border, so that the object may extend past them."""
    points: FloatArray
    """(N, 5): x, y, z [m] in the frustum's frame, and the position in the 2D box, in [−1, 1]²."""
    crop: Image | None
    """(CROP, CROP, 3), or None for a box outside the image."""

    @property
    def is_sparse(self) -> bool:
        """Whether it has too few points for the network, or no crop."""
        return self.crop is None or len(self.points) < MIN_POINTS

    def to_lidar(self, points: FloatArray) -> FloatArray:
        """Points (N, 3) from the frustum's frame to the LiDAR's."""
        return points @ yaw_matrix(self.bearing).T + self.apex

    def from_lidar(self, points: FloatArray) -> FloatArray:
        """Points (N, 3) from the LiDAR's frame to the frustum's."""
        return (points - self.apex) @ yaw_matrix(self.bearing)

    def inputs(self) -> dict[str, FloatArray]:
        """The network's inputs, float32 in `INPUT_SHAPES`. The frustum must not be sparse."""
        assert self.crop is not None
        # Sampling evenly in depth order keeps every layer of the scene, needs no random draw, and
        # repeats points where there are too few.
        by_depth = self.points[:, 0].argsort(kind="stable")
        chosen = by_depth[(2 * np.arange(POINTS) + 1) * len(by_depth) // (2 * POINTS)]
        fill = math.log(min(len(by_depth) / POINTS, 2.0))
        return {
            "points": self.points[chosen].astype(np.float32),
            "crop": self.crop.transpose(2, 0, 1).astype(np.float32) / 255,
            "view": np.array([*self.slopes, *self.truncated, self.bearing, fill], dtype=np.float32),
        }


def cut_frustum(frame: SensorFrame, scan: ProjectedScan, detection: Detection) -> Frustum:
    """The frustum of the part of `detection` that lies in the image, or else of all of it."""
    height, width = frame.image.shape[:2]
    whole = _at_least_a_pixel(detection)
    box = clip_to_image(whole, width, height)
    if visible := box.right - box.left >= 0.5 and box.bottom - box.top >= 0.5:
        crop = _crop(frame.image, box)
    else:
        box, crop = whole, None
    middle = np.array([box.left + box.right, box.top + box.bottom]) / 2
    apex, bearing, slopes = _geometry(frame.calibration, box, middle)
    inside = np.flatnonzero(scan.within(box) & visible)
    points = (scan.points[inside] - apex) @ yaw_matrix(bearing)
    in_box = (scan.pixels[inside] - middle) / (middle - (box.left, box.top))
    truncated = borders_touched(box, width, height)
    return Frustum(apex, bearing, slopes, truncated, np.hstack([points, in_box]), crop)


def clip_to_image(box: Detection, width: int, height: int) -> Detection:
    return Detection(
        max(box.left, 0.0), max(box.top, 0.0), min(box.right, width), min(box.bottom, height)
    )


def borders_touched(box: Detection, width: int, height: int) -> tuple[bool, bool, bool, bool]:
    """Whether the left, top, right and bottom side lie on the image's border."""
    return (
        box.left <= _BORDER,
        box.top <= _BORDER,
        box.right >= width - _BORDER,
        box.bottom >= height - _BORDER,
    )


def _at_least_a_pixel(box: Detection) -> Detection:
    sides = [float(side) for side in (box.left, box.top, box.right, box.bottom)]
    if not all(map(math.isfinite, sides)):
        raise InputError(f"Invalid detection: every side must be finite, but they are {sides}.")
    left, top, right, bottom = (min(max(side, -1e6), 1e6) for side in sides)
    u, half_width = (left + right) / 2, max(abs(right - left), 1.0) / 2
    v, half_height = (top + bottom) / 2, max(abs(bottom - top), 1.0) / 2
    return Detection(u - half_width, v - half_height, u + half_width, v + half_height)


def _geometry(
    calibration: Calibration, box: Detection, middle: FloatArray
) -> tuple[FloatArray, float, tuple[float, float, float, float]]:
    """The frustum's apex, bearing and slopes."""
    matrix = calibration.projection @ calibration.lidar_to_camera
    inverse = np.linalg.inv(matrix[:, :3])
    u, v = middle.tolist()
    pixels = [[u, v, 1], [box.left, v, 1], [u, box.top, 1], [box.right, v, 1], [u, box.bottom, 1]]
    rays = np.array(pixels) @ inverse.T
    bearing = math.atan2(rays[0, 1], rays[0, 0])
    rays = rays[1:] @ yaw_matrix(bearing)
    slopes = (rays[:, 1:] / rays[:, :1].clip(min=1e-3)).tolist()
    return (
        -inverse @ matrix[:, 3],
        bearing,
        (slopes[0][0], slopes[1][1], slopes[2][0], slopes[3][1]),
    )


def _crop(image: Image, box: Detection) -> Image:
    left, top = int(box.left), int(box.top)
    patch = image[top : math.ceil(box.bottom), left : math.ceil(box.right)]
    region = (box.left - left, box.top - top, box.right - left, box.bottom - top)
    rgb = PIL.Image.fromarray(patch).convert("RGB")
    return np.asarray(rgb.resize((CROP, CROP), PIL.Image.Resampling.BILINEAR, box=region))
