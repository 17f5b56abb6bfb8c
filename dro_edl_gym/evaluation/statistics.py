"""Intervals and tests. Every interval is two-sided, at 95%."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from dro_edl_perception.arrays import FloatArray

_LEVEL = 0.975
_Z = NormalDist().inv_cdf(_LEVEL)


class Interval(NamedTuple):
    """An estimate with its two-sided 95% confidence interval."""

    value: float
    """The point estimate."""
    low: float
    """The lower bound; NaN with too few samples."""
    high: float
    """The upper bound; NaN with too few samples."""


def wilson(count: float, total: int) -> Interval:
    """Wilson's score interval, which stays valid at 0 and at `total`.

    `count` may be a sum of shares between 0 and 1. They vary less than coin flips do, so the
    interval is then on the wide side.

    >>> round(wilson(0, 100).high, 3)
    0.037
    """
    centre = (count + _Z**2 / 2) / (total + _Z**2)
    half_width = _Z * math.sqrt(count * (total - count) / total + _Z**2 / 4) / (total + _Z**2)
    low = centre - half_width if count > 0 else 0.0
    high = centre + half_width if count < total else 1.0
    return Interval(count / total, low, high)


def mean_interval(values: FloatArray) -> Interval:
    """The mean, with Student's t interval."""
    if len(values) < 2:
        return Interval(float(values.mean()), math.nan, math.nan)
    return _around(float(values.mean()), _standard_error(values), len(values) - 1)


def lower_cvar(values: FloatArray, tail: float) -> Interval:
    """The mean of the lowest `tail` of the distribution.

    It is q − E[(q − X)⁺] / tail at the quantile q, so its error is that of a mean. Only the samples
    in the tail tell of it, so they set the degrees of freedom.

    >>> lower_cvar(np.arange(20.0), tail=0.1).value
    0.5
    """
    terms, inside = _cvar_terms(values, tail)
    if inside < 2:
        return Interval(float(terms.mean()), math.nan, math.nan)
    value, low, high = _around(float(terms.mean()), _standard_error(terms), inside - 1)
    # Collisions, all at 0, can fill the tail by chance and leave it without any spread.
    floor, rest = float(values.min()), values[values > values.min()]
    least = wilson(len(values) - len(rest), len(values)).low
    if least < tail and 0 < len(rest) < len(values) - 1:
        above = float(_cvar_terms(rest, (tail - least) / (1 - least))[0].mean())
        high = max(high, (least * floor + (tail - least) * above) / tail)
    return Interval(value, low, high)


def paired_means(differences: FloatArray) -> tuple[Interval, float]:
    """The mean of the differences, and the p of the paired t-test."""
    from scipy.special import stdtr

    interval = mean_interval(differences)
    if len(differences) < 2:
        return interval, math.nan
    if not (error := _standard_error(differences)):
        return interval, float(interval.value == 0)
    return interval, float(2 * stdtr(len(differences) - 1, -abs(interval.value) / error))


def paired_rates(gained: int, lost: int, total: int) -> tuple[Interval, float]:
    """The difference of two rates, with Tango's score interval and McNemar's exact p.

    Of `total` pairs, `gained` have the event in the first alone and `lost` in the second alone.

    >>> round(paired_rates(gained=6, lost=0, total=100)[1], 5)
    0.03125
    """
    from scipy.special import bdtr

    interval = Interval(
        (gained - lost) / total, -_tango_high(lost, gained, total), _tango_high(gained, lost, total)
    )
    if gained == lost:
        return interval, 1.0
    return interval, min(1.0, 2 * float(bdtr(min(gained, lost), gained + lost, 0.5)))


def holm(p_values: Sequence[float]) -> list[float]:
    """The Holm-Bonferroni adjustment, which bounds the family-wise error rate.

    >>> holm([0.01, 0.04, 0.03])
    [0.03, 0.06, 0.06]
    """
    order = sorted((p, index) for index, p in enumerate(p_values) if not math.isnan(p))
    adjusted, highest = list(p_values), 0.0
    for rank, (p, index) in enumerate(order):
        adjusted[index] = highest = min(1.0, max(highest, p * (len(order) - rank)))
    return adjusted


def _cvar_terms(values: FloatArray, tail: float) -> tuple[FloatArray, int]:
    """Terms whose mean is the CVaR, and how many samples lie wholly in the tail."""
    inside = math.floor(tail * len(values) + 1e-9)
    quantile = np.sort(values)[inside]
    return quantile - np.maximum(quantile - values, 0) / tail, inside


def _tango_high(gained: int, lost: int, total: int) -> float:
    from scipy.optimize import brentq

    def excess(difference: float) -> float:
        # The constrained maximum-likelihood chance of a loss is the root of a quadratic.
        linear = (2 * total - gained + lost) * difference - gained - lost
        root = math.sqrt(max(linear**2 + 8 * total * lost * difference * (1 - difference), 0))
        variance = total * ((root - linear) / (2 * total) + difference * (1 - difference))
        return total * difference - (gained - lost) - _Z * math.sqrt(max(variance, 0))

    if gained == total:
        return 1.0
    # With no spread, the estimate itself is a root too, so the search starts just above it.
    return float(brentq(excess, (gained - lost + 1e-6) / total, 1.0))


def _standard_error(values: FloatArray) -> float:
    return float(values.std(ddof=1)) / math.sqrt(len(values))


def _around(value: float, error: float, freedom: int) -> Interval:
    from scipy.special import stdtrit

    half_width = float(stdtrit(freedom, _LEVEL)) * error
    return Interval(value, value - half_width, value + half_width)
