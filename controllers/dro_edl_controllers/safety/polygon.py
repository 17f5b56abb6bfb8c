"""Convex polygons, compiled. One is its corners, anticlockwise, and each side's direction."""

import cmath
import math

import numpy as np

from dro_edl_controllers.geometry import Points
from dro_edl_controllers.polyline import direction_of, magnitude
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled

_GRAZE = 1e-5  # [m]: a plane that lies along a side, but for rounding, cuts nothing


@compiled
def summed(angles: FloatArray, halves: FloatArray) -> tuple[Points, Points]:
    """The Minkowski sum of segments through the origin, whose angles rise from 0 to π."""
    count = len(angles)
    corners, directions = np.empty(2 * count, np.complex128), np.empty(2 * count, np.complex128)
    start = 0j
    for k in range(count):
        directions[k] = cmath.rect(1.0, angles[k])
        start -= halves[k] * directions[k]
    for k in range(count):
        corners[k], corners[count + k], directions[count + k] = start, -start, -directions[k]
        start += 2 * halves[k] * directions[k]
    return corners, directions


@compiled
def clipped(
    corners: Points, directions: Points, normal: complex, support: float
) -> tuple[Points, Points]:
    """Sutherland-Hodgman clipping to the points p with p · `normal` ≤ `support`."""
    count, kept = len(corners), 0
    starts, ways = np.empty(2 * count, np.complex128), np.empty(2 * count, np.complex128)
    for k in range(count):
        start, end = corners[k], corners[(k + 1) % count]
        here = (start * normal.conjugate()).real - support - _GRAZE
        there = (end * normal.conjugate()).real - support - _GRAZE
        if here <= 0:
            starts[kept], ways[kept] = start, directions[k]
            kept += 1
        if (here <= 0) != (there <= 0):
            starts[kept] = start + (end - start) * (here / (here - there))
            ways[kept] = 1j * normal if here <= 0 else directions[k]
            kept += 1
    return starts[:kept], ways[:kept]


@compiled
def supports(corners: Points, normals: Points) -> FloatArray:
    """How far the corners reach along each normal."""
    reaches = np.empty(len(normals))
    for k, normal in enumerate(normals):
        most = -math.inf
        for corner in corners:
            most = max(most, corner.real * normal.real + corner.imag * normal.imag)
        reaches[k] = most
    return reaches


@compiled
def extent(corners: Points) -> tuple[float, float]:
    """How far the furthest corner is from the origin, and from the corners' mean."""
    mean, from_origin, from_mean = 0j, 0.0, 0.0
    for corner in corners:
        mean += corner * (1 / len(corners))
    for corner in corners:
        from_origin = max(from_origin, magnitude(corner))
        from_mean = max(from_mean, magnitude(corner - mean))
    return from_origin, from_mean


@compiled
def signed_distances(
    corners: Points, directions: Points, places: Points
) -> tuple[FloatArray, Points]:
    """From the boundary to each place, negative inside; and the outward normal."""
    count = len(corners)
    lengths = np.empty(count)
    for k in range(count):
        lengths[k] = magnitude(corners[(k + 1) % count] - corners[k])
    distances, normals = np.empty(len(places)), np.empty(len(places), np.complex128)
    for index, place in enumerate(places):
        least, depth, nearest, shallowest = math.inf, math.inf, 0j, 0
        for k in range(count):
            local = (place - corners[k]) * directions[k].conjugate()
            away = local - min(max(local.real, 0.0), lengths[k])
            if away.real**2 + away.imag**2 < least:
                least, nearest = away.real**2 + away.imag**2, away * directions[k]
            if local.imag < depth:
                depth, shallowest = local.imag, k
        if depth > 0:
            distances[index], normals[index] = -depth, -1j * directions[shallowest]
        else:
            distances[index], normals[index] = math.sqrt(least), direction_of(nearest)
    return distances, normals
