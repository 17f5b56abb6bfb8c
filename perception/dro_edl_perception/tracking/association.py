"""Which returns and which estimate belong to which track."""

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from dro_edl_perception.arrays import BoolArray, IntArray, Points
from dro_edl_perception.estimate import Estimate
from dro_edl_perception.tracking.box_filter import centre_stds
from dro_edl_perception.tracking.clustering import NEAR_THE_ROAD, Cluster, ClusteredScan
from dro_edl_perception.tracking.lidar_fallback import SLIM
from dro_edl_perception.tracking.track import Track

_TOUCHING = 0.3  # [m]
_ALOOF = 1.0  # [m] off the road or from a slim body, from which a piece is another thing
_APART = 0.6  # [m/s] between two tracks, from which they are two objects even while they touch
_REACH = 3.5  # standard deviations from an estimate, within which its returns may lie
_SCENERY = 0.5  # added to the cost of a match
_NO_MATCH = 1e6


class Claims(NamedTuple):
    returns: dict[int, list[IntArray]]
    """By track: indices into the view's points."""
    free: list[Cluster]
    doubles: set[int]
    """Tracks that have turned out to be part of an older one's object."""


def claim(tracks: Mapping[int, Track], view: ClusteredScan, time: float) -> Claims:
    """A track takes the pieces within its box, or failing that the nearest within its gate."""
    claims = Claims({}, [], set())
    if not tracks or not view.pieces:
        return claims._replace(free=view.pieces)
    keys = list(tracks)
    order = np.concatenate([piece.indices for piece in view.pieces])
    counts = np.array([len(piece.indices) for piece in view.pieces])
    starts = counts.cumsum() - counts
    near, far = (
        np.array([track.distances(view.points[order], time, generous) for track in tracks.values()])
        for generous in (False, True)
    )
    least = np.minimum.reduceat(near, starts, axis=1)
    mean = np.add.reduceat(near, starts, axis=1) / counts
    on_road = np.array([piece.on_road for piece in view.pieces])
    aloof = np.array([piece.overhang > _ALOOF for piece in view.pieces])
    # Beside the road, what only may be the object's hidden part is more likely scenery.
    within = np.where(on_road.repeat(counts), far, near) < _TOUCHING
    inside = np.add.reduceat(within, starts, axis=1) / counts
    owners = np.where(inside >= 0.5, mean, np.inf).argmin(axis=0)
    owners[inside.max(axis=0) < 0.5] = -1
    for row, track in enumerate(tracks.values()):
        # What has come out from behind something may now lie mostly outside its box.
        touched = (least[row] < _TOUCHING) & on_road
        if row not in owners[mean[row] < _TOUCHING]:
            open_ = (owners < 0) & ((mean[row] < track.gate(time)) | touched)
            if open_.any():
                owners[np.where(open_, mean[row] - 0.1 * np.log(counts), np.inf).argmin()] = row
        if track.belief.stays and on_road[owners == row].any():
            owners[(owners == row) & aloof] = -1  # Else a box that once took in a wall keeps it.
        if len(own := np.flatnonzero(owners == row)) > 1 and not on_road[own].any():
            owners[_strangers(own, view)] = -1  # Nor may someone be tied to a pole behind them.

    for index, (piece, owner) in enumerate(zip(view.pieces, owners.tolist(), strict=True)):
        if owner < 0:
            claims.free.append(piece)
            continue
        gaps = near[:, starts[index] : starts[index] + counts[index]]
        sharing = [owner]
        for row in np.flatnonzero(least[:, index] < _TOUCHING / 2).tolist():
            first, second = (tracks[keys[each]].belief.velocity for each in (row, owner))
            if abs(first - second) > _APART:
                sharing.append(row)
            elif row != owner and row not in owners:
                sharing[0], younger = sorted((sharing[0], row))
                claims.doubles.add(keys[younger])
        nearest = gaps[sharing].argmin(axis=0)
        for place, row in enumerate(sharing):
            if (nearest == place).any():
                claims.returns.setdefault(keys[row], []).append(piece.indices[nearest == place])
    return claims


def _strangers(own: IntArray, view: ClusteredScan) -> list[int]:
    """If the first of the pieces is narrower than a car, those that stand apart from it."""
    first, *rest = (view.points[view.pieces[index].indices] for index in own)
    if np.abs(first - first.mean()).max() > _ALOOF * 2 / 3:
        return []
    gaps = (np.abs(first[:, None] - each).min() for each in rest)
    return [index for index, gap in zip(own[1:].tolist(), gaps, strict=True) if gap > _ALOOF]


def match(
    estimates: Sequence[Estimate], groups: Sequence[IntArray], view: ClusteredScan
) -> dict[int, tuple[Estimate, IntArray]]:
    """By group of returns: the estimate that it bears out, and its returns within that one's reach.

    An estimate's centre may be far off in range, so its bearings and its near face decide. A slim
    object fills less of those bearings than the wall behind it.
    """
    costs = np.full((len(estimates), len(groups)), _NO_MATCH)
    reached = [within_reach(estimate, view.points) for estimate in estimates]
    labels = np.full(len(view.points), len(groups))
    for column, group in enumerate(groups):
        labels[group] = column
    for row, estimate in enumerate(estimates):
        sight = complex(estimate.x, estimate.y) - view.sensor
        breadth = math.atan2(_breadth(estimate, cmath.phase(sight)), abs(sight))
        face = abs(sight) - _breadth(estimate, cmath.phase(sight) + math.pi / 2)
        doubt = _TOUCHING + centre_stds(estimate, cmath.phase(sight))[0]
        for column in set(labels[reached[row]].tolist()) - {len(groups)}:
            own = (view.points[reached[row] & (labels == column)] - view.sensor) * sight.conjugate()
            low, high = np.angle(own).min() - 0.001, np.angle(own).max() + 0.001
            shared = min(high, breadth) - max(low, -breadth)
            overlap = shared / (high - low + 2 * breadth - shared + 1e-9)
            if overlap > 0.05:
                miss = abs(np.abs(own).min() / (abs(sight) + 1e-9) - face)
                costs[row, column] = 1 - overlap + 0.9 * math.tanh(miss / doubt)
                costs[row, column] += _SCENERY * _like_scenery(groups[column], view)
    return {
        column: (estimates[row], groups[column][reached[row][groups[column]]])
        for row, column in zip(*linear_sum_assignment(np.minimum(costs, 2.0)), strict=True)
        if costs[row, column] < 2.0
    }


def within_reach(estimate: Estimate, places: Points) -> BoolArray:
    """Whether the estimate's object could be at each place."""
    angle = estimate.axis_angle
    local = (places - complex(estimate.x, estimate.y)) * cmath.rect(1, -angle)
    along, across = (_REACH * std + _TOUCHING for std in centre_stds(estimate, angle))
    return (abs(local.real) < _breadth(estimate, angle + math.pi / 2) + along) & (
        abs(local.imag) < _breadth(estimate, angle) + across
    )


def _like_scenery(group: IntArray, view: ClusteredScan) -> bool:
    places = view.points[group]
    long = np.abs(places - places.mean()).max() > SLIM / 2
    return bool(long and view.overhang[group].min() > NEAR_THE_ROAD)


def _breadth(estimate: Estimate, angle: float) -> float:
    """How far its box reaches from its centre, across a line at `angle`."""
    turn = estimate.heading - angle
    return estimate.half_length * abs(math.sin(turn)) + estimate.half_width * abs(math.cos(turn))
