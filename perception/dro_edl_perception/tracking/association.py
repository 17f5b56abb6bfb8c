"""Data association: which returns and which estimates belong to which track.

A track first takes the cluster that fits its prediction best, which tells where its box now is.
It then gathers the returns in and next to that box, so that one cluster can serve two objects,
and one object can have several.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from dro_edl_perception.arrays import FloatArray, IntArray, Points
from dro_edl_perception.compiled import compiled, inlined
from dro_edl_perception.estimate import Estimate
from dro_edl_perception.tracking.box_filter import BoxFilter, centre_stds
from dro_edl_perception.tracking.clustering import cluster_labels, groups
from dro_edl_perception.tracking.scan import Scan
from dro_edl_perception.tracking.settings import TrackerSettings

_SLOP = 0.25  # [m] of standard deviation that a cluster's outline adds to any prediction
_OCCLUDED, _MERGED = 4.0, 9.0  # the costs of a hidden near face, and of too large a cluster
_FORBIDDEN = 1e9


class Claim:
    """Where one track's box is in this scan."""

    def __init__(self, box: BoxFilter, sized: bool) -> None:
        """If it is `sized` by the camera, it does not grow to whatever it touches."""
        self.box, self.sized, self.centre = box, sized, box.centre
        self.half_size = np.array(box.size) / 2
        self.face_stds = np.sqrt(box.covariance[:, (0, 1), (0, 1)])
        self.size_stds = np.array([box.size_std(0), box.size_std(1)])
        self.cluster: int | None = None

    def gap(self, place: complex) -> complex:
        """From the nearest point of the box to `place`."""
        local = (place - self.centre) / self.box.direction
        along, across = (
            math.copysign(max(abs(part) - half, 0.0), part)
            for part, half in zip((local.real, local.imag), self.half_size.tolist(), strict=True)
        )
        return complex(along, across) * self.box.direction

    def overlaps(self, other: "Claim") -> bool:
        """Whether one holds the other's centre."""
        return not (self.gap(other.centre) and other.gap(self.centre))


class Association:
    """Through one scan: `align` the claims, then `gather`."""

    def __init__(self, scan: Scan, settings: TrackerSettings) -> None:
        self._scan, self._settings = scan, settings
        self.labels = cluster_labels(scan.points - scan.sensor)
        self._order = self.labels.argsort(kind="stable")
        self._starts = np.append(0, np.bincount(self.labels).cumsum())
        self._points = scan.points[self._order]
        self._circles = _circles(self._points, self._starts)
        self._counts = np.bincount(self.labels, scan.stacks[:, 0]).astype(float)
        self._takers: dict[int, list[Claim]] = {}

    def align(self, claims: Sequence[Claim]) -> None:
        """Move each to its best cluster, the best pairs first. Two boxes never take one place."""
        pairs = []
        for index, claim in enumerate(claims):
            fits = _fits(
                (claim.centre, claim.box.direction, self._scan.sensor),
                (claim.half_size, claim.face_stds, claim.size_stds),
                (self._points, self._starts, self._circles, self._counts),
                self._settings.gate,
            )
            pairs += [(cost, index, cluster, shift) for cost, cluster, shift in fits]
        for _, index, cluster, shift in sorted(pairs, key=lambda pair: pair[0]):
            if (claim := claims[index]).cluster is None:
                takers = self._takers.setdefault(cluster, [])
                claim.centre = claim.box.centre + shift
                if takers and (abs(shift) > 1 or any(map(claim.overlaps, takers))):
                    claim.centre = claim.box.centre
                else:
                    claim.cluster = cluster
                    takers.append(claim)

    def gather(self, claims: Sequence[Claim]) -> tuple[dict[int, IntArray], list[IntArray]]:
        """The returns of each claim that has any, by its index; and the unexplained clusters."""
        owners, gaps = np.full(len(self._order), -1), np.full(len(self._order), np.inf)
        clusters = self._points, self._starts, self._circles, self._counts
        for index, claim in enumerate(claims):
            # Only a face that is less certain than the box's place can be further out.
            doubt = claim.face_stds - claim.face_stds.min(axis=1, keepdims=True)
            reach = claim.half_size[:, None] + doubt.clip(max=1) + self._settings.padding
            box = claim.centre, claim.box.direction
            _take(box, claim.half_size, reach, clusters, index, owners, gaps)
        labels = self.labels[self._order]
        for cluster in np.unique(labels[owners >= 0]).tolist():
            span = slice(*self._starts[cluster : cluster + 2])
            own = owners[span]
            index = int(own.max())
            if own.min() < 0 and (own[own >= 0] == index).all():
                if self._can_hold(claims[index], self._points[span]):
                    own[:] = index
                elif claims[index].cluster != cluster:
                    own[gaps[span] > 0] = -1
        returns, free = groups(owners, self._order), owners < 0
        returns.pop(-1, None)
        return returns, list(groups(labels[free], self._order[free]).values())

    def _can_hold(self, claim: Claim, points: Points) -> bool:
        local = (points - claim.centre) / claim.box.direction
        size = np.array(
            [
                max(part.max(), half) - min(part.min(), -half)
                for part, half in zip((local.real, local.imag), claim.half_size, strict=True)
            ]
        )
        if claim.sized:
            allowed = 2 * claim.half_size + 2 * claim.size_stds + self._settings.padding
            return bool((size <= allowed).all())
        return bool((np.sort(size)[::-1] <= self._settings.max_size).all())


def match_estimates(
    estimates: Sequence[Estimate], claims: Sequence[Claim], gate: float
) -> dict[int, int]:
    """The index of the estimate for each claim that has one, by the Hungarian method."""
    costs = np.full((len(claims), len(estimates)), _FORBIDDEN)
    for column, estimate in enumerate(estimates):
        centre, axis = complex(estimate.x, estimate.y), cmath.rect(1, estimate.axis_angle)
        # A track's box may be just the near face, where the estimate is a whole body.
        stds, body = centre_stds(estimate), math.hypot(estimate.half_length, estimate.half_width)
        for row, claim in enumerate(claims):
            slop = _SLOP if claim.cluster is not None else _SLOP + claim.face_stds.max()
            gap, offset = claim.gap(centre) / axis, (centre - claim.centre) / axis
            along = math.hypot(stds[0], slop, 0 if claim.sized else body / 3)
            cost = (gap.real / along) ** 2 + (gap.imag / math.hypot(stds[1], slop)) ** 2
            if cost < gate / 2:
                costs[row, column] = cost + math.log1p(abs(offset) ** 2) - 2 * claim.sized
    rows, columns = linear_sum_assignment(costs)
    pairs = zip(rows.tolist(), columns.tolist(), strict=True)
    return {row: column for row, column in pairs if costs[row, column] < _FORBIDDEN}


_Clusters = tuple[Points, IntArray, FloatArray, FloatArray]
"""The points by cluster, where each cluster starts, its bounding circle, and its returns."""


@compiled
def _circles(points: Points, starts: IntArray) -> FloatArray:
    circles = np.zeros((len(starts) - 1, 3))
    for cluster, circle in enumerate(circles):
        own = points[starts[cluster] : starts[cluster + 1]]
        centre = own.sum() / len(own)
        circle[0], circle[1] = centre.real, centre.imag
        for point in own:
            circle[2] = max(circle[2], abs(point - centre))
    return circles


@inlined
def _near(circle: FloatArray, centre: complex, reach: float) -> bool:
    apart = (circle[0] - centre.real) ** 2 + (circle[1] - centre.imag) ** 2
    return bool(apart < (reach + circle[2]) ** 2)


@compiled
def _fits(
    places: tuple[complex, complex, complex],
    box: tuple[FloatArray, FloatArray, FloatArray],
    clusters: _Clusters,
    gate: float,
) -> list[tuple[float, int, complex]]:
    """For each cluster within the gate: a cost, its number, and the shift that fits the box to it."""
    (centre, direction, sensor), (half_size, face_stds, size_stds) = places, box
    points, starts, circles, counts = clusters
    reach = math.hypot(half_size[0], half_size[1]) + math.sqrt(gate) * (face_stds.max() + _SLOP)
    fits = []
    for cluster in range(len(circles)):
        if not _near(circles[cluster], centre, reach):
            continue
        distance, cost, shift, merged = 0.0, -2 * math.log(min(counts[cluster], 50)), 0j, False
        for axis, way in enumerate((direction, 1j * direction)):
            along = ((points[starts[cluster] : starts[cluster + 1]] - centre) * way.conjugate()).real
            eye, half = ((sensor - centre) * way.conjugate()).real, half_size[axis]
            low, high = along.min() + half, along.max() - half  # shifts that align each face
            variance = face_stds[axis].min() ** 2 + _SLOP**2
            # The least shift that puts the cluster within the box, or the box within the cluster.
            move = min(max(0.0, min(low, high)), max(low, high))
            own = move**2 / variance
            if not along.min() <= eye <= along.max():
                near = low if eye < along.min() else high
                if near**2 / variance < own + _OCCLUDED:
                    move, own = near, near**2 / variance
                else:
                    cost += _OCCLUDED
            excess = max(high - low, 0.0) ** 2 / (size_stds[axis] ** 2 + _SLOP**2)
            distance, shift, merged = distance + own, shift + move * way, merged or excess > gate
            cost += own + min(excess, _MERGED) + math.log(variance)
        if distance < gate and not (merged and abs(shift) > 1):
            fits.append((cost, cluster, shift))
    return fits


@compiled
def _take(
    box: tuple[complex, complex],
    half_size: FloatArray,
    reach: FloatArray,
    clusters: _Clusters,
    index: int,
    owners: IntArray,
    gaps: FloatArray,
) -> None:
    """Give box `index` the points within its `reach` that lie nearer to it than to another."""
    (centre, direction), (points, starts, circles, _) = box, clusters
    for cluster in range(len(circles)):
        if _near(circles[cluster], centre, 1.5 * reach.max()):
            for k in range(starts[cluster], starts[cluster + 1]):
                local = (points[k] - centre) * direction.conjugate()
                x, y = local.real, local.imag
                if -reach[0, 0] < x < reach[0, 1] and -reach[1, 0] < y < reach[1, 1]:
                    gap = max(abs(x) - half_size[0], abs(y) - half_size[1], 0.0)
                    if gap < gaps[k]:
                        owners[k], gaps[k] = index, gap
