"""One scan from above: ground removal, Euclidean clustering, and the free space along each ray."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from dro_edl_perception.arrays import BoolArray, FloatArray, IntArray, Points
from dro_edl_perception.tracking.road import Road

MAX_RANGE = 130.0  # [m]
ROAD_MARGIN = 0.3  # [m] past the edge, within which a return counts as on the road

# Clustering, by connected components on a grid.
_PARKED = 2.0  # [m] by which a vehicle on the road may stand over its edge
_DOWNSAMPLING_CELL = 0.05  # [m]: the scan is downsampled to one point in each such cell
_CLUSTER_CELL = 0.25  # [m]: occupied cells that touch form a cluster
_THINNING = 80.0  # [m] of range at which cells are twice as wide, and four times as deep
_MAX_SPAN, _TILE = 20.0, 6.0  # [m]: a longer cluster is no one vehicle, and is cut up

# Free space.
_FOV_MARGIN = math.radians(0.4)
_FREE_SPACE_RANGE = 50.0  # [m] within which an object without returns is not there

# Ground removal.
_SECTOR = np.radians(1.0)
_MAX_SLOPE = 0.2  # The ground's slope, with the vehicle's pitch.
_DEEPEST_PIT = 0.2  # [m]; a return that lies further below all its neighbours is a reflection
_MIN_HEIGHT, _MAX_HEIGHT = 0.3, 2.2  # [m] above the ground: over a kerb, and under a branch
_NEIGHBOURS = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)


class Cluster(NamedTuple):
    """Connected returns above the ground."""

    indices: IntArray
    """Into the scan's `points`."""
    returns: int
    """How many there were before downsampling."""
    overhang: float
    """The least distance by which any lies off the road [m]."""

    @property
    def on_road(self) -> bool:
        return self.overhang < ROAD_MARGIN


class ClusteredScan:
    """A scan's returns above the ground, as `points` in the fixed frame, and their clusters.

    `cloud` has rows of x, y, z in the frame of a level sensor at `pose`.
    """

    def __init__(
        self, cloud: FloatArray, pose: tuple[float, float, float], road: Road | None
    ) -> None:
        self.sensor, self._rotation = complex(*pose[:2]), cmath.rect(1, pose[2])
        x, y, z = np.asarray(cloud[:, :3].T, np.float32, order="C")
        with np.errstate(invalid="ignore", over="ignore"):
            ranges = np.hypot(x, y)
            usable = np.flatnonzero((ranges > 0.5) & (ranges < MAX_RANGE) & (abs(z) < MAX_RANGE))
        x, y, z, ranges = x[usable], y[usable], z[usable], ranges[usable]
        bearings = np.arctan2(y, x)
        self._fov, self._nearest_ground = (0.0, 0.0), math.inf
        elevated = np.zeros(0, bool)
        if len(usable):
            elevated = _above_ground(ranges, bearings, z)
            self._fov = (bearings.min() + _FOV_MARGIN, bearings.max() - _FOV_MARGIN)
            self._nearest_ground = float(ranges[~elevated].min(initial=np.inf))
        local = x[elevated] + 1j * y[elevated].astype(float)
        _, kept, counts = np.unique(
            _cells(local, _DOWNSAMPLING_CELL), return_index=True, return_counts=True
        )
        local = local[kept]
        self.points: Points = self.sensor + local * self._rotation
        self._bearings, self._ranges = np.angle(local), np.abs(local)
        self.overhang = road.overhang(self.points) if road else np.full(len(local), np.inf)
        self.clusters = self._find_clusters(local, counts) if len(local) else []
        """Nearest first."""

    def is_free_past(self, end: complex, direction: int, own: IntArray) -> bool:
        """Whether the rays just past `end` get beyond it. `direction` is 1 for left, −1 for right.

        If not, the object of the points `own` may be occluded there, or leave the field of view.
        """
        distance, bearing = cmath.polar((end - self.sensor) / self._rotation)
        all_round = self._fov[1] - self._fov[0] > math.tau - 4 * _FOV_MARGIN
        if not (all_round or self._fov[0] < bearing < self._fov[1]):
            return False
        if self.in_blind_zone(distance):
            return False
        past = direction * _wrapped(self._bearings - bearing)
        window = max(math.radians(0.6), 0.25 / distance)
        blocking = (past > -window / 4) & (past < window) & (self._ranges < distance + 0.5)
        blocking[own] = False
        return not blocking.any()

    def in_blind_zone(self, distance: float) -> bool:
        """Whether the lowest beam passes over part of what stands at that distance [m]."""
        return distance < self._nearest_ground + 0.5

    def is_free_space(self, centre: complex, radius: float) -> bool:
        """Whether the rays pass right through that disc."""
        distance, bearing = cmath.polar((centre - self.sensor) / self._rotation)
        if not (
            self._nearest_ground + 1 < distance < _FREE_SPACE_RANGE
            and self._fov[0] < bearing < self._fov[1]
        ):
            return False
        ahead = abs(_wrapped(self._bearings - bearing)) < max(math.radians(0.5), 0.3 / distance)
        return not (self._ranges[ahead] < distance + radius).any()

    def is_behind(self, position: complex, by: float) -> bool:
        """Whether `position` lies more than `by` metres behind the sensor."""
        return ((position - self.sensor) / self._rotation).real < -by

    def _find_clusters(self, local: Points, counts: IntArray) -> list[Cluster]:
        grid = local / (1 + self._ranges / _THINNING) / _CLUSTER_CELL
        rows, columns = ((part - part.min()).astype(np.intp) for part in (grid.real, grid.imag))
        filled = np.zeros((rows.max() + 1, columns.max() + 1), bool)
        filled[rows, columns] = True
        labels = ndimage.label(filled, np.ones((3, 3)))[0][rows, columns]
        overhang = self.overhang
        # What is on the road must not be lost in a hedge that it touches.
        scenery = np.isin(labels, labels[overhang > _PARKED]) & (overhang >= ROAD_MARGIN)
        clusters = []
        for group in _groups(2 * labels + scenery, np.arange(len(local))):
            own = self.points[group]
            long = math.hypot(np.ptp(own.real), np.ptp(own.imag)) > _MAX_SPAN
            for part in _groups(_cells(own, _TILE), group) if long else [group]:
                clusters.append(Cluster(part, int(counts[part].sum()), float(overhang[part].min())))
        return sorted(clusters, key=lambda cluster: self._ranges[cluster.indices].min())


def _above_ground(ranges: FloatArray, bearings: FloatArray, heights: FloatArray) -> BoolArray:
    """Ground removal: which returns lie at an obstacle's height above the ground.

    Along each sector, the ground is the highest line of gentle slope under all returns.
    """
    sectors = ((bearings - bearings.min()) / _SECTOR).astype(np.intp)
    rings = ranges.astype(np.intp)
    lowest = np.full((sectors.max() + 1, rings.max() + 1), np.inf, heights.dtype)
    cells = sectors * lowest.shape[1] + rings
    np.minimum.at(lowest.reshape(-1), cells, heights)
    around = ndimage.minimum_filter(lowest, footprint=_NEIGHBOURS, mode="constant", cval=np.inf)
    lowest = np.where(np.isfinite(around), np.maximum(lowest, around - _DEEPEST_PIT), lowest)
    rise = _MAX_SLOPE * np.arange(lowest.shape[1])
    outwards = np.minimum.accumulate(lowest - rise, axis=1) + rise
    inwards = np.minimum.accumulate((lowest + rise)[:, ::-1], axis=1)[:, ::-1] - rise
    above = heights - np.minimum(outwards, inwards).take(cells)
    return np.asarray((above > _MIN_HEIGHT) & (above < _MAX_HEIGHT))


def _cells(positions: Points, side: float) -> IntArray:
    """A key for each position's grid cell."""
    return np.asarray(
        np.floor(positions.real / side) * 2**26 + np.floor(positions.imag / side), np.int64
    )


def _groups(labels: IntArray, members: IntArray) -> list[IntArray]:
    """`members`, split by label."""
    order = labels.argsort(kind="stable")
    return np.split(members[order], np.flatnonzero(np.diff(labels[order])) + 1)


def _wrapped(angles: FloatArray) -> FloatArray:
    return (angles + math.pi) % math.tau - math.pi
