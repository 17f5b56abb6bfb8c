"""A pinhole camera: sun and sky light, mottled surfaces, haze, a soft lens and pixel noise."""

import math
from functools import cache

import numpy as np

from dro_edl_gym.backends.embedded.meshes.materials import COLOUR, GLOSS, GRAIN
from dro_edl_gym.backends.embedded.rays import Rays
from dro_edl_gym.backends.embedded.world import Hits
from dro_edl_perception import Calibration
from dro_edl_perception.arrays import FloatArray, Image, IntArray

PIXEL_NOISE = 3  # [levels of 255] either way

_CLEAR = np.array([(0.33, 0.55, 0.9), (0.78, 0.86, 0.95)])  # overhead, and at the horizon
_OVERCAST = np.array([(0.62, 0.65, 0.7), (0.85, 0.86, 0.87)])
_GRAINS_PER_METRE = 8
_TEXTURED_DEPTH = 400.0  # [m]; the sky's depth would overflow the pattern's index
_PATTERN = 256  # grains on a side. It repeats within a cell, so it stays put when the cell changes.


class PinholeCamera:
    """Shades the rays' hits into an image. The lighting is drawn once, from `weather`."""

    def __init__(
        self,
        calibration: Calibration,
        size: tuple[int, int],
        lidar_height: float,
        weather: np.random.Generator,
    ) -> None:
        """`size` is the width and the height. The camera must be level and look straight ahead."""
        (focal_x, _, centre_x, _), (_, focal_y, centre_y, _), _ = calibration.projection
        left = (centre_x - 0.5 - np.arange(size[0])) / focal_x
        rise = (centre_y - 0.5 - np.arange(size[1])) / focal_y
        eye = np.linalg.inv(calibration.lidar_to_camera)[:3, 3] + (0.0, 0.0, lidar_height)
        self.rays = Rays(eye, np.column_stack([np.ones_like(left), left]), rise)
        """In the ego's frame, through the centre of each pixel."""

        cloud = weather.random() ** 2
        bearing, elevation = weather.uniform(0, math.tau), weather.uniform(0.45, 1.15)
        level = math.cos(elevation)
        sun = (level * math.cos(bearing), level * math.sin(bearing), math.sin(elevation))
        self._sun = np.array(sun, np.float32)
        self._sunlight = 0.5 - 0.3 * cloud
        self._skylight = 0.62 + 0.18 * cloud
        self._visibility = weather.uniform(500.0, 1200.0)  # [m] at which haze is half of a pixel
        self._exposure = 255 * weather.uniform(0.9, 1.08) * weather.uniform(0.97, 1.03, 3)
        overhead, horizon = _CLEAR + cloud * (_OVERCAST - _CLEAR)
        self._horizon = horizon
        sky = horizon + (2.5 * rise[:, None]).clip(0, 1) * (overhead - horizon)
        self._sky = (sky * self._exposure).T[..., None].astype(np.float32)

    def image(self, hits: Hits, rng: np.random.Generator) -> Image:
        """The RGB image of `hits`, with pixel noise from `rng`."""
        depth, face = hits.depth, hits.face
        # A ray that hits nothing is so long that it shows only haze, which is the sky.
        clear = self._visibility / (self._visibility + depth)
        haze = 1 - clear
        clear *= 1 + hits.materials[:, GRAIN].take(face) * _texture(hits)
        image = np.empty((*face.shape, 3), np.uint8)
        for channel, colours in enumerate(self._shade(hits)):
            plane = colours.take(face)
            plane *= clear
            plane += haze * self._sky[channel]
            _blur(plane)
            plane += (rng.random(face.shape, np.float32) - 0.5) * (2 * PIXEL_NOISE) + 0.5
            image[..., channel] = plane.clip(0, 255, out=plane)
        return image

    def _shade(self, hits: Hits) -> FloatArray:
        """(3, N): the colour of each triangle, in levels of 255."""
        upward, sunward = hits.normals[:, 2], (hits.normals @ self._sun).clip(min=0)
        light = self._skylight * (0.9 + 0.15 * upward) + self._sunlight * sunward
        gloss = hits.materials[:, GLOSS]
        mirrored = gloss * (0.08 + 0.22 * upward.clip(min=0))
        glint = gloss * self._sunlight * 0.4 * np.square(np.square(np.square(sunward)))
        colours = hits.materials[:, COLOUR].T * (light * (1 - mirrored)) + glint
        colours = colours + self._horizon[:, None] * mirrored
        return np.ascontiguousarray(colours * self._exposure[:, None], np.float32)


def _texture(hits: Hits) -> FloatArray:
    """Procedural texture: a value of about ±1 for each ray, fixed to the point that it hit."""
    rays, depth = hits.rays, np.minimum(hits.depth, _TEXTURED_DEPTH)
    eye = (rays.eye * _GRAINS_PER_METRE).tolist()
    ahead, rise = (
        (part * _GRAINS_PER_METRE).astype(np.float32) for part in (rays.ahead.T, rays.rise[:, None])
    )
    # The offset keeps coordinates positive, and level ground in the middle of a grain.
    x, y, z = (
        (depth * slope + (start + 16 * _PATTERN + 0.5)).astype(np.int32)
        for start, slope in zip(eye, (ahead[0], ahead[1], rise), strict=True)
    )
    last = _PATTERN - 1
    index: IntArray = (((x + 37 * z) & last) * _PATTERN) | ((y + 101 * z) & last)
    return _pattern().take(index)


@cache
def _pattern() -> FloatArray:
    """Noise that tiles, with both fine grain and broad patches."""
    frequency = np.hypot(*np.meshgrid(np.fft.fftfreq(_PATTERN), np.fft.fftfreq(_PATTERN)))
    white = np.fft.fft2(np.random.default_rng(0).standard_normal((_PATTERN, _PATTERN)))
    pattern = np.fft.ifft2(white / (frequency + 0.02)).real
    return np.asarray(0.6 * (pattern - pattern.mean()) / pattern.std(), np.float32).ravel()


def _blur(plane: FloatArray) -> None:
    """Blur in place with the separable kernel (1/8, 3/4, 1/8)."""
    down = (plane[1:] - plane[:-1]) * 0.125
    plane[:-1] += down
    plane[1:] -= down
    across = (plane[:, 1:] - plane[:, :-1]) * 0.125
    plane[:, :-1] += across
    plane[:, 1:] -= across
