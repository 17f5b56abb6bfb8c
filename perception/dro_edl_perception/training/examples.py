"""Labelled objects, cut out of their frames so that a whole data set fits in memory."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import PIL.Image

from dro_edl_perception.box import Box
from dro_edl_perception.estimator.frustum import (
    CROP,
    POINTS,
    ProjectedScan,
    clip_to_image,
    cut_frustum,
)
from dro_edl_perception.frame import Calibration, Detection, SensorFrame
from dro_edl_perception.kitti import KittiFolder

_SURROUND = 0.2  # of the 2D box on each side, as room for its jitter
_MAX_POINTS = 8 * POINTS
_MAX_PATCH = 2 * CROP  # [pixels]


@dataclass(frozen=True, eq=False)
class Example:
    """One training example: an object, in a small frame of its own."""

    frame: SensorFrame
    detection: Detection
    box: Box
    kind: str = ""
    """Its label's class. Augmented copies have none."""


def read_examples(folder: KittiFolder, name: str, classes: Collection[str]) -> list[Example]:
    """The objects of one frame that are of these classes and have a 3D box and enough points."""
    labels = [label for label in folder.labels(name) if label.kind in classes]
    if not labels:
        return []
    frame = folder.frame(name)
    scan = ProjectedScan.of(frame)
    return [
        replace(_cut_out(frame, scan, label.detection, label.box), kind=label.kind)
        for label in labels
        if label.box and not cut_frustum(frame, scan, label.detection).is_sparse
    ]


def _cut_out(frame: SensorFrame, scan: ProjectedScan, detection: Detection, box: Box) -> Example:
    height, width = frame.image.shape[:2]
    clipped = clip_to_image(detection, width, height)
    room_u = _SURROUND * (clipped.right - clipped.left) + 3
    room_v = _SURROUND * (clipped.bottom - clipped.top) + 3
    left, right = max(int(clipped.left - room_u), 0), min(math.ceil(clipped.right + room_u), width)
    top, bottom = max(int(clipped.top - room_v), 0), min(math.ceil(clipped.bottom + room_v), height)

    points = scan.points[scan.within(Detection(left, top, right, bottom))]
    if len(points) > _MAX_POINTS:
        points = points[np.linspace(0, len(points) - 1, _MAX_POINTS).astype(int)]
    size = min(right - left, _MAX_PATCH), min(bottom - top, _MAX_PATCH)
    patch = PIL.Image.fromarray(frame.image[top:bottom, left:right])
    scale_u, scale_v = size[0] / (right - left), size[1] / (bottom - top)
    to_patch = np.array([[scale_u, 0, -scale_u * left], [0, scale_v, -scale_v * top], [0, 0, 1]])
    return Example(
        SensorFrame(
            image=np.asarray(patch.resize(size, PIL.Image.Resampling.BILINEAR)),
            points=np.pad(points, ((0, 0), (0, 1))),
            calibration=Calibration(
                to_patch @ frame.calibration.projection, frame.calibration.lidar_to_camera
            ),
        ),
        Detection(
            scale_u * (clipped.left - left),
            scale_v * (clipped.top - top),
            scale_u * (clipped.right - left),
            scale_v * (clipped.bottom - top),
        ),
        box,
    )
