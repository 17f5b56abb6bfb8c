"""Ground-truth labels of a sensor frame: 3D box, 2D box, truncation and occlusion."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from dro_edl_gym.world.scene import Actor, EgoState, Lidar
from dro_edl_perception import Detection, SensorFrame
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.box import Box
from dro_edl_perception.projection import project_box

_RANGE_NOISE = 0.15  # [m] that a return on the object itself may fall short of its box
_VISIBLE, _PARTLY_HIDDEN, _LARGELY_HIDDEN, _UNKNOWN = range(4)


@dataclass(frozen=True, kw_only=True)
class ActorLabel:
    """The ground truth of one actor, as the sensors see it."""

    actor: Actor
    centre: tuple[float, float, float]
    """In the LiDAR's frame, as is `heading`."""
    heading: float
    box: Detection
    """The projected 3D box, clipped to the image."""
    truncation: float
    """The share of the projected box that lies outside the image."""

    @property
    def box_3d(self) -> Box:
        """The 3D box."""
        *_, half_length, half_width = self.actor.footprint
        return Box(*self.centre, half_length, half_width, self.actor.height / 2, self.heading)


def label_actors(
    actors: Sequence[Actor], ego: EgoState, lidar: Lidar, frame: SensorFrame
) -> list[ActorLabel]:
    """A label for each actor within the camera's field, whether or not another hides it."""
    height, width = frame.image.shape[:2]
    labels = []
    for actor in actors:
        if actor.footprint.away:
            continue
        x, y, heading, half_length, half_width = actor.footprint
        offset = (x - ego.x, y - ego.y, actor.height / 2 - lidar.height)
        centre = _yaw_rotation(-ego.heading) @ offset
        heading = math.remainder(heading - ego.heading, math.tau)
        x, y, z = centre.tolist()
        half_size = half_length, half_width, actor.height / 2
        box = project_box(Box(x, y, z, *half_size, heading), frame.calibration)
        whole = np.reshape(astuple(box), (2, 2))
        seen = whole.clip(0, (width, height))
        area = np.prod(seen[1] - seen[0])
        if area > 0:
            labels.append(
                ActorLabel(
                    actor=actor,
                    centre=tuple(centre.tolist()),
                    heading=heading,
                    box=Detection(*seen.ravel().tolist()),
                    truncation=float(1 - area / np.prod(whole[1] - whole[0])),
                )
            )
    return labels


def occlusion_level(box: Box, points: FloatArray) -> int:
    """KITTI's occlusion level, from the share of LiDAR rays towards `box` that end before it.

    Below 5% is visible, and below 50% partly hidden. `points` (N, 3) are the scan's returns. The
    ray-box intersection is the slab method.
    """
    # Most rays miss even the sphere around the box, which is much cheaper to find out.
    distances = np.sqrt(np.einsum("ij,ij->i", points, points))
    tangent_squared = box.centre @ box.centre - box.half_size @ box.half_size
    if tangent_squared > 0:
        near = points @ box.centre > distances * np.sqrt(tangent_squared)
        points, distances = points[near], distances[near]
    origin = box.local(np.zeros((1, 3)))
    with np.errstate(divide="ignore", invalid="ignore"):
        directions = (box.local(points) - origin) / distances[:, None]
        sides = np.array([-box.half_size - origin, box.half_size - origin]) / directions
    enters, leaves = sides.min(axis=0).max(axis=1), sides.max(axis=0).min(axis=1)
    towards = (enters < leaves) & (leaves > 0)
    if not towards.any():
        return _UNKNOWN
    hidden = np.mean(distances[towards] < enters[towards] - _RANGE_NOISE)
    return _VISIBLE if hidden < 0.05 else _PARTLY_HIDDEN if hidden < 0.5 else _LARGELY_HIDDEN


def _yaw_rotation(angle: float) -> FloatArray:
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
