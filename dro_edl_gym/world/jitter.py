"""Removes a position logger's jitter from a polyline, and leaves a drawn one as it is."""

import math

import numpy as np

from dro_edl_perception.arrays import FloatArray

SPACING = 3.0
"""Between the points that are kept where there is jitter [m]."""
_SHORT = 1.0  # [m]: a step that is too short to give a direction
_TIGHTEST = 2.0  # [m]: the radius of a turn that no car takes
_REVERSAL = math.radians(100)


def without_jitter(points: FloatArray) -> FloatArray:
    """Thin out the points (N, 2) [m] near any jitter. The first and the last stay."""
    distinct = points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]
    if len(distinct) < 3:
        return points
    steps = np.diff(distinct @ np.array([1, 1j]))
    stations = np.r_[0, np.abs(steps).cumsum()]
    jitter = _jitter_stations(steps, stations)
    if not len(jitter):
        return points
    loose = jitter.searchsorted(stations + SPACING) > jitter.searchsorted(stations - SPACING)
    rows, last = distinct.tolist(), len(distinct) - 1
    kept = [0]
    for index in range(1, last):
        if not loose[index] or math.dist(rows[index], rows[kept[-1]]) >= SPACING:
            kept.append(index)
    while len(kept) > 1 and loose[kept[-1]] and math.dist(rows[kept[-1]], rows[last]) < SPACING:
        kept.pop()
    thinned: FloatArray = distinct[[*kept, last]]
    return thinned


def _jitter_stations(steps: FloatArray, stations: FloatArray) -> FloatArray:
    """The arc lengths at which the line turns too sharply for the length of its steps."""
    inner = stations[1:-1]
    turns = np.abs(np.angle(steps[1:] * steps[:-1].conj()))
    shorter = np.minimum(np.abs(steps[1:]), np.abs(steps[:-1]))
    at_an_end = np.minimum(inner, stations[-1] - inner) < SPACING
    reverses = (turns > _REVERSAL) & (shorter < SPACING)
    sharp = reverses | ((turns > shorter / _TIGHTEST) & ((shorter < _SHORT) | at_an_end))
    found = inner[sharp]
    # One sharp turn by itself is a corner of a finely sampled line.
    gaps = np.diff(np.r_[0, found, stations[-1]])
    jitter: FloatArray = found[np.minimum(gaps[1:], gaps[:-1]) < SPACING]
    return jitter
