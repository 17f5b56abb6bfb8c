"""Timed waypoints as compiled code takes them: rows whose first column is the time [s]."""

import math

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import inlined, jitable


@jitable
def wrapped(angle: float) -> float:
    """Within ±π. It stands in for `math.remainder`, which Numba lacks."""
    return float(angle - math.tau * np.rint(angle / math.tau))


@inlined
def passed(waypoints: FloatArray, time: float) -> int:
    """How many lie at or before `time`."""
    low, high = 0, len(waypoints)
    while low < high:
        middle = (low + high) // 2
        if waypoints[middle, 0] <= time:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def interpolated(waypoints: FloatArray, time: float) -> tuple[float, float, float]:
    """The three other columns at `time`. They hold still beyond the first and the last row."""
    count = passed(waypoints, time)
    first, last = max(count - 1, 0), min(count, len(waypoints) - 1)
    span = waypoints[last, 0] - waypoints[first, 0]
    share = (time - waypoints[first, 0]) / span if span else 0.0
    return (
        waypoints[first, 1] + share * (waypoints[last, 1] - waypoints[first, 1]),
        waypoints[first, 2] + share * (waypoints[last, 2] - waypoints[first, 2]),
        waypoints[first, 3] + share * (waypoints[last, 3] - waypoints[first, 3]),
    )
