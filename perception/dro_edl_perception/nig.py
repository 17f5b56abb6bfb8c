"""The Normal-Inverse-Gamma (NIG) distribution and its highest-density region.

The notation is that of Ham and Ahn, sections III-A and IV-A. Every region is that of the
standardised NIG(0, 1, α, 1), shifted and scaled. With a = α + 3/2 and u = −ln(a σ²), the
standardised log-density lies below its peak by

    a (eᵘ − 1 − u) + μ² / (2σ²).

The region is where this is at most a level c. Its extremes follow from c alone, so the paper's
lookup table M_α needs one number for each α. Tabulating over 1/α covers every α > 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.validation.errors import InputError

_TABLE_ROWS = 33
_FEW = 4  # elements, as of one obstacle's axes or faces
# Well above the error of quadrature and interpolation, so that the region is never too small.
_ROUND_UP = 1e-4
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)  # Gauss-Legendre quadrature


class Region(NamedTuple):
    """An ambiguity set: the rectangle in (μ, σ²) around a NIG's highest-density region.

    This is the surrogate set of Ham and Ahn's Definition 3. Each field has the shape of the NIG's
    parameters. Units are given for a belief about a position.
    """

    mu_min: FloatArray
    """The least mean [m]."""
    mu_max: FloatArray
    """The greatest mean [m]."""
    var_min: FloatArray
    """The least variance [m²]."""
    var_max: FloatArray
    """The greatest variance [m²]."""

    @property
    def mu_half_width(self) -> FloatArray:
        """How far the mean may lie from γ [m]."""
        return (self.mu_max - self.mu_min) / 2

    @property
    def sigma_min(self) -> FloatArray:
        """The least standard deviation [m]."""
        return np.sqrt(self.var_min)

    @property
    def sigma_max(self) -> FloatArray:
        """The greatest standard deviation [m]."""
        return np.sqrt(self.var_max)


@dataclass(frozen=True, init=False, eq=False)
class Nig:
    """A Normal-Inverse-Gamma belief about a Gaussian: σ² ~ InvGamma(α, β) and μ ~ N(γ, σ²/λ).

    The parameters are numbers, or arrays that broadcast to one belief for each element. Units are
    given for a belief about a position.

    Args:
        gamma: γ, the expected mean [m].
        lam: λ, the evidence for the mean, in virtual observations. Above 0.
        alpha: α, the shape of the variance's distribution. Above 1.
        beta: β, the scale of the variance's distribution [m²]. Above 0.

    Raises:
        InputError: If a value is not finite or out of range, or the shapes do not broadcast.

    Examples:
        >>> round(float(Nig(gamma=10.0, lam=1.0, alpha=2.0, beta=1.0).region(0.8).mu_max), 3)
        11.675
    """

    gamma: FloatArray
    """γ, the expected mean [m]."""
    lam: FloatArray
    """λ, the evidence for the mean."""
    alpha: FloatArray
    """α, the shape of the variance's distribution."""
    beta: FloatArray
    """β, the scale of the variance's distribution [m²]."""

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
        """The aleatoric (data) uncertainty, E[σ²] = β / (α − 1) [m²]."""
        return self.beta / (self.alpha - 1)

    @property
    def epistemic(self) -> FloatArray:
        """The epistemic (model) uncertainty, Var[μ] = E[σ²] / λ [m²]."""
        return self.aleatoric / self.lam

    def region(self, mass: float) -> Region:
        """The ambiguity set: the rectangle in (μ, σ²) around the highest-density region.

        It is never smaller than the exact rectangle, and at most 0.5% larger.

        Args:
            mass: The probability that the highest-density region holds, strictly between 0 and 1.
                For a confidence η over two independent axes, give √η.

        Returns:
            The rectangle, with one for each element of the parameters.

        Raises:
            InputError: If `mass` is out of range.
        """
        if not 0 < mass < 1:
            raise InputError(f"mass must lie strictly between 0 and 1, but is {mass}.")
        if self.alpha.ndim == 1 and len(self.alpha) <= _FEW:
            mu_max, var_min, var_max = _kept_extremes(tuple(self.alpha.tolist()), float(mass))
        else:
            mu_max, var_min, var_max = _standard_extremes(self.alpha, float(mass))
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


def _standard_extremes(alpha: FloatArray, mass: float) -> tuple[FloatArray, FloatArray, FloatArray]:
    """μ_max, σ²_min and σ²_max of the region that holds `mass`. μ_min is −μ_max."""
    level = _level_table(mass)(1 / alpha)
    level = level + _ROUND_UP * np.minimum(level, 1.0)
    a = alpha + 1.5
    low, high = _drop_roots(level / a)
    return np.sqrt(2 * np.expm1(level / a)), np.exp(-high) / a, np.exp(-low) / a


@lru_cache(maxsize=1024)
def _kept_extremes(
    alpha: tuple[float, ...], mass: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """A controller asks again at each step, and for each forecast, while α stays the same."""
    return _standard_extremes(np.array(alpha), mass)


@lru_cache(maxsize=256)
def _level_table(mass: float) -> Callable[[FloatArray], FloatArray]:
    """The lookup table: the level c as a cubic spline in 1/α."""
    # SciPy takes longer to import than all the rest, and only regions need it.
    from scipy.interpolate import CubicSpline
    from scipy.optimize import brentq

    # At a high mass the level bends sharply near 1/α = 0, so the rows lie closer there.
    inverse_alphas = np.linspace(0.0, 1.0, _TABLE_ROWS) ** 2
    gaussian = -np.log1p(-mass)  # As α grows, the NIG tends to a Gaussian in two dimensions.
    levels = [
        gaussian * brentq(_excess_mass, 0.5, 10.0, args=(gaussian, 1 / inverse, mass), xtol=1e-10)
        for inverse in inverse_alphas[1:]
    ]
    spline: Callable[[FloatArray], FloatArray] = CubicSpline(inverse_alphas, [gaussian, *levels])
    return spline


def _density_drop(u: FloatArray) -> FloatArray:
    """eᵘ − 1 − u, by its series where the difference would lose its digits."""
    return np.where(np.abs(u) < 1e-5, u * u / 2 * (1 + u / 3), np.expm1(u) - u)


def _drop_roots(drop: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Both roots of eᵘ − 1 − u = drop, by Newton's method. Lambert's W loses digits near 0."""
    reach = drop + np.sqrt(2 * drop)
    roots = np.array([-reach, np.log1p(reach)])
    for _ in range(6):
        slope = np.expm1(roots)
        roots -= (slope - roots - drop) / np.where(np.abs(slope) > 1e-9, slope, np.inf)
    return roots[0], roots[1]


def _excess_mass(factor: float, unit: float, alpha: float, mass: float) -> float:
    """By how much the region at level `factor * unit` holds more than `mass`."""
    from scipy import special

    level, a = factor * unit, alpha + 1.5
    low, high = _drop_roots(np.asarray(level / a))
    # The sine takes the square-root singularity out of both ends.
    angle = _NODES * np.pi / 2
    u = (high + low) / 2 + (high - low) / 2 * np.sin(angle)
    precision = a * np.exp(u)  # 1/σ², which is Gamma(α, 1)
    weights = _WEIGHTS * np.pi / 4 * (high - low) * np.cos(angle)
    weights *= np.exp(alpha * np.log(precision) - precision - special.gammaln(alpha))
    room = np.sqrt(np.maximum(level - a * _density_drop(u), 0.0))
    if mass < 0.5:
        return float(weights @ special.erf(room) / mass - 1)
    # Near 1, only the mass outside keeps its digits.
    tails = special.gammainc(alpha, a * np.exp(low)) + special.gammaincc(alpha, a * np.exp(high))
    return float((1 - mass) - tails - weights @ special.erfc(room))
