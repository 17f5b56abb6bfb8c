"""Numbers as text, with no more digits than are significant."""

import math
from collections.abc import Callable

from dro_edl_gym.evaluation.statistics import Interval

NOTHING = "-"

Formatter = Callable[[float], str]


def percent(fraction: float) -> str:
    """Whole numbers, but one collision in a thousand is never rounded to none.

    >>> percent(0.123), percent(0.001), percent(-0.001), percent(1.0)
    ('12', '0.1', '-0.1', '100')
    """
    digits = 0
    while 0 < abs(fraction) < 1 and round(100 * abs(fraction), digits) in (0, 100) and digits < 5:
        digits += 1
    return f"{100 * fraction:z.{digits}f}"


def cost(value: float) -> str:
    """A tracking cost: one decimal below 10, none above, and an exponent from a million on."""
    return format(value, ".1e" if abs(value) >= 1e6 else ".0f" if abs(value) >= 10 else "z.1f")


def metres(value: float) -> str:
    return f"{value:z.2f}"


def hundredths(value: float) -> str:
    return f"{value:.2f}"


def tenths(value: float) -> str:
    return f"{value:.1f}"


def plain(value: float | None, formatter: Formatter) -> str:
    """A number, or a dash if it is missing or not finite."""
    return formatter(value) if value is not None and math.isfinite(value) else NOTHING


def bounded(interval: Interval | None, formatter: Formatter) -> str:
    """A value with its interval in brackets, if it has one."""
    if interval is None:
        return NOTHING
    if math.isnan(interval.low):
        return formatter(interval.value)
    return "{} [{}, {}]".format(*map(formatter, interval))


def p_value(p: float) -> str:
    """Rounded up, so that none seems smaller than it is.

    >>> p_value(0.0504), p_value(0.0312), p_value(1e-9), p_value(1.0)
    ('p = 0.051', 'p = 0.032', 'p < 0.001', 'p = 1.00')
    """
    if p < 0.001:
        return "p < 0.001"
    digits = 3 if p < 0.1 else 2
    return f"p = {math.ceil(round(p * 10**digits, 6)) / 10**digits:.{digits}f}"
