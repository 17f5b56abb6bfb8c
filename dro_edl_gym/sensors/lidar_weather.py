"""Fog, rain and snow in a LiDAR's scan: extinction, and echoes from the weather itself.

On each ray the strongest echo wins, and is then detected or not by its power. A power is a
reflectance over the range squared. The fog's echo follows Hahner et al. (ICCV 2021), and the
particles' follow Kilic et al. (LISA, 2021).
"""

import math

import numpy as np

from dro_edl_gym.sensors.atmosphere import Particles, extinction, fog_extinction
from dro_edl_gym.sensors.rig import FAINTEST_ECHO, MAX_RANGE
from dro_edl_gym.sensors.scan_grid import ScanGrid, ranges
from dro_edl_gym.world.conditions import Conditions
from dro_edl_perception.arrays import FloatArray

_PULSE = 299_792_458 * 20e-9  # [m] of range that one pulse spans
_OVERLAP = (0.9, 1.0)  # [m] between which the receiver's field comes to hold the beam
_FOG_SCATTER = 10.0  # [m] on a target's range, by which its fog echo is moved in proportion
_USUAL_REFLECTANCE = 0.3  # stands in where a ray has no target
_DIVERGENCE = 3e-3  # [rad]
_NEAREST, _FURTHEST = 1.5, 10.0  # [m] of a particle. Beyond, even one of 3 mm is too faint.
_SMALLEST = 0.05  # [mm]
_SAMPLED_RAYS = 1 << 15


class LidarWeather:
    """One episode's weather. It needs only a clear scan, so it works on any backend."""

    def __init__(self, conditions: Conditions, grid: ScanGrid, rng: np.random.Generator) -> None:
        self._grid, self._extinction = grid, extinction(conditions)
        self._fog_gain, self._fog_range = fog_echo(conditions.fog)
        self._particles = _strongest_particles(Particles.of(conditions), self._extinction, rng)

    def __call__(self, points: FloatArray, rng: np.random.Generator) -> FloatArray:
        """The scan (N, 4) as this weather leaves it."""
        empty = self._grid.empty_rays(points)
        count, total = len(points), len(points) + len(empty)
        distance = np.full(total, MAX_RANGE, np.float32)
        reflectance = np.full(total, _USUAL_REFLECTANCE, np.float32)
        distance[:count], reflectance[:count] = ranges(points), np.maximum(points[:, 3], 0.01)
        clear = reflectance / np.square(distance)
        power = clear * np.exp(np.maximum(-2 * self._extinction * distance, -30.0))
        power[count:] = 0
        measured = distance.copy()
        if self._fog_gain:
            wins = np.flatnonzero(
                (self._fog_gain * reflectance > power) & (distance > self._fog_range)
            )
            behind = np.maximum(distance[wins], 2 * _FOG_SCATTER)
            scatter = behind / (behind + rng.uniform(-_FOG_SCATTER, _FOG_SCATTER, len(wins)))
            power[wins] = self._fog_gain * reflectance[wins]
            measured[wins] = np.minimum(self._fog_range * scatter, distance[wins])
        if self._particles.size:
            echo, at = self._particles.take(rng.integers(_SAMPLED_RAYS, size=total), axis=1)
            wins = np.flatnonzero((echo > power) & (at < distance))
            power[wins], measured[wins] = echo[wins], at[wins]
        chance = _detection_chance(power)
        chance[:count] /= _detection_chance(clear[:count])  # These were detected in clear air.
        rays = np.empty((total, 4), np.float32)
        rays[:count], rays[count:, :3] = points, empty * MAX_RANGE
        rays *= (measured / distance)[:, None]
        rays[:, 3] = np.minimum(power * np.square(measured), 1.0)
        return rays.compress(rng.random(total, np.float32) < chance, axis=0)


def fog_echo(visibility: float) -> tuple[float, float]:
    """The fog's echo for each unit of a target's reflectance [1/m²], and its range [m].

    It is the peak of the pulse convolved with the back-scatter along the ray.

    >>> [round(each, 1) for each in (1e6 * fog_echo(100)[0], fog_echo(100)[1])]
    [6.1, 4.6]
    """
    if math.isinf(visibility):
        return 0.0, 0.0
    step = 0.01  # [m]
    distance = np.arange(step / 2, 2 * _PULSE, step)
    scatter = np.interp(distance, _OVERLAP, (0, 1)) / np.square(distance)
    scatter *= np.exp(-2 * fog_extinction(visibility) * distance)
    pulse = np.sin(np.pi * np.arange(0, _PULSE, step) / _PULSE) ** 2
    response = np.convolve(scatter, pulse)[: len(distance)] * 2 * step / 299_792_458
    gain = 0.046 / visibility / (1e-6 / math.pi)
    return gain * float(response.max()), float(distance[response.argmax()])


def _strongest_particles(
    falling: list[Particles], alpha: float, rng: np.random.Generator
) -> FloatArray:
    """(2, N): the power and the range of the strongest echo, on many independent rays."""
    strongest = np.zeros((2, _SAMPLED_RAYS if falling else 0))
    cone = math.pi / 12 * _DIVERGENCE**2 * (_FURTHEST**3 - _NEAREST**3)
    for particles in falling:
        count = rng.poisson(_SAMPLED_RAYS * cone * particles.density(_SMALLEST))
        distance = np.cbrt(rng.uniform(_NEAREST**3, _FURTHEST**3, count))
        filled = particles.diameters(rng, count, _SMALLEST) / (1000 * _DIVERGENCE * distance)
        power = particles.reflectance * np.minimum(filled, 1) ** 2 / distance**2
        power *= np.exp(-2 * alpha * distance)
        ray = rng.integers(_SAMPLED_RAYS, size=count)
        np.maximum.at(strongest[0], ray, power)
        best = power == strongest[0, ray]
        strongest[1, ray[best]] = distance[best]
    return strongest.astype(np.float32)


def _detection_chance(power: FloatArray) -> FloatArray:
    ratio = np.square(power / FAINTEST_ECHO)
    return ratio / (1 + ratio)
