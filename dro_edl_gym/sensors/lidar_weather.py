"""Fog, rain and snow in a LiDAR's scan: extinction, and echoes from the weather itself.

On each ray the strongest echo wins, and is then detected or not by its power. A power is a
reflectance over the range squared. The fog's echo follows Hahner et al. (ICCV 2021), and the
particles' follow Kilic et al. (LISA, 2021). As in both, a ray without a return stays without one:
a scan does not tell whether it met the sky or a pane of glass close by.
"""

import math

import numpy as np

from dro_edl_gym.sensors.atmosphere import Particles, extinction, fog_extinction
from dro_edl_gym.sensors.rig import FAINTEST_ECHO, ranges
from dro_edl_gym.world.conditions import Conditions
from dro_edl_perception.arrays import FloatArray

_PULSE = 299_792_458 * 20e-9  # [m] of range that one pulse spans
_OVERLAP = (0.9, 1.0)  # [m] between which the receiver's field comes to hold the beam
_FOG_SCATTER = 10.0  # [m] on a target's range, by which its fog echo is moved in proportion
_DARKEST = 0.01  # reflectance; noise can leave a return with an intensity of 0
_RANGE_ACCURACY = 0.09  # [m], over √(2 · signal-to-noise ratio)
_DIVERGENCE = 3e-3  # [rad]
_NEAREST, _FURTHEST = 1.5, 10.0  # [m] of a particle. Beyond, even one of 3 mm is too faint.
_SMALLEST = 0.05  # [mm]
_SAMPLED_RAYS = 1 << 15


class LidarWeather:
    """One episode's weather. It needs only a clear scan, so it works on any backend."""

    def __init__(self, conditions: Conditions, rng: np.random.Generator) -> None:
        self._extinction = extinction(conditions)
        self._fog_gain, self._fog_range = fog_echo(conditions.fog)
        self._particles = _strongest_particles(Particles.of(conditions), self._extinction, rng)

    def __call__(self, points: FloatArray, rng: np.random.Generator) -> FloatArray:
        """The scan (N, 4) as this weather leaves it."""
        count, distance = len(points), ranges(points)
        reflectance = np.maximum(points[:, 3], _DARKEST)
        clear = reflectance / np.square(distance)
        transmission = np.exp(np.maximum(-2 * self._extinction * distance, -30.0))
        power = clear * transmission
        # The scan already has the noise of the clear echo, so only the excess is added.
        variance = (1 - transmission) * FAINTEST_ECHO / (2 * np.maximum(power, FAINTEST_ECHO))
        noise = _RANGE_ACCURACY * np.sqrt(variance) * rng.standard_normal(count, np.float32)
        measured = distance + noise
        if self._fog_gain:
            echo = self._fog_gain * reflectance
            wins = np.flatnonzero((echo > power) & (distance > self._fog_range))
            behind = np.maximum(distance[wins], 2 * _FOG_SCATTER)
            scatter = behind / (behind + rng.uniform(-_FOG_SCATTER, _FOG_SCATTER, len(wins)))
            power[wins] = echo[wins]
            measured[wins] = np.minimum(self._fog_range * scatter, distance[wins])
        if self._particles.size:
            echo, at = self._particles.take(rng.integers(_SAMPLED_RAYS, size=count), axis=1)
            wins = np.flatnonzero((echo > power) & (at < distance))
            power[wins], measured[wins] = echo[wins], at[wins]
        returns: FloatArray = points * (measured / distance)[:, None]
        returns[:, 3] = np.minimum(power * np.square(measured), 1.0)
        # Each of these rays was detected in clear air, so the chance is conditional on that.
        chance = _detection_chance(power) / _detection_chance(clear)
        return returns.compress(rng.random(count, np.float32) < chance, axis=0)


def fog_echo(visibility: float) -> tuple[float, float]:
    """The fog's echo for each unit of a target's reflectance [1/m²], and its range [m].

    It is the peak of the pulse convolved with the back-scatter along the ray.

    >>> [round(each, 1) for each in (1e6 * fog_echo(100)[0], fog_echo(100)[1])]
    [6.1, 4.7]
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
    ratio: FloatArray = np.square(power / FAINTEST_ECHO)
    return ratio / (1 + ratio)
