"""The LiDAR-only fallback detector: what stands on the road, and what moves beside it."""

import cmath
import math
from collections.abc import Iterator, Sequence

import numpy as np

from dro_edl_perception.arrays import FloatArray, IntArray
from dro_edl_perception.lidar.clustering import groups
from dro_edl_perception.lidar.scan import Scan, SortedRays
from dro_edl_perception.tracking.box_filter import BoxFilter
from dro_edl_perception.tracking.box_fit import Returns, fit_angle
from dro_edl_perception.tracking.free_space import TOLERANCE, view
from dro_edl_perception.tracking.settings import TrackerSettings

_FEWEST_RETURNS = 3
_SLIVER = 0.3  # [m]
_TALL, _VEHICLES = 1.9, ((5.5, 1.4), (12.0, 1.8))  # [m]: the most length and least width, by height
_NEWLY_THERE = 0.25  # the share of a cluster that an earlier scan saw through


def is_on_road(overhang: float, top: float, settings: TrackerSettings) -> bool:
    """For an object that lies `overhang` off the road, and is `top` high [m]."""
    return overhang < (settings.road_margin if top > settings.low else -settings.road_margin)


def is_part_of(box: BoxFilter, top: float, returns: Returns, sensor: complex) -> bool:
    """Whether `returns` lie in a track's box, or may be a piece of that vehicle's side.

    A side that is seen at a grazing angle breaks into pieces, of which the far ones lie apart.
    """
    centre, middle = box.centre - sensor, sensor + returns.middle
    if abs(box.nearest(middle) - middle) < _SLIVER:
        return True
    sight = centre / box.direction
    deep = int(abs(sight.imag) > abs(sight.real))
    away = box.direction * 1j**deep * math.copysign(1, sight.imag if deep else sight.real)
    pieces = [(mark - centre) / away + box.size[deep] / 2 for mark in returns.marks]
    offsets, (length, width) = [abs(each.imag) for each in pieces], _VEHICLES[top > _TALL]
    return (
        box.size[1 - deep] > width
        and all(0 < each.real < length for each in pieces)
        and all(abs(each - box.size[1 - deep] / 2) < _SLIVER for each in offsets)
    )


def candidates(
    scan: Scan,
    clusters: Sequence[IntArray],
    overhangs: FloatArray,
    earlier: tuple[SortedRays, complex] | None,
    settings: TrackerSettings,
) -> Iterator[IntArray]:
    """The returns of each, the nearest first. `earlier` has a past scan's rays and its place.

    What follows the ego is left out, as it is for the follower to keep its distance.
    """
    if not clusters:
        return
    members, starts = np.concatenate(clusters), np.cumsum([0, *map(len, clusters[:-1])])
    least = np.minimum.reduceat(overhangs[members], starts)
    counts = np.add.reduceat(scan.stacks[members, 0], starts)
    tops = np.maximum.reduceat(scan.stacks[members, 2], starts)
    local = (scan.points[members] - scan.sensor) * cmath.rect(1, -scan.heading)
    beside = np.maximum.reduceat(local.real, starts) > -settings.scan.body[0]
    order = np.abs(local[starts]).argsort()
    wanted = beside & (least < settings.verge) & (counts >= _FEWEST_RETURNS)
    for index in order[wanted[order]].tolist():
        indices, top = clusters[index], float(tops[index])
        if is_on_road(least[index], top, settings) or (
            earlier
            and top > settings.low
            and view(*earlier, scan.points[indices], TOLERANCE, top).passed > _NEWLY_THERE
        ):
            yield from _bounded(scan, indices, overhangs, settings)


def _bounded(
    scan: Scan, indices: IntArray, overhangs: FloatArray, settings: TrackerSettings
) -> Iterator[IntArray]:
    """The cluster if it could be one vehicle, or else tiles of its part on the road."""
    local, (longest, widest) = scan.points[indices], settings.max_size
    if math.hypot(np.ptp(local.real), np.ptp(local.imag)) > widest:
        local = local * np.exp(-1j * fit_angle(Returns.of(scan, indices).contour)[0])
    width, length = sorted([np.ptp(local.real), np.ptp(local.imag)])
    if length < longest and width < widest:
        yield indices
    else:
        on_road = overhangs[indices] < 0
        tiles = np.floor((local[on_road] - local[0]).view(float) / widest).astype(int)
        yield from groups(tiles[::2] * 1000 + tiles[1::2], indices[on_road]).values()
