"""One scan from above: ground removal, Euclidean clustering, and the free space along each ray."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from dro_edl_perception.arrays import BoolArray, FloatArray, IntArray, Points
from dro_edl_perception.tracking.road import Road

FARTHEST = 130.0  # [m]
NEAR_THE_ROAD = 0.3  # [m]
_PARKED = 2.0  # [m] by which a vehicle on the road may stand over its edge
_FINE, _COARSE = 0.05, 0.25  # [m]: one point is kept of a fine cell; coarse ones that touch join
_THINNING = 80.0  # [m] of range at which cells are twice as wide, and four times as deep
_LONGEST, _TILE = 20.0, 6.0  # [m]: a longer piece is no one vehicle, and is cut into tiles
_FIELD_MARGIN = math.radians(0.4)
_CLEAR_SIGHT = 50.0  # [m] within which an object without returns is not there

_SECTOR = np.radians(1.0)
_STEEPEST = 0.2  # The ground's slope, with the vehicle's pitch.
_DEEPEST_PIT = 0.2  # [m]; a return that lies further below all round it is a reflection
_LOWEST, _HIGHEST = 0.3, 2.2  # [m] above the ground: over a kerb, and under a branch
_AROUND = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)


class Cluster(NamedTuple):
    """Returns that hang together."""

    indices: IntArray
    """Into the view's `points`."""
    returns: int
    overhang: float
    """The least by which any lies off the road [m]."""

    @property
    def on_road(self) -> bool:
        return self.overhang < NEAR_THE_ROAD


class ClusteredScan:
    def __init__(
        self, scan: FloatArray, pose: tuple[float, float, float], road: Road | None
    ) -> None:
        """`scan` has rows of x, y, z in the frame of a level sensor at `pose`."""
        self.sensor, self._turn = complex(*pose[:2]), cmath.rect(1, pose[2])
        x, y, z = np.asarray(scan[:, :3].T, np.float32, order="C")
        with np.errstate(invalid="ignore", over="ignore"):
            ranges = np.hypot(x, y)
            usable = np.flatnonzero((ranges > 0.5) & (ranges < FARTHEST) & (abs(z) < FARTHEST))
        x, y, z, ranges = x[usable], y[usable], z[usable], ranges[usable]
        bearings = np.arctan2(y, x)
        self._field, self._nearest = (0.0, 0.0), math.inf
        standing = np.zeros(0, bool)
        if len(usable):
            standing = raised(ranges, bearings, z)
            self._field = (bearings.min() + _FIELD_MARGIN, bearings.max() - _FIELD_MARGIN)
            self._nearest = float(ranges[~standing].min(initial=np.inf))
        local = x[standing] + 1j * y[standing].astype(float)
        _, kept, counts = np.unique(_cells(local, _FINE), return_index=True, return_counts=True)
        local = local[kept]
        self.points: Points = self.sensor + local * self._turn
        self._bearings, self._ranges = np.angle(local), np.abs(local)
        self.overhang = road.overhang(self.points) if road else np.full(len(local), np.inf)
        self.pieces = self._pieces(local, counts) if len(local) else []
        """Nearest first."""

    def ends_freely(self, end: complex, way: int, own: IntArray) -> bool:
        """Whether the rays just past `end` get beyond it. `way` is 1 to the left, −1 to the right.

        If not, the object of the points `own` may go on behind something, or out of the field.
        """
        distance, bearing = cmath.polar((end - self.sensor) / self._turn)
        all_round = self._field[1] - self._field[0] > math.tau - 4 * _FIELD_MARGIN
        if not (all_round or self._field[0] < bearing < self._field[1]):
            return False
        if self.too_near(distance):
            return False
        past = way * _wrapped(self._bearings - bearing)
        window = max(math.radians(0.6), 0.25 / distance)
        blocking = (past > -window / 4) & (past < window) & (self._ranges < distance + 0.5)
        blocking[own] = False
        return not blocking.any()

    def too_near(self, distance: float) -> bool:
        """Whether the lowest beam passes over part of what stands at that distance."""
        return distance < self._nearest + 0.5

    def sees_past(self, centre: complex, radius: float) -> bool:
        """Whether the LiDAR looks right through that place."""
        distance, bearing = cmath.polar((centre - self.sensor) / self._turn)
        if not (
            self._nearest + 1 < distance < _CLEAR_SIGHT
            and self._field[0] < bearing < self._field[1]
        ):
            return False
        ahead = abs(_wrapped(self._bearings - bearing)) < max(math.radians(0.5), 0.3 / distance)
        return not (self._ranges[ahead] < distance + radius).any()

    def is_behind(self, place: complex, by: float) -> bool:
        return ((place - self.sensor) / self._turn).real < -by

    def _pieces(self, local: Points, counts: IntArray) -> list[Cluster]:
        grid = local / (1 + self._ranges / _THINNING) / _COARSE
        rows, columns = ((part - part.min()).astype(np.intp) for part in (grid.real, grid.imag))
        filled = np.zeros((rows.max() + 1, columns.max() + 1), bool)
        filled[rows, columns] = True
        labels = ndimage.label(filled, np.ones((3, 3)))[0][rows, columns]
        overhang = self.overhang
        # What is on the road must not be lost in a hedge that it touches.
        scenery = np.isin(labels, labels[overhang > _PARKED]) & (overhang >= NEAR_THE_ROAD)
        pieces = []
        for group in _groups(2 * labels + scenery, np.arange(len(local))):
            own = self.points[group]
            long = math.hypot(np.ptp(own.real), np.ptp(own.imag)) > _LONGEST
            for part in _groups(_cells(own, _TILE), group) if long else [group]:
                pieces.append(Cluster(part, int(counts[part].sum()), float(overhang[part].min())))
        return sorted(pieces, key=lambda piece: self._ranges[piece.indices].min())


def _cells(places: Points, side: float) -> IntArray:
    return np.asarray(np.floor(places.real / side) * 2**26 + np.floor(places.imag / side), np.int64)


def _groups(labels: IntArray, members: IntArray) -> list[IntArray]:
    order = labels.argsort(kind="stable")
    return np.split(members[order], np.flatnonzero(np.diff(labels[order])) + 1)


def _wrapped(angles: FloatArray) -> FloatArray:
    return (angles + math.pi) % math.tau - math.pi


def raised(ranges: FloatArray, bearings: FloatArray, heights: FloatArray) -> BoolArray:
    """Along each sector, the ground is the highest line of gentle slope under all returns."""
    sectors = ((bearings - bearings.min()) / _SECTOR).astype(np.intp)
    rings = ranges.astype(np.intp)
    lowest = np.full((sectors.max() + 1, rings.max() + 1), np.inf, heights.dtype)
    cells = sectors * lowest.shape[1] + rings
    np.minimum.at(lowest.reshape(-1), cells, heights)
    around = ndimage.minimum_filter(lowest, footprint=_AROUND, mode="constant", cval=np.inf)
    lowest = np.where(np.isfinite(around), np.maximum(lowest, around - _DEEPEST_PIT), lowest)
    rise = _STEEPEST * np.arange(lowest.shape[1])
    outwards = np.minimum.accumulate(lowest - rise, axis=1) + rise
    inwards = np.minimum.accumulate((lowest + rise)[:, ::-1], axis=1)[:, ::-1] - rise
    above = heights - np.minimum(outwards, inwards).take(cells)
    return np.asarray((above > _LOWEST) & (above < _HIGHEST))
