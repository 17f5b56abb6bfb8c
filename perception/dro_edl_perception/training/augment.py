"""Data augmentation: an example as another sensor or annotator might give it."""

import math
from dataclasses import replace

import numpy as np

from dro_edl_perception.arrays import FloatArray, Image
from dro_edl_perception.estimator.frustum import borders_touched
from dro_edl_perception.frame import Calibration, Detection, SensorFrame
from dro_edl_perception.training.examples import Example

_BEAM_SPACING = math.radians(0.4)
_MIN_DENSITY = 0.03  # of a thinned scan against the whole


def augment(example: Example, rng: np.random.Generator) -> Example:
    """Apply point dropout, colour and box jitter, mirroring and pitch, at random."""
    points = _drop_points(example, rng)
    frame = SensorFrame(_recolour(example.frame.image, rng), points, example.frame.calibration)
    example = Example(frame, _jitter(example, rng), example.box)
    if rng.random() < 0.5:
        example = mirror(example)
    return tilt(example, pitch=rng.normal(0.0, math.radians(0.7)))


def mirror(example: Example) -> Example:
    """Swap left and right in the scan, the image and the labels."""
    frame, detection, box = example.frame, example.detection, example.box
    width = frame.image.shape[1]
    flip = np.array([1, -1, 1, 1], dtype=np.float32)
    calibration = Calibration(
        np.array([[-1, 0, width], [0, 1, 0], [0, 0, 1]]) @ frame.calibration.projection,
        frame.calibration.lidar_to_camera * flip,
    )
    return Example(
        SensorFrame(frame.image[:, ::-1], frame.points * flip, calibration),
        replace(detection, left=width - detection.right, right=width - detection.left),
        box._replace(y=-box.y, heading=-box.heading),
    )


def tilt(example: Example, pitch: float) -> Example:
    """Rotate the world about the LiDAR by a small `pitch` [rad], as a slope does."""
    cos, sin = math.cos(pitch), math.sin(pitch)
    matrix = np.array([[cos, 0, sin, 0], [0, 1, 0, 0], [-sin, 0, cos, 0], [0, 0, 0, 1]])
    frame, box = example.frame, example.box
    calibration = Calibration(
        frame.calibration.projection, frame.calibration.lidar_to_camera @ matrix.T
    )
    x, y, z = (matrix[:3, :3] @ box.centre).tolist()
    return Example(
        SensorFrame(frame.image, frame.points @ matrix.T, calibration),
        example.detection,
        box._replace(x=x, y=y, z=z),
    )


def _jitter(example: Example, rng: np.random.Generator) -> Detection:
    """Anything from a projected 3D box to one drawn tightly around the outline, and a bit off."""
    detection = example.detection
    height, width = example.frame.image.shape[:2]
    inward = rng.normal(0.0, rng.uniform(0.0, 0.04), 4)
    if rng.random() < 0.4:
        inward += rng.uniform(0.0, 0.1, 4)
    # A side that the image cuts off stays on its border.
    inward[list(borders_touched(detection, width, height))] = 0.0
    left, top, right, bottom = inward.tolist()
    wide, tall = detection.right - detection.left, detection.bottom - detection.top
    return Detection(
        detection.left + left * wide,
        detection.top + top * tall,
        detection.right - right * wide,
        detection.bottom - bottom * tall,
    )


def _drop_points(example: Example, rng: np.random.Generator) -> FloatArray:
    """Real scans lose returns on dark paint and on glass, and have beams that fail."""
    points, box = example.frame.points, example.box
    kept = np.full(len(points), _MIN_DENSITY ** rng.random() ** 2 if rng.random() < 0.3 else 1.0)
    paint, glass, beams = rng.random(3) < (0.25, 0.4, 0.2)
    if paint or glass:
        on_object = box.contains(points[:, :3], slack=0.05)
        if paint:
            kept[on_object] *= max(rng.uniform(-0.1, 1.0), 0.0)  # Now and then nothing returns.
        if glass:
            waist = box.z + box.half_height * rng.uniform(0.1, 0.4)
            kept[on_object & (points[:, 2] > waist)] *= rng.uniform(0.0, 0.6)
    if beams:
        elevation = np.arctan2(points[:, 2], np.hypot(points[:, 0], points[:, 1]))
        kept *= (rng.random(64) > 0.25)[np.floor(elevation / _BEAM_SPACING).astype(int) % 64]
    points = points[rng.random(len(points)) < kept]
    return points + rng.uniform(0.0, 0.025) * rng.standard_normal(points.shape, dtype=np.float32)


def _recolour(image: Image, rng: np.random.Generator) -> Image:
    # Without the image half of the time, the network cannot come to depend on one camera's style.
    if rng.random() < 0.5:
        return np.zeros_like(image)
    curve = 255 * np.linspace(0.0, 1.0, 256) ** rng.uniform(0.5, 1.8)
    return curve.astype(np.uint8).take(image[..., rng.permutation(3)])
