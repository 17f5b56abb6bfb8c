"""The Normal-Inverse-Gamma distribution (Ham and Ahn, sections III-A and IV-A)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.validation.errors import InputError

_TABLE_ROWS = 33
# Well above the error of quadrature and interpolation, so that the region is never too small.
_ROUND_UP = 1e-4
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)


class Region(NamedTuple):
    """The surrogate rectangle around a highest-density region in (μ, σ²) (Definition 3)."""

    mu_min: FloatArray
    mu_max: FloatArray
    var_min: FloatArray
    var_max: FloatArray

    @property
    def mu_half_width(self) -> FloatArray:
        return (self.mu_max - self.mu_min) / 2

    @property
    def sigma_min(self) -> FloatArray:
        return np.sqrt(self.var_min)

    @property
    def sigma_max(self) -> FloatArray:
        return np.sqrt(self.var_max)


@dataclass(frozen=True, init=False, eq=False)
class Nig:
    """A belief about a Gaussian: σ² ~ InvGamma(alpha, beta) and μ ~ N(gamma, σ²/lam).

    The parameters are numbers, or arrays that broadcast to one belief for each element.

    >>> round(float(Nig(gamma=10.0, lam=1.0, alpha=2.0, beta=1.0).region(0.8).mu_max), 3)
    11.675
    """

    gamma: FloatArray
    lam: FloatArray
    alpha: FloatArray
    beta: FloatArray

    def __init__(self, gamma: ArrayLike, lam: ArrayLike, alpha: ArrayLike, beta: ArrayLike) -> None:
        given = {
            "gamma": _checked("gamma", gamma, above=-np.inf),
            "lam": _checked("lam (lambda)", lam, above=0.0),
            "alpha": _checked("alpha", alpha, above=1.0),
            "beta": _checked("beta", beta, above=0.0),
        }
        try:
            values = np.broadcast_arrays(*given.values())
        except ValueError:
            shapes = ", ".join(f"{name} {value.shape}" for name, value in given.items())
            raise InputError(f"Invalid NIG: the shapes must broadcast, but are {shapes}.") from None
        for name, value in zip(given, values, strict=True):
            object.__setattr__(self, name, value[()])

    @property
    def aleatoric(self) -> FloatArray:
        """E[σ²], the data uncertainty."""
        return self.beta / (self.alpha - 1)

    @property
    def epistemic(self) -> FloatArray:
        """Var[μ], the model uncertainty."""
        return self.aleatoric / self.lam

    def region(self, mass: float) -> Region:
        """The rectangle around the highest-density region that holds `mass`, in (0, 1)."""
        if not 0 < mass < 1:
            raise InputError(f"mass must lie strictly between 0 and 1, but is {mass}.")
        mu_max, var_min, var_max = standard_extremes(self.alpha, float(mass))
        reach = mu_max * np.sqrt(self.beta / self.lam)
        return Region(
            self.gamma - reach, self.gamma + reach, var_min * self.beta, var_max * self.beta
        )


def _checked(name: str, given: ArrayLike, above: float) -> FloatArray:
    try:
        value = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"Invalid NIG: {name} must be numbers, but is {given!r:.60}.") from None
    valid = np.isfinite(value) & (value > above)
    if not valid.all():
        rule = f"finite and above {above:g}" if np.isfinite(above) else "finite"
        raise InputError(f"Invalid NIG: {name} must be {rule}, but is {value[~valid][0]}.")
    return value


def standard_extremes(alpha: FloatArray, mass: float) -> tuple[FloatArray, FloatArray, FloatArray]:
    """μ_max, σ²_min and σ²_max of the region that holds `mass`. μ_min is −μ_max."""
    level = _table(mass)(1 / alpha)
    level = level + _ROUND_UP * np.minimum(level, 1.0)
    a = alpha + 1.5
    low, high = _span(level / a)
    return np.sqrt(2 * np.expm1(level / a)), np.exp(-high) / a, np.exp(-low) / a


@lru_cache(maxsize=256)
def _table(mass: float) -> Callable[[FloatArray], FloatArray]:
    """The level c as a function of 1/α."""
    # SciPy takes longer to import than all the rest, and only regions need it.
    from scipy.interpolate import CubicSpline
    from scipy.optimize import brentq

    # At a high mass the level bends sharply near 1/α = 0, so the rows lie closer there.
    inverse_alphas = np.linspace(0.0, 1.0, _TABLE_ROWS) ** 2
    gaussian = -np.log1p(-mass)  # As α grows, the NIG tends to a Gaussian in two dimensions.
    levels = [
        gaussian * brentq(_excess, 0.5, 10.0, args=(gaussian, 1 / inverse, mass), xtol=1e-10)
        for inverse in inverse_alphas[1:]
    ]
    spline: Callable[[FloatArray], FloatArray] = CubicSpline(inverse_alphas, [gaussian, *levels])
    return spline


def _depth(u: FloatArray) -> FloatArray:
    """eᵘ − 1 − u, by its series where the difference would lose its digits."""
    return np.where(np.abs(u) < 1e-5, u * u / 2 * (1 + u / 3), np.expm1(u) - u)


def _span(depth: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Both roots of eᵘ − 1 − u = depth. Lambert's W gives them too, but loses digits near 0."""
    reach = depth + np.sqrt(2 * depth)
    roots = np.array([-reach, np.log1p(reach)])
    for _ in range(6):
        slope = np.expm1(roots)
        roots -= (slope - roots - depth) / np.where(np.abs(slope) > 1e-9, slope, np.inf)
    return roots[0], roots[1]


def _excess(factor: float, unit: float, alpha: float, mass: float) -> float:
    """By how much the region at level `factor * unit` holds more than `mass`."""
    from scipy import special

    level, a = factor * unit, alpha + 1.5
    low, high = _span(np.asarray(level / a))
    # The sine takes the square-root singularity out of both ends.
    angle = _NODES * np.pi / 2
    u = (high + low) / 2 + (high - low) / 2 * np.sin(angle)
    precision = a * np.exp(u)  # 1/σ², which is Gamma(α, 1)
    weights = _WEIGHTS * np.pi / 4 * (high - low) * np.cos(angle)
    weights *= np.exp(alpha * np.log(precision) - precision - special.gammaln(alpha))
    room = np.sqrt(np.maximum(level - a * _depth(u), 0.0))
    if mass < 0.5:
        return float(weights @ special.erf(room) / mass - 1)
    # Near 1, only the mass outside keeps its digits.
    tails = special.gammainc(alpha, a * np.exp(low)) + special.gammaincc(alpha, a * np.exp(high))
    return float((1 - mass) - tails - weights @ special.erfc(room))
