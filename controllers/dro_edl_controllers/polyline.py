"""Compiled helpers for values along a line. Importing this imports Numba, which is slow."""

from typing import Any

import numpy as np

from dro_edl_controllers.geometry import Points
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled


@compiled
def value_at(at: float, knots: FloatArray, values: FloatArray | Points) -> Any:
    """`np.interp` for one place, which Numba's own would take seconds to compile for."""
    low, high = 0, len(knots) - 1
    if at >= knots[high]:
        return values[high]
    if not at >= knots[low]:
        return values[low]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if knots[middle] <= at else (low, middle)
    share = (at - knots[low]) / (knots[high] - knots[low])
    return values[low] + (values[high] - values[low]) * share


@compiled
def magnitude(vector: complex) -> float:
    """`abs`, without its slow guard against overflow."""
    length: float = np.sqrt(vector.real**2 + vector.imag**2)
    return length


@compiled
def direction_of(vector: complex) -> complex:
    """A vector of no length points along x."""
    nudged = vector + 1e-12
    return nudged * (1 / magnitude(nudged))


@compiled
def arc_lengths(line: Points) -> FloatArray:
    arc = np.zeros(len(line))
    for k in range(1, len(line)):
        arc[k] = arc[k - 1] + magnitude(line[k] - line[k - 1])
    return arc
