"""Falling rain and snow in the camera's image."""

import math

import numpy as np

from dro_edl_gym.sensors.atmosphere import Particles
from dro_edl_gym.world.conditions import Conditions
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled

_NEAREST, _FURTHEST = 0.4, 3.0  # [m]; further particles only add to the extinction
_SMALLEST = 1.0  # [mm] of water
_EXPOSURE = 1 / 100  # [s]
_WIND = 0.15  # sideways, for each metre of fall
_BRIGHTNESS = 245.0  # [levels of 255] by day
_MOST = 20_000  # in one image


def draw_precipitation(
    planes: FloatArray,
    depth: FloatArray,
    focal: float,
    conditions: Conditions,
    rng: np.random.Generator,
) -> None:
    """Draw the particles near the camera onto `planes` (3, rows, columns), as motion streaks."""
    rows, columns = depth.shape
    volume = rows * columns / focal**2 * (_FURTHEST**3 - _NEAREST**3) / 3
    level = _BRIGHTNESS * math.sqrt(max(conditions.light, 0.2))  # The headlights catch them.
    for particles in Particles.of(conditions):
        count = min(rng.poisson(volume * particles.density(_SMALLEST)), _MOST)
        distance = np.cbrt(rng.uniform(_NEAREST**3, _FURTHEST**3, count))
        diameter = particles.diameters(rng, count, _SMALLEST) * particles.bulk / 1000
        x, y = rng.uniform(0, columns, count), rng.uniform(-0.1 * rows, rows, count)
        fall = particles.fall_speed * _EXPOSURE * focal / distance
        _streaks(planes, depth, x, y, distance, diameter * focal / distance, fall, level)


@compiled
def _streaks(
    planes: FloatArray,
    depth: FloatArray,
    xs: FloatArray,
    ys: FloatArray,
    distances: FloatArray,
    sizes: FloatArray,
    falls: FloatArray,
    level: float,
) -> None:
    """Sizes and falls are in pixels. A streak is fainter the further it is drawn out."""
    for index in range(len(xs)):
        radius, fall = max(sizes[index] / 2, 0.6), falls[index]
        opacity = min(sizes[index], 1.0) * math.sqrt(2 * radius / (2 * radius + fall))
        for row in range(max(int(ys[index] - radius), 0), int(ys[index] + fall + radius) + 1):
            if row >= depth.shape[0]:
                break
            fallen = min(max(row - ys[index], 0.0), fall)
            x, beyond = xs[index] + _WIND * fallen, row - ys[index] - fallen
            for column in range(max(int(x - radius), 0), min(int(x + radius) + 2, depth.shape[1])):
                inside = min(radius + 0.5 - math.sqrt((column - x) ** 2 + beyond**2), 1.0)
                if inside > 0 and distances[index] < depth[row, column]:
                    for channel in range(3):
                        behind = planes[channel, row, column]
                        planes[channel, row, column] += opacity * inside * (level - behind)
