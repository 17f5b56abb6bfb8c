"""The highest-density region of the standardised NIG(0, 1, α, 1), from a table over α.

With a = α + 3/2 and u = −ln(a σ²), the log-density lies below its peak by

    a (eᵘ − 1 − u) + μ² / (2σ²).

The region is where this is at most a level c. Its extremes follow from c alone, so the paper's
table M_α (section IV-A) needs one number for each α. Tabulating over 1/α covers every α > 1.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from dro_edl_perception.arrays import FloatArray

_TABLE_ROWS = 33
# Well above the error of quadrature and interpolation, so that the region is never too small.
_ROUND_UP = 1e-4
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)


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
