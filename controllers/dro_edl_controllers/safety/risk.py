"""Conditional values at risk of a standard normal Z, at level ε: the mean of the worst 1 − ε."""

import math
from functools import lru_cache
from statistics import NormalDist

_Z = NormalDist()


@lru_cache
def normal_cvar(epsilon: float) -> float:
    """CVaR[Z], the paper's δ.

    >>> round(normal_cvar(0.9), 7)
    1.7549833
    """
    return _Z.pdf(_Z.inv_cdf(epsilon)) / (1 - epsilon)


def negative_abs_cvar(epsilon: float) -> float:
    """CVaR[−|Z|], the paper's κ.

    >>> round(negative_abs_cvar(0.9), 7)
    -0.062748
    """
    quantile = _Z.inv_cdf(1 - epsilon / 2)
    return math.sqrt(2 / math.pi) * math.expm1(-(quantile**2) / 2) / (1 - epsilon)


def abs_cvar(epsilon: float) -> float:
    """CVaR[|Z|]."""
    return normal_cvar((1 + epsilon) / 2)


@lru_cache
def square_cvar(epsilon: float) -> float:
    """CVaR[Z²]."""
    return 1 + _Z.inv_cdf((1 + epsilon) / 2) * abs_cvar(epsilon)
