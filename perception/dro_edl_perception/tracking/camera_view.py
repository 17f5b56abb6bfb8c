"""The camera's field of view on the ground, which tells what the image shows only in part."""

import cmath
import math
from typing import NamedTuple, Self

from dro_edl_perception.frame import Calibration
from dro_edl_perception.tracking.box_filter import BoxFilter


class CameraView(NamedTuple):
    """A wedge in the fixed frame. The principal point is taken to be the image's middle."""

    place: complex
    axis: complex
    half_angle: float

    @classmethod
    def of(cls, calibration: Calibration, pose: tuple[float, float, float]) -> Self:
        focal_length, _, middle, _ = calibration.projection[0].tolist()
        axis = complex(*calibration.lidar_to_camera[2, :2].tolist()) * cmath.rect(1, pose[2])
        return cls(complex(pose[0], pose[1]), axis, math.atan2(middle, focal_length))

    def truncates(self, box: BoxFilter) -> bool:
        length, width = box.size
        corners = (complex(a * length, b * width) / 2 for a in (-1, 1) for b in (-1, 1))
        sights = (box.centre + each * box.direction - self.place for each in corners)
        return any(abs(cmath.phase(e * self.axis.conjugate())) > self.half_angle for e in sights)
