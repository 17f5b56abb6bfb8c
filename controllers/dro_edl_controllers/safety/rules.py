"""The safety rules that rest on a point estimate or on a margin."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Protocol

import numpy as np

from dro_edl_controllers.interface import InapplicableError, Task
from dro_edl_controllers.safety.keepout import Keepout
from dro_edl_controllers.safety.risk import normal_cvar
from dro_edl_controllers.safety.shapes import Shape, ellipse_keepout, margin_keepout, point_keepout
from dro_edl_perception import Estimate, Nig
from dro_edl_perception.arrays import FloatArray

AXES = 2


class Rule(Protocol):
    """A safety rule, which is all that the MPCs differ in."""

    def keepout(self, estimate: Estimate, shape: Shape, task: Task) -> Keepout: ...


@dataclass(frozen=True)
class SingleEstimate:
    """The obstacle is where γ says."""

    def keepout(self, estimate: Estimate, shape: Shape, task: Task) -> Keepout:
        return point_keepout(shape, estimate, task)


@dataclass(frozen=True)
class FixedMargin:
    """The point estimate, grown by a constant. It reads no uncertainty."""

    margin: float = 0.3
    """On every side [m]."""

    def keepout(self, estimate: Estimate, shape: Shape, task: Task) -> Keepout:
        return point_keepout(shape, estimate, task, self.margin)


@dataclass(frozen=True)
class ChanceConstraint:
    """Along some direction n, the gap is at least Φ⁻¹(1 − δ) √(nᵀΣn).

    Σ is the covariance of the centre, aleatoric plus epistemic. Under `footprint` it is that of a
    corner, to first order in the errors of size and heading.
    """

    delta: float = 0.4
    """The probability of reaching across that gap, for each obstacle and step."""

    def keepout(self, estimate: Estimate, shape: Shape, task: Task) -> Keepout:
        belief, quantile = estimate.belief, NormalDist().inv_cdf(1 - self.delta)
        ellipse = _turned(quantile**2 * (belief.aleatoric + belief.epistemic), estimate.axis_angle)
        if shape == "footprint":
            halves = np.array([estimate.half_length, estimate.half_width])
            *size_std, heading_std = quantile * np.array(estimate.shape_std)
            # No turn takes a box beyond the circle round it.
            by_turning = np.minimum(halves[::-1] * heading_std, np.hypot(*halves) - halves)
            ellipse += _turned(np.square(size_std) + by_turning**2, estimate.heading)
        return ellipse_keepout(shape, estimate, ellipse, quantile, task)


def _turned(variances: FloatArray, angle: float) -> FloatArray:
    """The covariance that has these variances along and across `angle`."""
    cos, sin = math.cos(angle), math.sin(angle)
    axes = np.array([[cos, -sin], [sin, cos]])
    covariance: FloatArray = axes * variances @ axes.T
    return covariance


@dataclass(frozen=True)
class Cvar:
    """CVaR under the one Gaussian N(γ, E[σ²]), which leaves out the model's uncertainty."""

    epsilon: float = 0.9

    def margin(self, belief: Nig) -> FloatArray:
        return normal_cvar(self.epsilon) * np.sqrt(belief.aleatoric)

    def keepout(self, estimate: Estimate, shape: Shape, task: Task) -> Keepout:
        return margin_keepout(shape, estimate, self.margin, self.epsilon, task)


@dataclass(frozen=True)
class MomentEdl:
    """Worst-case CVaR with μ and σ² within `coefficient` standard deviations of their means."""

    epsilon: float = 0.9
    coefficient: float = 0.5

    def margin(self, belief: Nig) -> FloatArray:
        if np.any(belief.alpha <= 2):
            raise InapplicableError(
                f"moment-edl needs alpha above 2, or Var[σ²] is undefined, but alpha is "
                f"{np.min(belief.alpha):.4g}."
            )
        var_max = belief.aleatoric * (1 + self.coefficient / np.sqrt(belief.alpha - 2))
        mu_half_width = self.coefficient * np.sqrt(belief.epistemic)
        return mu_half_width + normal_cvar(self.epsilon) * np.sqrt(var_max)

    def keepout(self, estimate: Estimate, shape: Shape, task: Task) -> Keepout:
        return margin_keepout(shape, estimate, self.margin, self.epsilon, task)


@dataclass(frozen=True)
class DrEdlCvar:
    """Worst-case CVaR over the evidential ambiguity set (Proposition 2 of Ham and Ahn)."""

    eta: float = 0.9
    """The probability mass of the ambiguity set, over both axes together."""
    epsilon: float = 0.9
    """The CVaR's level: the risk is the mean of the worst 1 − ε of the loss."""

    def __post_init__(self) -> None:
        self.margin(Nig(0, 1, 2, 1))  # Builds the look-up table now, not in the first step.

    def margin(self, belief: Nig) -> FloatArray:
        """The paper's h: how far the obstacle's centre may lie from γ.

        Args:
            belief: The NIG of the centre along each of the estimate's axes, in metres.

        Returns:
            The margin along each of those axes [m].
        """
        region = belief.region(mass=self.eta ** (1 / AXES))
        return region.mu_half_width + normal_cvar(self.epsilon) * region.sigma_max

    def keepout(self, estimate: Estimate, shape: Shape, task: Task) -> Keepout:
        """The region that the ego must stay out of, in the estimate's frame.

        Args:
            estimate: The belief about one obstacle.
            shape: `"paper"`, `"tight"` or `"footprint"`.
            task: It gives the ego's size.
        """
        return margin_keepout(shape, estimate, self.margin, self.epsilon, task)
