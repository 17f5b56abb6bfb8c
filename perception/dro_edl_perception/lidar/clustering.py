"""Euclidean clustering of a scan's returns, by connected components on a grid."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from dro_edl_perception.arrays import FloatArray, IntArray, Points
from dro_edl_perception.compiled import compiled, inlined
from dro_edl_perception.lidar.scan import MAX_RANGE, Scan

_CELL = 0.25  # [m]: occupied cells that touch form a cluster
_THINNING = 80.0  # [m] of range at which cells are twice as wide, and four times as deep
_SIDE = 2 * int(MAX_RANGE / (1 + MAX_RANGE / _THINNING) / _CELL) + 5
_CAR = (4.8, 1.0)  # [m]: the most that one is long, and the least that shows of its width
_WAIST = 0.6  # [m]: what is seen through a car's windows, or of its roof, lies higher


class Clusters(NamedTuple):
    """A scan's returns from obstacles, cluster by cluster."""

    order: IntArray
    """Their indices in the scan."""
    points: Points
    """In the fixed frame."""
    starts: IntArray
    """Where each cluster begins in those two, and where the last ends."""
    circles: FloatArray
    """The x, y and radius of a circle round each."""
    counts: FloatArray
    """How many returns each had before thinning."""

    @classmethod
    def of(cls, scan: Scan) -> "Clusters":
        relative = scan.points - scan.sensor
        labels = _join_upper_parts(relative, scan.stacks, _components(relative))
        order = labels.argsort(kind="stable")
        starts, points = np.append(0, np.bincount(labels).cumsum()), scan.points[order]
        counts = np.bincount(labels, scan.stacks[:, 0]).astype(float)
        return cls(order, points, starts, _circles(points, starts), counts)


def groups(labels: IntArray, members: IntArray) -> dict[int, IntArray]:
    """`members`, split by their labels."""
    order = labels.argsort(kind="stable")
    starts = np.flatnonzero(np.diff(labels[order], prepend=labels.min(initial=0) - 1))
    bounds, members = [*starts.tolist(), len(order)], members[order]
    return {
        label: members[start:end]
        for label, start, end in zip(
            labels[order[starts]].tolist(), bounds, bounds[1:], strict=False
        )
    }


@inlined
def _root(parents: IntArray, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@compiled
def _numbered(parents: IntArray) -> IntArray:
    """A number from 0 for each node's tree."""
    numbers, count = np.full(len(parents), -1), 0
    for node in range(len(parents)):
        root = _root(parents, node)
        if numbers[root] < 0:
            numbers[root], count = count, count + 1
        numbers[node] = numbers[root]
    return numbers


@compiled
def _components(points: Points) -> IntArray:
    """By union-find over the cells. `points` are relative to the sensor."""
    first, parents = np.full(_SIDE**2, -1, np.int32), np.arange(len(points))
    for k, point in enumerate(points):
        scale = 1 / (1 + math.sqrt(point.real**2 + point.imag**2) / _THINNING) / _CELL
        cell = int(point.real * scale + _SIDE / 2) * _SIDE + int(point.imag * scale + _SIDE / 2)
        if first[cell] >= 0:
            parents[k] = first[cell]
            continue
        first[cell] = k
        for row in (cell - _SIDE, cell, cell + _SIDE):
            for other in first[row - 1 : row + 2]:
                if other >= 0:
                    parents[_root(parents, k)] = _root(parents, other)
    return _numbered(parents)


@compiled
def _join_upper_parts(points: Points, stacks: FloatArray, labels: IntArray) -> IntArray:
    """A car's roof and seats lie apart from its near face: high up, close behind, in its shadow."""
    count = labels.max() + 1 if len(labels) else 0
    sights = np.zeros(count, np.complex128)
    right, left, far = np.zeros(count), np.zeros(count), np.zeros(count)
    near, bottom = np.full(count, np.inf), np.full(count, np.inf)
    for k, own in enumerate(labels):
        distance = math.sqrt(points[k].real ** 2 + points[k].imag ** 2)
        sights[own] = sights[own] or points[k] / distance
        sine = (points[k] * sights[own].conjugate()).imag / distance
        right[own], left[own] = min(right[own], sine), max(left[own], sine)
        near[own], far[own] = min(near[own], distance), max(far[own], distance)
        bottom[own] = min(bottom[own], stacks[k, 1])
    parents = np.arange(count)
    fronts = np.flatnonzero(((left - right) * near > _CAR[1]) & (far - near < _CAR[0]))
    for part in np.flatnonzero(bottom > _WAIST):
        for front in fronts:
            if near[front] < near[part] and far[part] < near[front] + _CAR[0]:
                turn, slack = cmath.phase(sights[part] / sights[front]), _CELL / near[front]
                if (
                    right[front] - slack
                    < turn + right[part]
                    <= turn + left[part]
                    < left[front] + slack
                ):
                    parents[part] = front
    return _numbered(parents)[labels]


@compiled
def _circles(points: Points, starts: IntArray) -> FloatArray:
    circles = np.zeros((len(starts) - 1, 3))
    for cluster, circle in enumerate(circles):
        own = points[starts[cluster] : starts[cluster + 1]]
        centre = own.sum() / len(own)
        for point in own:
            circle[2] = max(circle[2], (point - centre).real ** 2 + (point - centre).imag ** 2)
        circle[0], circle[1], circle[2] = centre.real, centre.imag, math.sqrt(circle[2])
    return circles
