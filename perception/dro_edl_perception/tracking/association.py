"""Data association: clusters to tracks by gating, and estimates to both by linear assignment."""

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from dro_edl_perception.arrays import BoolArray, IntArray, Points
from dro_edl_perception.estimate import Estimate
from dro_edl_perception.tracking.box_filter import centre_stds
from dro_edl_perception.tracking.clustering import ROAD_MARGIN, Cluster, ClusteredScan
from dro_edl_perception.tracking.lidar_fallback import MAX_VRU_SIZE
from dro_edl_perception.tracking.track import Track

_TOUCHING = 0.3  # [m]
_DETACHED = 1.0  # [m] off the road or from a small object, from which a cluster is another thing
_SPEED_GAP = 0.6  # [m/s] between two tracks, from which they are two objects even if they touch
_GATE_STDS = 3.5  # standard deviations from an estimate, within which its returns may lie
_SCENERY_COST = 0.5  # added to the cost of a match
_NO_MATCH = 1e6


class ClusterAssignment(NamedTuple):
    """Which track each of a scan's returns belongs to."""

    returns: dict[int, list[IntArray]]
    """By track ID: indices into the scan's `points`."""
    unassigned: list[Cluster]
    """The clusters that no track took."""
    duplicates: set[int]
    """Tracks that have turned out to follow part of an older track's object."""


def assign_clusters(
    tracks: Mapping[int, Track], scan: ClusteredScan, time: float
) -> ClusterAssignment:
    """A track takes the clusters in its predicted box, or else the nearest within its gate."""
    assignment = ClusterAssignment({}, [], set())
    if not tracks or not scan.clusters:
        return assignment._replace(unassigned=scan.clusters)
    keys = list(tracks)
    order = np.concatenate([cluster.indices for cluster in scan.clusters])
    counts = np.array([len(cluster.indices) for cluster in scan.clusters])
    starts = counts.cumsum() - counts
    to_box, to_inflated = (
        np.array([track.distances(scan.points[order], time, inflated) for track in tracks.values()])
        for inflated in (False, True)
    )
    min_distance = np.minimum.reduceat(to_box, starts, axis=1)
    mean_distance = np.add.reduceat(to_box, starts, axis=1) / counts
    on_road = np.array([cluster.on_road for cluster in scan.clusters])
    off_road = np.array([cluster.overhang > _DETACHED for cluster in scan.clusters])
    # Beside the road, returns that are only in the inflated box are more likely scenery.
    within = np.where(on_road.repeat(counts), to_inflated, to_box) < _TOUCHING
    inside = np.add.reduceat(within, starts, axis=1) / counts
    owners = np.where(inside >= 0.5, mean_distance, np.inf).argmin(axis=0)
    owners[inside.max(axis=0) < 0.5] = -1
    for row, track in enumerate(tracks.values()):
        # An object that emerges from occlusion may now lie mostly outside its box.
        touched = (min_distance[row] < _TOUCHING) & on_road
        if row not in owners[mean_distance[row] < _TOUCHING]:
            candidates = (owners < 0) & ((mean_distance[row] < track.gate(time)) | touched)
            if candidates.any():
                costs = np.where(candidates, mean_distance[row] - 0.1 * np.log(counts), np.inf)
                owners[costs.argmin()] = row
        if track.belief.stays and on_road[owners == row].any():
            owners[(owners == row) & off_road] = -1  # Else a box keeps a wall that it once took.
        if len(own := np.flatnonzero(owners == row)) > 1 and not on_road[own].any():
            owners[_detached(own, scan)] = -1  # Nor may a pedestrian keep a pole.

    for index, (cluster, owner) in enumerate(zip(scan.clusters, owners.tolist(), strict=True)):
        if owner < 0:
            assignment.unassigned.append(cluster)
            continue
        gaps = to_box[:, starts[index] : starts[index] + counts[index]]
        sharing = [owner]
        for row in np.flatnonzero(min_distance[:, index] < _TOUCHING / 2).tolist():
            first, second = (tracks[keys[each]].belief.velocity for each in (row, owner))
            if abs(first - second) > _SPEED_GAP:
                sharing.append(row)
            elif row != owner and row not in owners:
                sharing[0], younger = sorted((sharing[0], row))
                assignment.duplicates.add(keys[younger])
        nearest = gaps[sharing].argmin(axis=0)
        for rank, row in enumerate(sharing):
            if (nearest == rank).any():
                assignment.returns.setdefault(keys[row], []).append(
                    cluster.indices[nearest == rank]
                )
    return assignment


def match_estimates(
    estimates: Sequence[Estimate], groups: Sequence[IntArray], scan: ClusteredScan
) -> dict[int, tuple[Estimate, IntArray]]:
    """Match estimates one to one with groups of returns, as a linear assignment problem.

    The result holds, by group, its estimate and those of its returns within that one's gate.

    An estimate's centre may be far off in range, so the cost is from the overlap in bearing and the
    range of its near face. A small object fills less of those bearings than the wall behind it.
    """
    costs = np.full((len(estimates), len(groups)), _NO_MATCH)
    gated = [within_gate(estimate, scan.points) for estimate in estimates]
    labels = np.full(len(scan.points), len(groups))
    for column, group in enumerate(groups):
        labels[group] = column
    for row, estimate in enumerate(estimates):
        sight = complex(estimate.x, estimate.y) - scan.sensor
        half_angle = math.atan2(_half_extent(estimate, cmath.phase(sight)), abs(sight))
        face = abs(sight) - _half_extent(estimate, cmath.phase(sight) + math.pi / 2)
        range_std = _TOUCHING + centre_stds(estimate, cmath.phase(sight))[0]
        for column in set(labels[gated[row]].tolist()) - {len(groups)}:
            own = (scan.points[gated[row] & (labels == column)] - scan.sensor) * sight.conjugate()
            low, high = np.angle(own).min() - 0.001, np.angle(own).max() + 0.001
            intersection = min(high, half_angle) - max(low, -half_angle)
            overlap = intersection / (high - low + 2 * half_angle - intersection + 1e-9)
            if overlap > 0.05:
                range_error = abs(np.abs(own).min() / (abs(sight) + 1e-9) - face)
                costs[row, column] = 1 - overlap + 0.9 * math.tanh(range_error / range_std)
                costs[row, column] += _SCENERY_COST * _like_scenery(groups[column], scan)
    return {
        column: (estimates[row], groups[column][gated[row][groups[column]]])
        for row, column in zip(*linear_sum_assignment(np.minimum(costs, 2.0)), strict=True)
        if costs[row, column] < 2.0
    }


def within_gate(estimate: Estimate, positions: Points) -> BoolArray:
    """Gating: whether the estimate's object could be at each position."""
    angle = estimate.axis_angle
    local = (positions - complex(estimate.x, estimate.y)) * cmath.rect(1, -angle)
    along, across = (_GATE_STDS * std + _TOUCHING for std in centre_stds(estimate, angle))
    return (abs(local.real) < _half_extent(estimate, angle + math.pi / 2) + along) & (
        abs(local.imag) < _half_extent(estimate, angle) + across
    )


def _detached(own: IntArray, scan: ClusteredScan) -> list[int]:
    """If the first of the clusters `own` is narrower than a car, those that stand apart from it."""
    first, *rest = (scan.points[scan.clusters[index].indices] for index in own)
    if np.abs(first - first.mean()).max() > _DETACHED * 2 / 3:
        return []
    gaps = (np.abs(first[:, None] - each).min() for each in rest)
    return [index for index, gap in zip(own[1:].tolist(), gaps, strict=True) if gap > _DETACHED]


def _like_scenery(group: IntArray, scan: ClusteredScan) -> bool:
    """Whether the returns lie off the road, and span more than a pedestrian or a rider."""
    positions = scan.points[group]
    long = np.abs(positions - positions.mean()).max() > MAX_VRU_SIZE / 2
    return bool(long and scan.overhang[group].min() > ROAD_MARGIN)


def _half_extent(estimate: Estimate, angle: float) -> float:
    """The half extent of the estimate's box across a line at `angle` [m]."""
    turn = estimate.heading - angle
    return estimate.half_length * abs(math.sin(turn)) + estimate.half_width * abs(math.cos(turn))
