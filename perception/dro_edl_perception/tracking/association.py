"""Data association: which returns and which estimates belong to which track.

A track first takes the cluster that fits its prediction best, which tells where its box now is.
It then gathers the returns in and next to that box, so that one cluster can serve two objects,
and one object can have several.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from dro_edl_perception.arrays import BoolArray, FloatArray, IntArray
from dro_edl_perception.compiled import compiled, inlined
from dro_edl_perception.estimate import Estimate
from dro_edl_perception.lidar.clustering import Clusters, groups
from dro_edl_perception.lidar.scan import Scan
from dro_edl_perception.tracking.box_filter import VAGUE_SIZE, BoxFilter
from dro_edl_perception.tracking.settings import TrackerSettings

_SLOP = 0.25  # [m] of standard deviation that a cluster's outline adds to any prediction
_OCCLUDED, _MERGED = 4.0, 9.0  # the costs of a hidden near face, and of too large a cluster
# More returns than these do not speak for a cluster, unless the track had them: for one that has
# had some, and for a new one.
_ENOUGH = (30, 80)
_MAX_DOUBT = 2.0  # [m] beyond an uncertain face, within which a cluster may be a part of its box
_FORBIDDEN = 1e9
_HALF, _LARGEST, _SIZE_STD, _COUNT, _LOW_STD, _HIGH_STD = range(6)


class Claim:
    """Where one track's box is in this scan."""

    def __init__(
        self,
        box: BoxFilter,
        face_stds: FloatArray,
        largest: Sequence[float],
        count: float,
        sized: bool,
    ) -> None:
        """It is at most `largest` along its axes [m], and last had `count` returns.

        It is `sized` if the camera has told how large it is.
        """
        self.box, self.sized, self.centre = box, sized, box.centre
        self.shape = np.empty((2, 6))
        self.shape[:, :_LOW_STD] = [
            (box.size[axis] / 2, largest[axis], box.size_stds[axis], count) for axis in range(2)
        ]
        self.shape[:, _LOW_STD:] = face_stds
        self.doubt = float(face_stds.max())
        self.cluster = -1

    def gap(self, place: complex) -> complex:
        """From the nearest point of the box to `place`."""
        local, (length, width) = (place - self.centre) / self.box.direction, self.box.size
        along = math.copysign(max(abs(local.real) - length / 2, 0.0), local.real)
        across = math.copysign(max(abs(local.imag) - width / 2, 0.0), local.imag)
        return complex(along, across) * self.box.direction

    def overlaps(self, other: "Claim") -> bool:
        """Whether one holds the other's centre."""
        return not (self.gap(other.centre) and other.gap(self.centre))


class Gathered(NamedTuple):
    """Indices into the scan's returns."""

    owned: dict[int, IntArray]
    """By the index of each claim that has any."""
    merged: BoolArray
    """For each claim, whether its returns run on into something else's."""
    unexplained: list[IntArray]


class Association:
    """Through one scan: `align` the claims, then `gather`."""

    def __init__(self, scan: Scan, settings: TrackerSettings) -> None:
        self._sensor, self._settings, self._clusters = scan.sensor, settings, Clusters.of(scan)
        self._takers: dict[int, list[Claim]] = {}

    def align(self, claims: Sequence[Claim]) -> None:
        """Move each to its best cluster, the best pairs first. Two boxes never take one place."""
        if not claims:
            return
        pairs = _fits(*_packed(claims), self._sensor, self._clusters, self._settings.gate)
        for _, index, cluster, shift in sorted(pairs, key=lambda pair: pair[0]):
            if (claim := claims[index]).cluster < 0:
                takers = self._takers.setdefault(cluster, [])
                claim.centre = claim.box.centre + shift
                if takers and (abs(shift) > 1 or any(map(claim.overlaps, takers))):
                    claim.centre = claim.box.centre
                else:
                    claim.cluster = cluster
                    takers.append(claim)

    def gather(self, claims: Sequence[Claim]) -> Gathered:
        clusters, taken = self._clusters, np.array([each.cluster for each in claims], np.intp)
        owners, merged = _owners(*_packed(claims), taken, clusters, self._settings.padding)
        parts = groups(owners, clusters.order)
        unexplained = [parts.pop(owner) for owner in list(parts) if owner < 0]
        return Gathered(parts, merged, unexplained)


def match_estimates(
    estimates: Sequence[Estimate], claims: Sequence[Claim], gate: float
) -> dict[int, int]:
    """The index of the estimate for each claim that has one, by the Hungarian method."""
    costs = np.full((len(claims), len(estimates)), _FORBIDDEN)
    for column, estimate in enumerate(estimates):
        centre, axis = complex(estimate.x, estimate.y), cmath.rect(1, estimate.axis_angle)
        # A track's box may be just the near face, where the estimate is a whole body.
        stds, body = estimate.centre_std, math.hypot(estimate.half_length, estimate.half_width)
        for row, claim in enumerate(claims):
            slop, offset = _SLOP + claim.doubt * (claim.cluster < 0), abs(centre - claim.centre)
            if offset > max(claim.box.size) + body + 3 * (max(stds) + slop):
                continue
            gap = claim.gap(centre) / axis
            along = math.hypot(stds[0], slop, 0 if claim.sized else body / 3)
            cost = (gap.real / along) ** 2 + (gap.imag / math.hypot(stds[1], slop)) ** 2
            if cost < gate / 2:
                costs[row, column] = cost + math.log1p(offset**2) - 2 * claim.sized
                costs[row, column] += _OCCLUDED * (claim.cluster < 0)
    rows, columns = linear_sum_assignment(costs)
    pairs = zip(rows.tolist(), columns.tolist(), strict=True)
    return {row: column for row, column in pairs if costs[row, column] < _FORBIDDEN}


def _packed(claims: Sequence[Claim]) -> tuple[np.ndarray, FloatArray]:
    """Their centres and directions, and their shapes."""
    poses = np.array([(each.centre, each.box.direction) for each in claims], complex)
    return poses.reshape(-1, 2), np.array([each.shape for each in claims]).reshape(-1, 2, 6)


@inlined
def _near(circle: FloatArray, centre: complex, reach: float) -> bool:
    apart = (circle[0] - centre.real) ** 2 + (circle[1] - centre.imag) ** 2
    return bool(apart < (reach + circle[2]) ** 2)


@inlined
def _span(clusters: Clusters, cluster: int, centre: complex, way: complex) -> tuple[float, float]:
    """The least and the most that a cluster's points lie from `centre` along `way`."""
    least, most = np.inf, -np.inf
    for k in range(clusters.starts[cluster], clusters.starts[cluster + 1]):
        along = ((clusters.points[k] - centre) * way.conjugate()).real
        least, most = min(least, along), max(most, along)
    return least, most


@compiled
def _fits(
    poses: np.ndarray, shapes: FloatArray, sensor: complex, clusters: Clusters, gate: float
) -> list[tuple[float, int, int, complex]]:
    """For each claim and cluster within the gate: a cost, the two, and the shift that fits them."""
    fits = []
    for index, shape in enumerate(shapes):
        centre, direction = poses[index]
        reach = math.hypot(shape[0, _HALF], shape[1, _HALF])
        reach += math.sqrt(gate) * (shape[:, _LOW_STD:].max() + _SLOP)
        enough = _ENOUGH[0] if shape[0, _COUNT] else _ENOUGH[1]
        for cluster, circle in enumerate(clusters.circles):
            if not _near(circle, centre, reach):
                continue
            cost = -3 * math.log(min(clusters.counts[cluster], max(shape[0, _COUNT], enough)))
            distance, shift, merged = 0.0, 0j, False
            for axis, way in enumerate((direction, 1j * direction)):
                least, most = _span(clusters, cluster, centre, way)
                eye, half = ((sensor - centre) * way.conjugate()).real, shape[axis, _HALF]
                low, high = least + half, most - half  # the shifts that align each face
                variance = shape[axis, _LOW_STD:].min() ** 2 + _SLOP**2
                # The least shift that puts the cluster within the box, or the box within it.
                move = min(max(0.0, min(low, high)), max(low, high))
                own = move**2 / variance
                if not least <= eye <= most:
                    near = low if eye < least else high
                    if near**2 / variance < own + _OCCLUDED:
                        move, own = near, near**2 / variance
                    else:
                        cost += _OCCLUDED
                excess = max(high - low, 0.0) ** 2 / (shape[axis, _SIZE_STD] ** 2 + _SLOP**2)
                distance, shift = distance + own, shift + move * way
                cost += own + min(excess, _MERGED) + math.log(variance)
                merged |= excess > gate
            if distance < gate and not (merged and abs(shift) > 1):
                fits.append((cost, index, cluster, shift))
    return fits


@compiled
def _owners(
    poses: np.ndarray, shapes: FloatArray, taken: IntArray, clusters: Clusters, padding: float
) -> tuple[IntArray, BoolArray]:
    """Each point's claim, or else −1 less its cluster; and whether each claim is merged.

    A cluster goes whole to the one claim that took it or lies next to it, if that can hold it.
    Otherwise those that took it share out the points within their reach.
    """
    owners, merged = np.empty(len(clusters.points), np.intp), np.zeros(len(taken), np.bool_)
    gaps = np.full(len(owners), np.inf)
    for cluster, circle in enumerate(clusters.circles):
        span = slice(clusters.starts[cluster], clusters.starts[cluster + 1])
        owners[span], takers = -1 - cluster, (taken == cluster).sum()
        for index, shape in enumerate(shapes):
            centre, direction = poses[index]
            reach = math.hypot(shape[0, _HALF], shape[1, _HALF]) + _MAX_DOUBT + padding
            if taken[index] != cluster and (takers or not _near(circle, centre, reach)):
                continue
            fits = takers < 2
            for axis, way in enumerate((direction, 1j * direction)):
                least, most = _span(clusters, cluster, centre, way)
                if not takers:
                    least, most = min(least, -shape[axis, _HALF]), max(most, shape[axis, _HALF])
                fits &= most - least <= shape[axis, _LARGEST] + padding
            # A box that only a vague estimate has drawn tells nothing of its neighbours.
            drawn = not shape[0, _COUNT] and shape[:, _SIZE_STD].min() > VAGUE_SIZE
            if not takers and (drawn or not fits):
                continue
            merged[index] |= not fits
            nearest = 0.0 if takers else np.inf
            for k in range(span.start, span.stop):
                local = (clusters.points[k] - centre) * direction.conjugate()
                gap = max(_gap(local.real, shape[0], fits), _gap(local.imag, shape[1], fits))
                nearest = min(nearest, gap)
                if not fits and gap < min(padding, gaps[k]):
                    owners[k], gaps[k] = index, gap
            if fits and nearest < min(padding, gaps[span.start]):
                owners[span], gaps[span] = index, nearest
    return owners, merged


@inlined
def _gap(place: float, shape: FloatArray, lenient: bool) -> float:
    """Beyond a face. If `lenient`, one that is less certain than the other may be further out."""
    doubt = shape[_HIGH_STD] - shape[_LOW_STD]
    doubt = min(max(2 * doubt if place > 0 else -2 * doubt, 0.0), _MAX_DOUBT)
    return float(abs(place) - shape[_HALF] - lenient * doubt)
