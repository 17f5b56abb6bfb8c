"""The physics of fog, rain and snow, which the camera and the LiDAR share."""

import math
from typing import NamedTuple

import numpy as np

from dro_edl_gym.world.conditions import Conditions
from dro_edl_perception.arrays import FloatArray


class Particles(NamedTuple):
    """Rain or snow: N₀ exp(−ΛD) particles in a cubic metre for each millimetre of diameter D."""

    intercept: float
    """N₀ [1/(m³ mm)]"""
    slope: float
    """Λ [1/mm]"""
    refractive_index: float
    fall_speed: float
    """Of a typical visible one [m/s]."""
    bulk: float
    """How many times as wide as its water it looks."""

    @staticmethod
    def of(conditions: Conditions) -> "list[Particles]":
        """Marshall and Palmer's rain, and Gunn and Marshall's snow."""
        rain, snow, falling = conditions.rain, conditions.snow, []
        if rain:
            falling.append(Particles(8000.0, 4.1 * rain**-0.21, 1.328, 6.0, 1.0))
        if snow:
            falling.append(Particles(7600 * snow**-0.87, 2.55 * snow**-0.48, 1.303, 1.0, 5.0))
        return falling

    @property
    def extinction(self) -> float:
        """Each particle takes out twice its cross-section [1/m]."""
        return 1e-6 * math.pi * self.intercept / self.slope**3

    @property
    def reflectance(self) -> float:
        """Fresnel's, head on."""
        return ((self.refractive_index - 1) / (self.refractive_index + 1)) ** 2

    def density(self, smallest: float) -> float:
        """How many of at least this diameter [mm] a cubic metre holds."""
        return self.intercept * math.exp(-self.slope * smallest) / self.slope

    def diameters(self, rng: np.random.Generator, count: int, smallest: float) -> FloatArray:
        """Drawn from those of at least this diameter [mm]."""
        return smallest + rng.exponential(1 / self.slope, count)


def fog_extinction(visibility: float) -> float:
    """A twentieth of the light gets as far as `visibility` [m]. In 1/m."""
    return math.log(20) / visibility


def extinction(conditions: Conditions) -> float:
    """α: a share exp(−αR) of the light gets through R metres."""
    falling = sum(each.extinction for each in Particles.of(conditions))
    return fog_extinction(conditions.fog) + falling
