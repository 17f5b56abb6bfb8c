"""One scan from above: its returns from obstacles, and the rays that show free space."""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dro_edl_perception.arrays import BoolArray, FloatArray, IntArray, Points
from dro_edl_perception.compiled import compiled, inlined
from dro_edl_perception.lidar.ground import Ground
from dro_edl_perception.lidar.weather import is_faint, weather_echoes

MAX_RANGE = 130.0  # [m]
COLUMNS = 3600
COLUMN = math.tau / COLUMNS
"""The rays are sorted into columns of this bearing [rad]."""
_BEHIND = 12.0  # [m] from which on returns are left out
_CELL = 0.06  # [m]: one return in each such cell stands for all that are above each other
_BAD_WEATHER = 0.0002  # the share of echoes, above which some get through the filter


@dataclass(frozen=True, kw_only=True)
class ScanSettings:
    """Which returns are an obstacle's. Lengths are in metres."""

    body: tuple[float, float] = (2.35, 0.92)
    """The ego's half length and half width, about the sensor."""
    body_margin: float = 0.6
    """Round the body, for mirrors and a sensor that is off centre. Returns within are dropped."""
    min_height: float = 0.25
    """Of an obstacle: over a kerb."""
    sag: float = 0.002
    """Added to that for each metre of range, as the ground is known less well."""
    max_height: float = 2.2
    """Of a return that counts: under a branch."""


class SortedRays(NamedTuple):
    """The returns that lie no higher than an obstacle, by their bearing in the fixed frame."""

    starts: IntArray
    """Where each column begins in the next two."""
    ranges: FloatArray
    heights: FloatArray
    """Above the ground [m]."""
    nearest: FloatArray
    """For each column, the range of the nearest obstacle [m], or infinity."""
    eye: float
    """The sensor's height above the ground [m]."""


class Scan:
    """`cloud` has rows of x, y, z and perhaps intensity, in the frame of a sensor at `pose`."""

    points: Points
    """The returns from obstacles, thinned, in the fixed frame."""
    stacks: FloatArray
    """For each, how many returns it stands for, and their least and greatest height [m]."""

    def __init__(
        self,
        cloud: FloatArray,
        pose: tuple[float, float, float],
        settings: ScanSettings,
        last_plane: FloatArray | None = None,
    ) -> None:
        self.sensor, self.heading = complex(*pose[:2]), pose[2]
        if cloud.shape[1] < 4:
            cloud = np.pad(cloud, ((0, 0), (0, 1)))
        with np.errstate(over="ignore"):
            cloud = np.ascontiguousarray(cloud[:, :4], np.float32)
        cloud, ranges = _usable(cloud, *(half + settings.body_margin for half in settings.body))
        bearings = np.arctan2(cloud[:, 1], cloud[:, 0])
        ground = self._ground = Ground(cloud, ranges, bearings, last_plane)
        self.plane, heights = ground.plane, ground.heights(cloud)
        kept = (heights < settings.max_height) & (heights > -settings.min_height)
        raised = np.flatnonzero(kept & (heights > settings.min_height + settings.sag * ranges))
        echoes = weather_echoes(cloud[raised], ranges[raised], bearings[raised])
        self.clutter = float(echoes.sum() / max(len(cloud), 1))
        """The share of the returns that came from the weather."""
        kept[raised[echoes]], raised = False, raised[~echoes]
        turned = (bearings + np.float32(self.heading % math.tau + math.tau)) / np.float32(COLUMN)
        columns = turned.astype(np.intp) % COLUMNS
        self.rays = SortedRays(
            *_sorted(columns, ranges, heights, kept, raised), -float(self.plane[0])
        )
        self.blocked = self.rays.nearest
        """The same as `rays.nearest`, but in bad weather without what may be an echo."""
        if self.clutter > _BAD_WEATHER:
            solid = raised[~is_faint(cloud[raised], ranges[raised])]
            self.blocked = np.full(COLUMNS, np.inf)
            np.minimum.at(self.blocked, columns[solid], ranges[solid].astype(float))
        local, self.stacks = _thinned(cloud, heights, raised)
        self.points = self.sensor + local * cmath.rect(1, self.heading)

    def is_behind(self, place: complex, by: float) -> bool:
        """Whether `place` lies more than `by` metres behind the sensor."""
        return ((place - self.sensor) * cmath.rect(1, -self.heading)).real < -by

    def in_lidar_frame(self, places: Points) -> FloatArray:
        """(N, 3): the ground at these places of the fixed frame."""
        local = (places - self.sensor) * cmath.rect(1, -self.heading)
        points = np.zeros((len(places), 4), np.float32)
        points[:, 0], points[:, 1] = local.real, local.imag
        points[:, 2] = -self._ground.heights(points)
        return points[:, :3].astype(float)


@inlined
def column_of(bearing: float) -> int:
    return math.floor(bearing / COLUMN) % COLUMNS


@inlined
def passing(rays: SortedRays, column: int, distance: float, beyond: float, top: float) -> int:
    """How many rays of a column get `beyond`, at a height at which a body at `distance` is solid.

    That is above its ground clearance, and below its windows and its `top` [m]. Close by, where no
    beam is as low as that, the lowest ones count.
    """
    count, highest = 0, min(top, max(0.8, rays.eye - 0.3 * distance))
    for k in range(rays.starts[column], rays.starts[column + 1]):
        if rays.ranges[k] > beyond:
            height = rays.eye + (rays.heights[k] - rays.eye) * distance / rays.ranges[k]
            count += 0.3 < height < highest
    return count


@compiled
def _usable(cloud: FloatArray, ahead: float, aside: float) -> tuple[FloatArray, FloatArray]:
    """The finite returns in range that are not from the ego's body, and their ranges."""
    kept, ranges, count = np.empty_like(cloud), np.empty(len(cloud), np.float32), 0
    for k in range(len(cloud)):
        x, y = cloud[k, 0], cloud[k, 1]
        ranges[count] = math.sqrt(x * x + y * y)
        near = ranges[count] < MAX_RANGE and abs(cloud[k, 2]) < MAX_RANGE and x > -_BEHIND
        if near and (abs(x) > ahead or abs(y) > aside):
            for column in range(4):
                kept[count, column] = cloud[k, column]
            count += 1
    return kept[:count], ranges[:count]


@compiled
def _sorted(
    columns: IntArray, ranges: FloatArray, heights: FloatArray, kept: BoolArray, raised: IntArray
) -> tuple[IntArray, FloatArray, FloatArray, FloatArray]:
    """A counting sort."""
    starts = np.zeros(COLUMNS + 1, np.intp)
    for k, column in enumerate(columns):
        starts[column + 1] += kept[k]
    starts = starts.cumsum()
    slots, by_column = starts.copy(), np.empty((2, starts[-1]))
    for k, column in enumerate(columns):
        if kept[k]:
            by_column[0, slots[column]], by_column[1, slots[column]] = ranges[k], heights[k]
            slots[column] += 1
    nearest = np.full(COLUMNS, np.inf)
    for k in raised:
        nearest[columns[k]] = min(nearest[columns[k]], ranges[k])
    return starts, by_column[0], by_column[1], nearest


@compiled
def _thinned(cloud: FloatArray, heights: FloatArray, raised: IntArray) -> tuple[Points, FloatArray]:
    points, stacks = np.empty(len(raised), np.complex128), np.empty((len(raised), 3))
    size, count = 2 * len(raised) + 1, 0
    keys, slots = np.full(size, -1), np.empty(size, np.intp)  # a hash table with linear probing
    for k in raised:
        x, y = cloud[k, 0], cloud[k, 1]
        key = int((x + MAX_RANGE) / _CELL) * 8191 + int((y + MAX_RANGE) / _CELL)
        at = key * 2654435761 % size
        while keys[at] >= 0 and keys[at] != key:
            at = (at + 1) % size
        if keys[at] < 0:
            keys[at], slots[at], points[count] = key, count, complex(x, y)
            stacks[count, 0], stacks[count, 1], stacks[count, 2] = 0, np.inf, -np.inf
            count += 1
        stack = stacks[slots[at]]
        stack[0] += 1
        stack[1], stack[2] = min(stack[1], heights[k]), max(stack[2], heights[k])
    return points[:count], stacks[:count]
