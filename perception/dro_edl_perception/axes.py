"""From the axes of a recording's LiDAR to ours (x forward, y left, z up), and back."""

import math
from dataclasses import replace

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.estimate import Estimate
from dro_edl_perception.frame import Calibration, SensorFrame

_ALIGNED = math.cos(math.radians(10))  # An axis this near the camera's points forward as it is.
_DIRECTIONS = (("forward", "back"), ("left", "right"), ("up", "down"))


def lidar_axes(calibration: Calibration) -> FloatArray:
    """(4, 4): the rotation or reflection from the calibration's LiDAR frame to ours.

    Forward is where the camera looks. Up is the LiDAR's own axis nearest to the image's top, since
    a camera is tilted more often than a LiDAR.
    """
    right, down, ahead = (calibration.projection @ calibration.lidar_to_camera)[:, :3]
    ahead = ahead / np.linalg.norm(ahead)
    up = _nearest_axis((down @ ahead) * ahead - down)
    forward = ahead - (ahead @ up) * up
    forward /= np.linalg.norm(forward)
    if np.abs(forward).max() > _ALIGNED:
        forward = _nearest_axis(forward)
    left = np.cross(up, forward) * np.sign(np.linalg.det([right, down, ahead]))
    axes = np.eye(4)
    axes[:3, :3] = forward, left, up
    return axes


def are_ours(axes: FloatArray) -> bool:
    return np.array_equal(axes, np.eye(4))


def in_our_axes(frame: SensorFrame, axes: FloatArray) -> SensorFrame:
    """The frame with its scan and its calibration turned by `axes`."""
    if are_ours(axes):
        return frame
    calibration = frame.calibration
    turned = replace(calibration, lidar_to_camera=calibration.lidar_to_camera @ axes.T)
    return replace(frame, points=(frame.points @ axes.T).astype(np.float32), calibration=turned)


def in_file_axes(estimate: Estimate, axes: FloatArray) -> Estimate:
    """An estimate in the recording's own x and y, if those span the ground."""
    if are_ours(axes) or not axes[2, 2]:
        return estimate
    if np.linalg.det(axes[:2, :2]) < 0:
        estimate = replace(
            estimate,
            y=-estimate.y,
            heading=-estimate.heading,
            axis_angle=-estimate.axis_angle,
            sideways_speed=-estimate.sideways_speed,
            faces=tuple(face._replace(angle=-face.angle) for face in estimate.faces),
        )
    return estimate.to_world(0.0, 0.0, math.atan2(axes[0, 1], axes[0, 0]))


def describe_axes(axes: FloatArray) -> str:
    """Where the recording's axes point, and which of them `in_file_axes` gives."""
    words = (
        "-".join(
            pair[int(share < 0)]
            for pair, share in zip(_DIRECTIONS, axis, strict=True)
            if abs(share) > 1e-9
        )
        for axis in axes[:3, :3].T
    )
    written = "these axes" if axes[2, 2] else "x forward and y left instead"
    return (
        "By the calibration, the LiDAR has x {}, y {} and z {}. ".format(*words)
        + f"Tables of estimates have {written}."
    )


def _nearest_axis(direction: FloatArray) -> FloatArray:
    index = np.abs(direction).argmax()
    axis: FloatArray = np.eye(3)[index] * np.sign(direction[index])
    return axis
