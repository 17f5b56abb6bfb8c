"""Points and directions on the ground, as complex numbers x + iy.

Multiplying by a unit number turns a point, and multiplying by its conjugate gives the point's
coordinates along that direction (real part) and to its left (imaginary part).
"""

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.arrays import Points as Points


def points(rows: FloatArray) -> Points:
    """The first two columns, x and y."""
    return rows[:, 0] + 1j * rows[:, 1]


def rows(places: Points) -> FloatArray:
    """Shape (N, 2)."""
    return np.ascontiguousarray(places, dtype=complex).view(float).reshape(-1, 2)


def unit(vectors: Points) -> tuple[FloatArray, Points]:
    """Lengths and directions. A vector of no length points along x."""
    nudged = vectors + 1e-12
    length = np.abs(nudged)
    return length, nudged / length


def unit_circle(count: int) -> Points:
    """Evenly spread directions, anticlockwise from x."""
    return np.exp(2j * np.pi * np.arange(count) / count)
