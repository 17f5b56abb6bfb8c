"""The sensors' own faults: a dirty lens, dead beams, lost returns and a LiDAR out of true."""

import cmath
import math
from collections.abc import Iterator, Sequence

import numpy as np

from dro_edl_gym.sensors.rig import MAX_RANGE, ranges
from dro_edl_gym.world.scene import Actor, Camera, EgoState
from dro_edl_perception.arrays import FloatArray, Image, IntArray

_MUD = np.array([0.5, 0.35, 0.18], np.float32)  # times the image's mean level
_BLOT = 1 / 45  # of the image's width: the scale of the blots
_RIM = 0.25  # standard deviations of the blots' field, over which they fade in
_SKIN, _GROUND = 0.1, 0.05  # [m] round a box, and above the road, for the range noise


class LensDirt:
    """Blots of mud that cover `share` of the image."""

    def __init__(self, share: float, camera: Camera, rng: np.random.Generator) -> None:
        white = rng.standard_normal((camera.height, camera.width), np.float32)
        frequency = np.hypot(np.fft.fftfreq(camera.height)[:, None], np.fft.rfftfreq(camera.width))
        blur = np.exp(-2 * np.square(np.pi * _BLOT * camera.width * frequency))
        field = np.fft.irfft2(np.fft.rfft2(white) * blur, white.shape)
        level = np.quantile(field, 1 - share) if share < 1 else -np.inf
        opacity = np.clip(0.5 + (field - level) / (_RIM * field.std()), 0, 1)
        self._opacity = np.repeat(opacity[..., None], 3, axis=2).astype(np.float32)
        self._clean, self._mud = 1 - self._opacity, self._opacity * _MUD

    def __call__(self, image: Image) -> Image:
        level = float(image[::4, ::4].mean())  # Mud is lit as the scene is.
        return np.asarray(image * self._clean + (level * self._mud + 0.5), np.uint8)


class DeadBeams:
    """A `share` of the beams, whose `elevations` run from the top down [rad], give no returns."""

    def __init__(self, share: float, elevations: FloatArray, rng: np.random.Generator) -> None:
        self._alive = rng.permutation(len(elevations)) >= round(share * len(elevations))
        sines = np.sin(elevations)
        self._between = (-(sines[1:] + sines[:-1]) / 2).astype(np.float32)

    def __call__(self, points: FloatArray) -> FloatArray:
        beams = self._between.searchsorted(-points[:, 2] / ranges(points))
        return points.compress(self._alive[beams], axis=0)


def misalignment(angle_deg: float, rng: np.random.Generator) -> FloatArray:
    """(3, 3): a rotation by this angle, about an axis drawn evenly from all directions."""
    axis = rng.standard_normal(3)
    cross, angle = np.cross(np.eye(3), axis / np.linalg.norm(axis)), math.radians(angle_deg)
    return np.eye(3) + math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross


def rotated(points: FloatArray, rotation: FloatArray) -> FloatArray:
    """The scan (N, 4), turned about the LiDAR."""
    matrix = np.eye(4, dtype=np.float32)
    matrix[:3, :3] = rotation.T
    return points @ matrix


def returns_from(
    actors: Sequence[Actor], points: FloatArray, ego: EgoState, lidar_height: float
) -> Iterator[tuple[Actor, IntArray]]:
    """Each actor within range, with the indices of the returns that lie in its box."""
    raised = np.flatnonzero(points[:, 2] > _GROUND - lidar_height)
    places, heights = points[raised, 0] + 1j * points[raised, 1], points[raised, 2] + lidar_height
    for actor in actors:
        x, y, heading, half_length, half_width = actor.footprint
        centre = complex(x - ego.x, y - ego.y) * cmath.rect(1, -ego.heading)
        if abs(centre) < MAX_RANGE + half_length + half_width:
            own = (places - centre) * cmath.rect(1, ego.heading - heading)
            inside = (abs(own.real) < half_length + _SKIN) & (abs(own.imag) < half_width + _SKIN)
            yield actor, raised[inside & (heights < actor.height + _SKIN)]
