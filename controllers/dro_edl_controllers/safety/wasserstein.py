"""W-DRO-CVaR: worst-case CVaR over a Wasserstein ball round the loss (Hakobyan and Yang)."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from dro_edl_controllers.geometry import Points, unit, unit_circle
from dro_edl_controllers.interface import Task
from dro_edl_controllers.safety.keepout import CENTRE_ONLY, Keepout, hull_of
from dro_edl_controllers.safety.shapes import Shape, margin_keepout, radii
from dro_edl_perception import Estimate
from dro_edl_perception.arrays import FloatArray


@dataclass(frozen=True)
class WDroCvar:
    """The loss's mean μ and standard deviation σ must have μ + kσ + θ√(1 + k²) ≤ 0."""

    epsilon: float = 0.9
    theta: float = 0.1

    def keepout(self, estimate: Estimate, shape: Shape, task: Task) -> Keepout:
        k = math.sqrt(self.epsilon / (1 - self.epsilon))
        allowance = self.theta * math.hypot(1, k)
        if shape == "paper":
            return LossMoments(estimate, sum(radii(estimate, task)) ** 2 + allowance, k)
        # The other shapes' loss is a distance, for which the same bound is a margin.
        return margin_keepout(
            shape, estimate, lambda nig: k * np.sqrt(nig.aleatoric) + allowance, self.epsilon, task
        )


class LossMoments:
    """Where `level` − ‖d‖² has mean + k · standard deviation above 0, for a Gaussian offset d.

    With mean m and covariance Σ, the moments are exactly `level` − ‖m‖² − tr Σ and
    √(4 mᵀΣm + 2 tr Σ²). Along each direction the boundary is the root of a quadratic in ‖m‖².
    Σ is held as its mean variance and a complex skew, such that uᵀΣu = mean + Re(u² skew*).
    """

    curvature = 0.0
    takes_covariance = True

    def __init__(self, estimate: Estimate, level: float, k: float) -> None:
        first, second = estimate.belief.aleatoric.tolist()
        self._mean = (first + second) / 2
        self._skew = cmath.rect((first - second) / 2, 2 * estimate.axis_angle)
        self._level, self._k = level, k
        self.centre, self.cover = complex(estimate.x, estimate.y), CENTRE_ONLY
        directions = unit_circle(192) * cmath.rect(1, estimate.axis_angle)
        radius, _ = self._boundary(directions, np.zeros((1, 3)))
        self.reach = float(radius.max())
        self.outline: Points = self.centre + radius[0] * directions
        self.hull = hull_of(self.outline)

    def clearance(self, places: Points, covariance: FloatArray) -> tuple[FloatArray, Points]:
        """The distance is that to the boundary's tangent, on the ray from the centre."""
        distance, direction = unit(places - self.centre)
        radius, widening = self._boundary(direction, covariance)
        slant, tilt = unit(1 - 1j * widening)
        return (distance - radius) / slant, direction * tilt

    def _boundary(self, direction: Points, ego: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The boundary's radius r in each direction φ, and d(ln r)/dφ."""
        xx, xy, yy = ego.T[:, :, None]
        mean, skew = self._mean + (xx + yy) / 2, self._skew + (xx - yy) / 2 + 1j * xy
        k2, level = self._k**2, self._level - 2 * mean
        aligned = direction**2 * skew.conj()
        spread = k2 * (mean + aligned.real)
        root = 2 * np.sqrt(spread * (level + spread) + k2 * (mean**2 + abs(skew) ** 2))
        square = level + 2 * spread + root
        return np.sqrt(square), -2 * k2 * aligned.imag * (1 + (level + 2 * spread) / root) / square
