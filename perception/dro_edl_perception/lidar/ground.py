"""The ground under a scan: a RANSAC plane, refined outwards into a robust smoothing spline."""

from functools import cache

import numpy as np
from scipy.linalg.lapack import dpbsv

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled, inlined

# The spline is bilinear between these knots [m], in the sensor's frame.
_X = np.array([-12.0, -4, 3, 7, 11, 15, 19, 24, 30, 37, 45, 55, 70, 90, 130])
_Y = np.array([-130.0, -40, -22, -13, -7, -3, 0, 3, 7, 13, 22, 40, 130])
_BAND = 2 * len(_Y) + 1
_SAMPLE_STD, _SLOPE_STD, _KINK_STD = 0.07, 0.1, 0.02  # [m]; off the plane's slope; at a knot
_RINGS = 10 * 1.3 ** np.arange(11)  # [m] up to which each round takes samples
_CUTOFF, _NEW_CUTOFF = 0.25, 0.5  # [m] of Tukey's weight: within the last ring, and beyond it
_FLAT = 0.2  # [m] that the heights in a cell of bare ground may span; more in the deep, far ones
_TRIALS = np.random.default_rng(0).random((40, 3))
_STEEPEST = 0.25


class Ground:
    """Fitted to `points` (N, 3+), with their `ranges` [m] and `bearings` [rad] from the sensor.

    Obstacles and reflections from under the road are outliers of the fit. Where the scan shows no
    ground near the sensor, the `last` plane stands.
    """

    def __init__(
        self, points: FloatArray, ranges: FloatArray, bearings: FloatArray, last: FloatArray | None
    ) -> None:
        samples = _flat_cells(points, ranges, bearings)
        self.plane = _plane(samples, last)
        """The height under the sensor [m], and the slopes along x and y."""
        samples[:, 2] -= self.plane[0] + samples[:, :2] @ self.plane[1:]
        self._knots, inner = np.zeros(len(_X) * len(_Y)), _RINGS[0]
        for outer in _RINGS:
            matrix = _smoothness().copy("F")
            sums = _add_samples(matrix, samples, self._knots, inner, outer)
            self._knots, inner = dpbsv(matrix, sums, lower=1, overwrite_ab=1)[1], outer

    def heights(self, points: FloatArray) -> FloatArray:
        """Of each point above the ground [m]."""
        return _heights(points, self.plane, self._knots)


def _plane(samples: FloatArray, last: FloatArray | None) -> FloatArray:
    near = samples[samples[:, 3].argsort()[: max(len(samples) // 2, 30)]]
    rows, heights = np.column_stack([np.ones(len(near)), near[:, :2]]), near[:, 2]
    if len(near) >= 10:
        picks = (_TRIALS * len(near)).astype(np.intp)
        picks = picks[np.abs(np.linalg.det(rows[picks])) > 0.5]
        planes = np.linalg.solve(rows[picks], heights[picks, None])[..., 0]
        planes = planes[(planes[:, 0] < 0) & (np.hypot(*planes[:, 1:].T) < _STEEPEST)]
        if len(planes):
            inliers = np.abs(planes @ rows.T - heights) < 2 * _SAMPLE_STD
            best = inliers[inliers.sum(axis=1).argmax()]
            return np.asarray(np.linalg.lstsq(rows[best], heights[best], rcond=None)[0])
    return np.array([heights.min(initial=0.0), 0.0, 0.0]) if last is None else last


@cache
def _smoothness() -> FloatArray:
    """The prior's precision matrix, in LAPACK's lower banded form."""

    def along(knots: FloatArray) -> FloatArray:
        slopes = np.diff(np.eye(len(knots)), axis=0) / np.diff(knots)[:, None]
        rows = np.vstack([slopes / _SLOPE_STD, np.diff(slopes, axis=0) / _KINK_STD])
        return np.asarray(rows.T @ rows)

    full = np.kron(along(_X), np.eye(len(_Y))) + np.kron(np.eye(len(_X)), along(_Y))
    full += 0.01 * np.eye(len(full))
    return np.asfortranarray([np.pad(full.diagonal(-row), (0, row)) for row in range(_BAND)])


@compiled
def _flat_cells(points: FloatArray, ranges: FloatArray, bearings: FloatArray) -> FloatArray:
    """x, y, z and the range of the lowest return in each polar cell with nothing upright in it."""
    sectors, rings = 121, 70
    lowest, top = np.full(sectors * rings, -1), np.full(sectors * rings, -np.inf)
    for k in range(len(points)):
        ring = min(int(6 * np.sqrt(ranges[k])), rings - 1)
        cell = int((bearings[k] / (2 * np.pi) + 0.5) * (sectors - 1)) * rings + ring
        top[cell] = max(top[cell], points[k, 2])
        if lowest[cell] < 0 or points[k, 2] < points[lowest[cell], 2]:
            lowest[cell] = k
    samples, count = np.empty((len(top), 4)), 0
    for cell, k in enumerate(lowest):
        if k >= 0 and top[cell] - points[k, 2] < max(_FLAT, 0.05 * np.sqrt(ranges[k])):
            for column in range(3):
                samples[count, column] = points[k, column]
            samples[count, 3] = ranges[k]
            count += 1
    return samples[:count]


@inlined
def _locate(knots: FloatArray, value: float) -> tuple[int, float]:
    index = 0
    for knot in knots[1:-1]:
        index += value > knot
    return index, min(max((value - knots[index]) / (knots[index + 1] - knots[index]), 0.0), 1.0)


@inlined
def _basis(x: float, y: float) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """The four knots round a place, and their weights."""
    (row, u), (column, v) = _locate(_X, x), _locate(_Y, y)
    first, above = row * len(_Y) + column, (row + 1) * len(_Y) + column
    return (first, first + 1, above, above + 1), (
        (1 - u) * (1 - v),
        (1 - u) * v,
        u * (1 - v),
        u * v,
    )


@compiled
def _add_samples(
    matrix: FloatArray, samples: FloatArray, knots: FloatArray, inner: float, outer: float
) -> FloatArray:
    """One round of reweighted least squares. It returns the normal equations' right side."""
    sums = np.zeros(len(knots))
    for k in range(len(samples)):
        if samples[k, 3] > outer:
            continue
        at, shares = _basis(samples[k, 0], samples[k, 1])
        residual = samples[k, 2]
        for i in range(4):
            residual -= shares[i] * knots[at[i]]
        residual /= _CUTOFF if samples[k, 3] <= inner else _NEW_CUTOFF
        weight = (max(1 - residual**2, 0.0) / _SAMPLE_STD) ** 2
        for i in range(4):
            sums[at[i]] += weight * shares[i] * samples[k, 2]
            for j in range(i, 4):
                matrix[at[j] - at[i], at[i]] += weight * shares[i] * shares[j]
    return sums


@compiled
def _heights(points: FloatArray, plane: FloatArray, knots: FloatArray) -> FloatArray:
    heights = np.empty(len(points))
    for k in range(len(points)):
        x, y = points[k, 0], points[k, 1]
        at, shares = _basis(x, y)
        heights[k] = points[k, 2] - plane[0] - plane[1] * x - plane[2] * y
        for i in range(4):
            heights[k] -= shares[i] * knots[at[i]]
    return heights
