"""Domain randomisation: other body shapes, clutter, occluders, lighting and slopes.

`augment.py` varies how an object is sensed and labelled. This varies the object and its
surroundings, which in a simulator are far more alike than on a road.
"""

import math
from dataclasses import replace

import numpy as np

from dro_edl_perception.arrays import BoolArray, FloatArray, Image
from dro_edl_perception.box import Box, yaw_matrix
from dro_edl_perception.frame import Calibration, SensorFrame
from dro_edl_perception.training.augment import tilt
from dro_edl_perception.training.examples import Example

_SHARE = 0.6  # of the examples; the rest keep the network accurate on its own sensor's data


def randomise_domain(example: Example, rng: np.random.Generator) -> Example:
    """Apply a random choice of this module's changes, or none."""
    if rng.random() > _SHARE:
        return example
    frame, box = example.frame, example.box
    points = frame.points.copy()
    xyz = points[:, :3]
    on_object = box.contains(xyz, slack=0.06) & (xyz[:, 2] > box.z - box.half_height + 0.08)
    xyz[on_object] = _see_through(deform_body(xyz[on_object], box, rng), box, rng)
    if rng.random() < 0.4:
        _add_clutter(xyz, ~on_object, box, rng)
    example = replace(
        example, frame=SensorFrame(_vary_lighting(frame.image, rng), points, frame.calibration)
    )
    if rng.random() < 0.15:
        example = occlude(example, rng)
    # A city car is a third shorter than a saloon, but hardly narrower.
    example = stretch(example, along=rng.triangular(0.68, 0.95, 1.1), across=rng.uniform(0.9, 1.05))
    return tilt(example, pitch=rng.normal(0.0, math.radians(0.6)))


def stretch(example: Example, along: float, across: float) -> Example:
    """Scale the world about the LiDAR, along and across the object.

    Rays stay rays, so what was hidden stays hidden, and each point stays on its pixel.
    """
    frame, box = example.frame, example.box
    turn, matrix = yaw_matrix(box.heading), np.eye(4)
    matrix[:3, :3] = turn * (along, across, 1.0) @ turn.T
    calibration = Calibration(
        frame.calibration.projection, frame.calibration.lidar_to_camera @ np.linalg.inv(matrix)
    )
    x, y, _ = (matrix[:3, :3] @ box.centre).tolist()
    return Example(
        SensorFrame(frame.image, frame.points @ matrix.T.astype(np.float32), calibration),
        example.detection,
        box._replace(
            x=x, y=y, half_length=along * box.half_length, half_width=across * box.half_width
        ),
    )


def deform_body(points: FloatArray, box: Box, rng: np.random.Generator) -> FloatArray:
    """An object's points (N, 3), on a body that is rounder and fills its box less."""
    x, y, z = (box.local(points) / box.half_size).clip(-1.1, 1.1).T
    height = (z + 1) / 2
    ends = (x > 0).astype(int)
    rounded, raked, drooping = rng.uniform(0.0, ((0.2,), (0.3,), (0.25,)), (3, 2))[:, ends]
    x = x + rng.uniform(-0.2, 0.2) * (1 - x * x)  # The cabin moves fore or aft.
    above_bumper = (height - 0.3).clip(min=0.0)
    z = z - 2 * drooping * x**4 * above_bumper
    y = y * (1 - rng.uniform(0.0, 0.15) * above_bumper) * (1 - 0.5 * rounded * x**4)
    x = x * (1 - rounded * y * y * x * x) * (1 - raked * above_bumper)
    # People draw a box with room to spare, and not quite in the middle.
    room = rng.uniform(0.0, (0.1, 0.08, 0.05))
    local = np.column_stack([x, y, z]) * (box.half_size - room) + rng.normal(0.0, 0.025, 3)
    return np.asarray(local @ yaw_matrix(box.heading).T + box.centre)


def occlude(example: Example, rng: np.random.Generator) -> Example:
    """Put a post or a bush in the way. At times the 2D box then holds only what is in view."""
    frame, detection, box = example.frame, example.detection, example.box
    points = frame.points.copy()
    pixels, _ = frame.calibration.project(points[:, :3])
    width, share = detection.right - detection.left, rng.uniform(0.1, 0.45)
    start = detection.left + width * rng.uniform(-0.2, 1.2 - share)
    end = start + width * share
    top = detection.top + (detection.bottom - detection.top) * rng.uniform(-0.6, 0.5)
    behind = (pixels[:, 0] > start) & (pixels[:, 0] < end) & (pixels[:, 1] > top)
    free = max(math.hypot(box.x, box.y) - box.half_length - 0.5, 1.0)
    _stop_at(points[:, :3], behind, free * rng.uniform(0.5, 1.0), rng)
    if top < detection.top and rng.random() < 0.5:
        if start < detection.left < end:
            detection = replace(detection, left=end)
        elif start < detection.right < end:
            detection = replace(detection, right=start)
    return Example(replace(frame, points=points), detection, box)


def _see_through(points: FloatArray, box: Box, rng: np.random.Generator) -> FloatArray:
    """Some rays pass through a window, and return from a seat or from beyond the object."""
    window = points[:, 2] > box.z + box.half_height * rng.uniform(0.1, 0.4)
    passes = rng.random(len(points)) < np.where(window, rng.uniform(0.0, 0.7), 0.02)
    further = passes * rng.exponential(rng.uniform(0.3, 1.5), len(points))
    return np.asarray(points * (1 + further / max(math.hypot(box.x, box.y), 1.0))[:, None])


def _add_clutter(points: FloatArray, around: BoolArray, box: Box, rng: np.random.Generator) -> None:
    """A hedge or a wall close behind the object, or a verge that stands above the road."""
    if rng.random() < 0.6:
        beyond = math.hypot(box.half_length, box.half_width) + rng.exponential(2.0)
        leaves = rng.random(len(points)) < rng.uniform(0.3, 1.3)
        _stop_at(points, around & leaves, math.hypot(box.x, box.y) + beyond, rng)
    else:
        beside = around & (box.local(points)[:, 1] * rng.choice((-1, 1)) > box.half_width)
        points[beside, 2] += rng.uniform(0.0, 0.3) * rng.uniform(0.5, 1.0, beside.sum())


def _stop_at(points: FloatArray, rays: BoolArray, reach: float, rng: np.random.Generator) -> None:
    """End those of the `rays` that go further at a rough surface `reach` metres away, in place."""
    ranges = np.hypot(points[rays, 0], points[rays, 1]).clip(min=1e-3)
    surface = reach + rng.uniform(0.0, 0.5) * rng.random(len(ranges))
    points[rays] *= np.minimum(surface / ranges, 1.0)[:, None]


def _vary_lighting(image: Image, rng: np.random.Generator) -> Image:
    """Patches of light, shade and reflection, at a coarse and a fine scale."""
    height, width = image.shape[:2]
    cell = rng.integers(3, 16)
    coarse = rng.standard_normal((height // cell + 1, width // cell + 1, 1), dtype=np.float32)
    patches = coarse.repeat(cell, axis=0).repeat(cell, axis=1)[:height, :width]
    grain = rng.standard_normal((height, width, 1), dtype=np.float32)
    light = rng.uniform(5.0, 60.0) * patches + rng.uniform(0.0, 30.0) * grain
    return np.asarray((rng.uniform(0.4, 1.3) * image + light).clip(0, 255), dtype=np.uint8)
