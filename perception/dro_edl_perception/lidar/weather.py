"""Echoes from fog, rain and snow: near, weak, and at another range than their neighbours.

It joins the two usual filters, by low intensity (LIOR) and by dynamic radius (DROR).
"""

import math

import numpy as np

from dro_edl_perception.arrays import BoolArray, FloatArray, IntArray
from dro_edl_perception.compiled import compiled

_FURTHEST, _BRIGHTEST = 15.0, 0.05  # [m]; and the intensity
_WINDOW = math.radians(0.6)  # within which rays are neighbours
_SAME = 0.1  # [m] of range within which neighbours lie on one surface
_VOXEL, _STACK = 0.7, 0.06  # [m]
_UPRIGHT = (6, 0.08)  # the least returns in a stack, and their least share of those around it


def is_faint(points: FloatArray, ranges: FloatArray) -> BoolArray:
    """Which returns are near and weak enough to be the weather's. `points` is (N, 4)."""
    return (ranges < _FURTHEST) & (points[:, 3] < _BRIGHTEST)


def weather_echoes(points: FloatArray, ranges: FloatArray, bearings: FloatArray) -> BoolArray:
    """Which of these returns above the ground are the weather's. `points` is (N, 4).

    A dark surface loses its rim at most, and a bright one nothing.
    """
    echoes = np.zeros(len(points), np.bool_)
    weak = np.flatnonzero(is_faint(points, ranges))
    if len(weak):
        columns = ((bearings + math.pi) / _WINDOW).astype(np.intp)
        rows = ((np.arctan2(points[:, 2], ranges) + math.pi / 2) / _WINDOW).astype(np.intp)
        lone = _lone(weak, columns * (rows.max() + 1) + rows, ranges)
        # In a cloud of echoes some agree by chance, so each voxel takes a vote.
        places = points[weak, :3]
        outvoted = _cell_sums(places, _VOXEL, lone - 0.5) > 0
        # The ranges along a dark flank differ too, but its returns stand above each other.
        stacked, around = (_cell_sums(places[:, :2], side, None) for side in (_STACK, _VOXEL))
        echoes[weak] = (lone | outvoted) & (stacked < np.maximum(_UPRIGHT[0], _UPRIGHT[1] * around))
    return echoes


def _cell_sums(places: FloatArray, side: float, weights: FloatArray | None) -> FloatArray:
    """For each place, the sum of the weights in its cell of a grid."""
    keys = np.floor(places / side).astype(np.intp) @ (1, 2**12, 2**24)[: places.shape[1]]
    cells = np.unique(keys, return_inverse=True)[1]
    return np.asarray(np.bincount(cells, weights)[cells])


@compiled
def _lone(asked: IntArray, cells: IntArray, ranges: FloatArray) -> BoolArray:
    """Whether a return shares its range with under half of those in its cell, or with none."""
    first, following = np.full(cells.max() + 1, -1), np.empty(len(cells), np.intp)
    for k, cell in enumerate(cells):
        following[k], first[cell] = first[cell], k
    lone = np.empty(len(asked), np.bool_)
    for slot, k in enumerate(asked):
        other, count, same = first[cells[k]], -1, -1
        while other >= 0 and count < 30:
            count += 1
            same += abs(ranges[other] - ranges[k]) < _SAME
            other = following[other]
        lone[slot] = same < max(count / 2, 1)
    return lone
