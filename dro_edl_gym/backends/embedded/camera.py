"""A pinhole camera: sun, sky and headlights, mottled surfaces, haze, a soft lens and noise."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from dro_edl_gym.backends.embedded.meshes.materials import GLOSS, GRAIN
from dro_edl_gym.backends.embedded.precipitation import draw_precipitation
from dro_edl_gym.backends.embedded.rays import Rays
from dro_edl_gym.backends.embedded.world import Hits
from dro_edl_gym.sensors.atmosphere import extinction
from dro_edl_gym.world.conditions import CLEAR, Conditions
from dro_edl_perception import Calibration
from dro_edl_perception.arrays import FloatArray, Image, IntArray
from dro_edl_perception.compiled import compiled

PIXEL_NOISE = 3  # [levels of 255] either way, in daylight

_CLEAR_SKY = np.array([(0.33, 0.55, 0.9), (0.78, 0.86, 0.95)])  # overhead, and at the horizon
_OVERCAST = np.array([(0.62, 0.65, 0.7), (0.85, 0.86, 0.87)])
_RAIN_CLOUD = np.array([(0.42, 0.45, 0.5), (0.64, 0.66, 0.69)])
_CLOUD_DEPTH = 1000.0  # [m] of the weather's extinction that hide the sun
_GRAINS_PER_METRE = 8
_TEXTURED_DEPTH = 400.0  # [m]; the sky's depth would overflow the pattern's index
_PATTERN = 256  # grains on a side. It repeats within a cell, so it stays put when the cell changes.
_READ_NOISE = 0.1  # its share of the noise's variance in daylight
_DARKEST = 0.003  # of daylight, below which the noise grows no further
# The low beam: its share of daylight close by, the distance [m] at which half is left, its half
# width as a tangent, and the height [m] above which it fades.
_BEAM, _BEAM_REACH, _BEAM_WIDTH, _BEAM_HEIGHT = 0.9, 14.0, 0.33, 0.9


class PinholeCamera:
    """Shades the rays' hits into an image. The sun and the cloud are drawn once, from `rng`.

    A pixel's level is the square root of the light that reaches it.
    """

    def __init__(
        self,
        calibration: Calibration,
        size: tuple[int, int],
        lidar_height: float,
        rng: np.random.Generator,
        conditions: Conditions = CLEAR,
    ) -> None:
        """`size` is the width and the height. The camera must be level and look straight ahead."""
        (focal_x, _, centre_x, _), (_, focal_y, centre_y, _), _ = calibration.projection
        left = (centre_x - 0.5 - np.arange(size[0])) / focal_x
        rise = (centre_y - 0.5 - np.arange(size[1])) / focal_y
        eye = np.linalg.inv(calibration.lidar_to_camera)[:3, 3] + (0.0, 0.0, lidar_height)
        self.rays = Rays(eye, np.column_stack([np.ones_like(left), left]), rise)
        """In the ego's frame, through the centre of each pixel."""
        self._conditions, self._focal = conditions, float(focal_x)
        self._lengths = np.sqrt(1 + left**2 + rise[:, None] ** 2).astype(np.float32)
        # Fresh arrays of this size would cost more in page faults than the shading does.
        self._planes = np.empty((3, size[1], size[0]), np.float32)
        self._clear = np.empty_like(self._lengths)
        self._extinction = extinction(conditions)
        self._wet, self._snowed = (
            -math.expm1(-rate) for rate in (conditions.rain, conditions.snow)
        )

        cloud = rng.random() ** 2
        cloud += (1 - cloud) * -math.expm1(-self._extinction * _CLOUD_DEPTH)
        bearing, elevation = rng.uniform(0, math.tau), rng.uniform(0.45, 1.15)
        level = math.cos(elevation)
        sun = (level * math.cos(bearing), level * math.sin(bearing), math.sin(elevation))
        self._sun = np.array(sun, np.float32)
        self._sunlight = 0.5 - 0.3 * cloud
        self._skylight = 0.62 + 0.18 * cloud
        self._haze = rng.uniform(500.0, 1200.0)  # [m] at which haze is half of a pixel
        self._exposure = 255 * rng.uniform(0.9, 1.08) * rng.uniform(0.97, 1.03, 3)
        sky = _CLEAR_SKY + cloud * (_OVERCAST - _CLEAR_SKY)
        overhead, horizon = sky + max(self._wet, self._snowed / 2) * (_RAIN_CLOUD - sky)
        self._horizon = horizon
        sky = horizon + (2.5 * rise[:, None]).clip(0, 1) * (overhead - horizon)
        self._sky = (sky * self._exposure * math.sqrt(conditions.light)).astype(np.float32)

    def image(self, hits: Hits, rng: np.random.Generator) -> Image:
        """The RGB image of `hits`, with pixel noise and falling rain or snow from `rng`."""
        rays, depth, light = hits.rays, hits.depth, self._conditions.light
        planes, clear = self._planes, self._clear
        bits = rng.bit_generator.random_raw((planes.size + 1) // 2)  # Faster than drawing floats.
        noise = bits.view(np.uint32)[: planes.size].reshape(planes.shape)
        # A ray that hits nothing is so long that it shows only haze, which is the sky.
        np.divide(self._haze, np.add(self._haze, depth, out=clear), out=clear)
        if self._extinction:  # Koschmieder's law
            clear *= np.exp(np.maximum(-self._extinction * depth * self._lengths, -30.0))
        lit = clear
        if light < 1:
            lit = clear * np.sqrt(light + (1 - light) * self._headlights(depth))
        colours = _colours(
            hits.normals,
            hits.materials,
            self._sun,
            self._sunlight,
            self._skylight,
            self._horizon,
            self._exposure,
            self._wet,
            self._snowed,
        )
        grains = np.ascontiguousarray(hits.materials[:, GRAIN])
        _texture(planes[0], hits.face, depth, grains, _pattern(), rays.eye, rays.ahead, rays.rise)
        _compose(planes, hits.face, colours, lit, clear, self._sky)
        draw_precipitation(planes, depth, self._focal, self._conditions, rng)
        # Photon noise is the same at every level. Read noise grows as the light falls.
        spread = 2 * PIXEL_NOISE * math.sqrt(1 + _READ_NOISE * (1 / max(light, _DARKEST) - 1))
        return _develop(planes, noise, spread)

    def _headlights(self, depth: FloatArray) -> FloatArray:
        """The light that they put on each ray's hit, as a share of daylight."""
        left, rise = self.rays.ahead[:, 1].astype(np.float32), self.rays.rise.astype(np.float32)
        above = np.maximum(depth * rise[:, None] + np.float32(self.rays.eye[2] - _BEAM_HEIGHT), 0)
        across = _BEAM * np.exp(-np.square(left / _BEAM_WIDTH))
        lit: FloatArray = across / (
            (1 + np.square(depth / _BEAM_REACH)) * (1 + np.square(2 * above))
        )
        return lit


@compiled
def _colours(
    normals: FloatArray,
    materials: FloatArray,
    sun: FloatArray,
    sunlight: float,
    skylight: float,
    horizon: FloatArray,
    exposure: FloatArray,
    wet: float,
    snowed: float,
) -> FloatArray:
    """(N, 3): each triangle's colour by day, in levels of 255. Rain and snow lie on level ones."""
    colours = np.empty((len(normals), 3), np.float32)
    for face in range(len(normals)):
        upward, gloss = normals[face, 2], materials[face, GLOSS]
        sunward = max(normals[face, 0] * sun[0] + normals[face, 1] * sun[1] + upward * sun[2], 0)
        light = skylight * (0.9 + 0.15 * upward) + sunlight * sunward
        level = max(upward, 0)
        mirrored = gloss * (0.08 + 0.22 * level)
        glint = gloss * sunlight * 0.4 * sunward**8
        # Only the scenery has a grain. Snow lies deepest where that is coarsest, as on grass.
        cover = snowed * level * min(4.5 * materials[face, GRAIN], 1.0)
        for channel in range(3):
            own = materials[face, channel] * (1 - 0.4 * wet * level)
            own += cover * (0.95 - own)
            colour = own * light * (1 - mirrored) + glint + horizon[channel] * mirrored
            colours[face, channel] = colour * exposure[channel]
    return colours


@compiled
def _texture(
    out: FloatArray,
    faces: IntArray,
    depths: FloatArray,
    grains: FloatArray,
    pattern: FloatArray,
    eye: FloatArray,
    ahead: FloatArray,
    rise: FloatArray,
) -> None:
    """A factor near 1 for each ray, which is fixed to the point that it hit."""
    last, texels = _PATTERN - 1, np.empty(len(ahead), np.uint32)
    # The offset keeps coordinates positive, and level ground in the middle of a grain.
    start = (eye * _GRAINS_PER_METRE + (16 * _PATTERN + 0.5)).astype(np.float32)
    east = (ahead[:, 0] * _GRAINS_PER_METRE).astype(np.float32)
    north = (ahead[:, 1] * _GRAINS_PER_METRE).astype(np.float32)
    for row in range(len(rise)):
        up = np.float32(rise[row] * _GRAINS_PER_METRE)
        for column in range(len(ahead)):
            depth = min(depths[row, column], np.float32(_TEXTURED_DEPTH))
            x = np.int32(depth * east[column] + start[0])
            y = np.int32(depth * north[column] + start[1])
            z = np.int32(depth * up + start[2])
            texels[column] = (((x + 37 * z) & last) * _PATTERN) | ((y + 101 * z) & last)
        for column in range(len(ahead)):
            grain = grains[faces[row, column]]
            out[row, column] = np.float32(1) + grain * pattern[texels[column]]


@compiled
def _compose(
    planes: FloatArray,
    faces: IntArray,
    colours: FloatArray,
    lit: FloatArray,
    clear: FloatArray,
    sky: FloatArray,
) -> None:
    """Fill `planes`, whose first holds the texture: what gets through of each hit, plus the sky."""
    for row in range(faces.shape[0]):
        red, green, blue = sky[row, 0], sky[row, 1], sky[row, 2]
        for column in range(faces.shape[1]):
            face = faces[row, column]
            share = lit[row, column] * planes[0, row, column]
            haze = np.float32(1) - clear[row, column]
            planes[0, row, column] = colours[face, 0] * share + haze * red
            planes[1, row, column] = colours[face, 1] * share + haze * green
            planes[2, row, column] = colours[face, 2] * share + haze * blue


@compiled
def _develop(planes: FloatArray, noise: NDArray[np.uint32], spread: float) -> Image:
    """Blur with the separable kernel (1/8, 3/4, 1/8), add uniform noise, and round to bytes."""
    _, rows, columns = planes.shape
    image = np.empty((rows, columns, 3), np.uint8)
    line, levels = np.empty(columns + 2, np.float32), np.empty((3, columns), np.uint8)
    edge, middle = np.float32(0.125), np.float32(0.75)
    gain, bias = np.float32(spread / 2**24), np.float32(0.5 - spread / 2)
    for row in range(rows):
        for channel in range(3):
            above, here = planes[channel, max(row - 1, 0)], planes[channel, row]
            below, draws = planes[channel, min(row + 1, rows - 1)], noise[channel, row]
            for column in range(columns):
                line[column + 1] = edge * (above[column] + below[column]) + middle * here[column]
            line[0], line[-1] = line[1], line[-2]
            for column in range(columns):
                level = edge * (line[column] + line[column + 2]) + middle * line[column + 1]
                level += np.float32(np.int32(draws[column] >> 8)) * gain + bias
                levels[channel, column] = np.int32(min(max(level, np.float32(0)), np.float32(255)))
        for column in range(columns):
            for channel in range(3):
                image[row, column, channel] = levels[channel, column]
    return image


@cache
def _pattern() -> FloatArray:
    """Noise that tiles, with both fine grain and broad patches."""
    frequency = np.hypot(*np.meshgrid(np.fft.fftfreq(_PATTERN), np.fft.fftfreq(_PATTERN)))
    white = np.fft.fft2(np.random.default_rng(0).standard_normal((_PATTERN, _PATTERN)))
    pattern = np.fft.ifft2(white / (frequency + 0.02)).real
    return np.asarray(0.6 * (pattern - pattern.mean()) / pattern.std(), np.float32).ravel()
