"""The true actors as the sensors would have them labelled."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dro_edl_gym.backends.protocol import EgoState
from dro_edl_gym.scene import Actor, Lidar
from dro_edl_perception import Detection, SensorFrame
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.box import Box

_CORNERS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
_EDGES = np.array([(i, i | bit) for i in range(8) for bit in (1, 2, 4) if not i & bit])
_NEAR = 0.1  # [m] in front of the camera, where a box that reaches behind it is cut


@dataclass(frozen=True, kw_only=True)
class ActorLabel:
    actor: Actor
    centre: tuple[float, float, float]
    """In the LiDAR's frame, as is `heading`."""
    heading: float
    box: Detection
    """The projected 3D box, clipped to the image."""
    truncation: float
    """The share of the projected box that lies outside the image."""

    @property
    def solid(self) -> Box:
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
        x, y, heading, half_length, half_width = actor.footprint
        offset = (x - ego.x, y - ego.y, actor.height / 2 - lidar.height)
        centre = _turn(-ego.heading) @ offset
        heading = math.remainder(heading - ego.heading, math.tau)
        corners = (_CORNERS * (half_length, half_width, actor.height / 2)) @ _turn(heading).T
        pixels = _project_front(corners + centre, frame)
        if not len(pixels):
            continue
        whole = np.array([pixels.min(axis=0), pixels.max(axis=0)])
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


def _turn(angle: float) -> FloatArray:
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def _project_front(corners: FloatArray, frame: SensorFrame) -> FloatArray:
    """The pixels of the corners of the part of a box that lies in front of the camera."""
    pixels, depth = frame.calibration.project(corners)
    front = depth >= _NEAR
    first, second = _EDGES[front[_EDGES[:, 0]] != front[_EDGES[:, 1]]].T
    share = (_NEAR - depth[first]) / (depth[second] - depth[first])
    cuts = corners[first] + share[:, None] * (corners[second] - corners[first])
    return np.concatenate([pixels[front], frame.calibration.project(cuts)[0]])
