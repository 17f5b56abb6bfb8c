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
        given = (np.array(value, dtype=float) for value in (gamma, lam, alpha, beta))
        floors = {"gamma": -np.inf, "lam": 0.0, "alpha": 1.0, "beta": 0.0}
        for (name, floor), value in zip(floors.items(), np.broadcast_arrays(*given), strict=True):
            if not np.all(np.isfinite(value) & (value > floor)):
                rule = "finite" if name == "gamma" else f"finite and above {floor:g}"
                label = "lam (lambda)" if name == "lam" else name
                raise InputError(f"Invalid NIG: {label} must be {rule}, but is {value.tolist()}.")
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
