"""The simple solids that every model is made of."""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from dro_edl_gym.backends.embedded.meshes.materials import RUBBER, STEEL, Material
from dro_edl_gym.backends.embedded.meshes.mesh import Mesh, join
from dro_edl_perception.arrays import FloatArray, IntArray

Point = tuple[float, float, float]
Extent = tuple[float, float]
"""The lowest and the highest coordinate along one axis [m]."""


def loft(rings: ArrayLike, material: Material, *, capped: bool = True) -> Mesh:
    """A skin over convex rings (R, K, 3) of corresponding points."""
    points = np.asarray(rings, float)
    count, size, _ = points.shape
    return Mesh.of(points.reshape(-1, 3)[_loft_corners(count, size, capped)], material)


def rectangle(x: Extent, y: Extent, z: float) -> list[Point]:
    """A level ring."""
    return [(x[0], y[0], z), (x[1], y[0], z), (x[1], y[1], z), (x[0], y[1], z)]


def box(x: Extent, y: Extent, z: Extent, material: Material) -> Mesh:
    return loft([rectangle(x, y, z[0]), rectangle(x, y, z[1])], material)


def tube(
    start: Point, end: Point, radii: float | Extent, material: Material, sides: int = 6
) -> Mesh:
    """A cylinder, or with a radius for each end a cone."""
    x, y, z = (b - a for a, b in zip(start, end, strict=True))
    length, level = math.hypot(x, y, z), math.hypot(x, y)
    cos, sin = (x / level, y / level) if level else (1.0, 0.0)
    across = [(-sin, cos, 0.0), (-cos * z / length, -sin * z / length, level / length)]
    ring = circle(sides) @ across
    first, second = radii if isinstance(radii, tuple) else (radii, radii)
    return loft([ring * first + start, ring * second + end], material)


def ball(centre: Point, radii: float | Point, material: Material) -> Mesh:
    return loft(sphere() * radii + centre, material)


def wheel(x: float, y: Extent, radius: float, *, spoked: bool = False) -> Mesh:
    """A wheel on the ground whose tyre spans `y`."""
    rim = radius * (0.88 if spoked else 0.62)
    section = ((rim, y[0]), (radius, y[0]), (radius, y[1]), (rim, y[1]), (rim, y[0]))
    upright = circle(12) @ [(1.0, 0.0, 0.0), (0.0, 0.0, 1.0)]
    rings = [upright * size + (x, side, radius) for size, side in section]
    parts = [loft(rings, RUBBER, capped=False)]
    if spoked:
        ends = (upright * rim + (x, sum(y) / 2, radius)).tolist()
        parts += [tube(ends[i], ends[i + 6], 0.005, STEEL, sides=3) for i in range(6)]
    else:
        parts.append(loft([rings[0], rings[3]], STEEL))
    return join(parts)


@cache
def circle(sides: int) -> FloatArray:
    """(sides, 2), of radius 1."""
    angles = np.arange(sides) * math.tau / sides
    return np.column_stack([np.cos(angles), np.sin(angles)])


@cache
def sphere() -> FloatArray:
    """Level rings (5, 8, 3), of radius 1."""
    latitudes = np.radians([-72, -36, 0, 36, 72])
    return np.array([np.c_[circle(8) * math.cos(a), np.full(8, math.sin(a))] for a in latitudes])


@cache
def _loft_corners(count: int, size: int, capped: bool) -> IntArray:
    corners = []
    for ring in range(0, (count - 1) * size, size):
        for point in range(size):
            here, beside = ring + point, ring + (point + 1) % size
            corners += [(here, beside, beside + size), (here, beside + size, here + size)]
    for ring in (0, (count - 1) * size) if capped else ():
        corners += [(ring, ring + point, ring + point + 1) for point in range(1, size - 1)]
    return np.array(corners)
