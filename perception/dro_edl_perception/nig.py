"""The Normal-Inverse-Gamma distribution (Ham and Ahn, sections III-A and IV-A)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.errors import InputError
from dro_edl_perception.nig_table import standard_extremes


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
