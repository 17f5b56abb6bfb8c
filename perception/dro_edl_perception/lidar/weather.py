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
_VOXEL = 0.7  # [m]


def weather_echoes(points: FloatArray, ranges: FloatArray, bearings: FloatArray) -> BoolArray:
    """Which of these returns above the ground are the weather's. `points` is (N, 4).

    A dark surface loses its rim at most, and a bright one nothing.
    """
    echoes = np.zeros(len(points), np.bool_)
    weak = np.flatnonzero((ranges < _FURTHEST) & (points[:, 3] < _BRIGHTEST))
    if len(weak):
        columns = ((bearings + math.pi) / _WINDOW).astype(np.intp)
        rows = ((np.arctan2(points[:, 2], ranges) + math.pi / 2) / _WINDOW).astype(np.intp)
        lone = _lone(weak, columns * (rows.max() + 1) + rows, ranges)
        # In a cloud of echoes some agree by chance, so each voxel takes a vote.
        places = np.floor(points[weak, :3] / _VOXEL).astype(np.intp) @ (2**20, 2**10, 1)
        voxels = np.unique(places, return_inverse=True)[1]
        echoes[weak] = lone | (np.bincount(voxels, lone - 0.5) > 0)[voxels]
    return echoes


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
