"""Amodal completion: a 2D box that stops short of the ground is extended down to it.

The network ranges a box by its height and its foot, so it takes a rider's box, or that of a body
above a bonnet, for a whole object far behind an occluder. The scan tells the two apart: an object's
own returns fill the box's outline and end at its top and sides, while an occluder's run past them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.estimator.frustum import Frustum, ProjectedScan
from dro_edl_perception.frame import Calibration, Detection

_BESIDE = 0.05  # [rad] on each side of a box, beyond half its width, in which returns count
_STRIP = 0.01  # [rad]
_NEAREST = 0.1  # [m]
_MAX_CELLS = 2000


@dataclass(frozen=True)
class GroundingSettings:
    """When a box counts as cut. In doubt it counts as whole."""

    min_gap: tuple[float, float] = (0.2, 0.14)
    """How far above the ground a cut box ends at least: metres, and a share of the whole height."""
    min_upright_gap: tuple[float, float] = (0.1, 0.06)
    """The same for a box that is taller than wide, where a short cut misleads the network more."""
    max_gap: float = 0.62
    """The most, as a share of the whole height."""
    min_height: float = 1.0
    """The least height of the completed object [m]."""
    min_returns: int = 3
    """The fewest that make an object."""
    rival: float = 0.25
    """A box is whole if what stands at its foot has this share of the cut object's returns."""
    clearance: float = 0.25
    """The height from which a return is no longer the ground's [m]."""
    depth_cell: tuple[float, float] = (0.3, 0.012)
    """Returns in cells that touch are one object's. Their depth: metres, and a share of range."""
    width_cell: tuple[float, float] = (0.06, 0.004)
    """The same across the line of sight."""
    ground_reach: tuple[float, float] = (2.0, 0.12)
    """How far before and behind an object its ground is sought: metres, or a share of range."""
    overhead: float = 0.6
    """How far above the box returns count [m]."""
    overhang: float = 2.5
    """How far an object may reach in front of the part that its box holds, as a bonnet does [m]."""
    spill: float = 0.1
    """By what share of the box's width or height its object's returns may pass it."""
    slack: float = 0.003
    """The error of a box's side [rad], which is about a pixel."""
    elbow_room: tuple[float, float] = (0.35, 0.2)
    """How far from a side of the box they may end: metres, or a share of its width."""
    min_fill: float = 0.25
    """The share of its width that they must span in any case."""
    headroom: tuple[float, float] = (0.2, 0.008)
    """How far under the box's top they may end: metres, and a beam's spacing [rad]."""
    rider_width: tuple[float, float] = (0.35, 1.2)
    """An upright box of this width [m] may be a rider's, whose bike passes its sides."""
    bike_length: float = 2.6
    """The most that such a bike measures [m]."""


_SETTINGS = GroundingSettings()


def grounded(
    box: Detection,
    frustum: Frustum,
    scan: ProjectedScan,
    calibration: Calibration,
    settings: GroundingSettings = _SETTINGS,
) -> Detection | None:
    """`box`, whose frustum is given, extended to the ground. None if it is to stay as it is."""
    if frustum.truncated[3] or len(frustum.points) < settings.min_returns:
        return None
    foot = _Evidence(frustum, _surroundings(box, frustum, scan), settings).foot()
    if foot is None:
        return None
    row = float(calibration.project(frustum.to_lidar(foot[None]))[0][0, 1])
    return replace(box, top=min(box.top, box.bottom), bottom=max(row, box.top, box.bottom))


def _surroundings(box: Detection, frustum: Frustum, scan: ProjectedScan) -> FloatArray:
    """The returns (N, 3) in and beside the box's columns, in the frustum's frame."""
    middle, width = (box.left + box.right) / 2, max(abs(box.right - box.left), 1.0)
    left, _, right, _ = frustum.slopes
    reach = width * (1 + _BESIDE / max(abs(left - right), 1e-6))
    points = frustum.from_lidar(scan.points[np.abs(scan.pixels[:, 0] - middle) < reach])
    return points[points[:, 0] > _NEAREST]


def _highest(points: FloatArray) -> float:
    """The greatest slope z/x."""
    return float((points[:, 2] / points[:, 0]).max())


class _Evidence:
    """What the returns `around` a frustum say of its object's foot. All is in its frame."""

    def __init__(self, frustum: Frustum, around: FloatArray, settings: GroundingSettings) -> None:
        self._frustum, self._around, self._settings = frustum, around, settings
        self._left, self._top, self._right, self._bottom = frustum.slopes
        self._upright = self._left - self._right < self._top - self._bottom

    def foot(self) -> FloatArray | None:
        """Where the near side of an object that the box cuts off meets the ground."""
        own: FloatArray = np.zeros((0, 3))
        foot, standing = None, []
        for index, (near, far) in enumerate(self._layers()):
            ground = self._ground(near)
            if not (index or self._floats(near, ground)) or self._sunk(near, ground):
                break
            floating = []
            for body, inside in self._clusters(near, far, ground):
                distance = inside[:, 0].min()
                if not (self._spills(body) or self._sunk(distance, ground)):
                    if self._floats(distance, ground):
                        floating.append((body, inside))
                    else:
                        standing.append(inside)
            if floating:  # Windows and the gaps between beams break an object into clusters.
                body, inside = map(np.concatenate, zip(*floating, strict=True))
                distance = inside[:, 0].min()
                ground = self._ground(distance)
                if (
                    len(inside) > len(own)
                    and self._is_plausible(distance, ground)
                    and self._fills(body, inside)
                ):
                    foot, own = np.array([body[:, 0].min(), 0.0, ground]), inside
        if foot is None or any(self._outdoes(rival, own) for rival in standing):
            return None
        return foot

    def _outdoes(self, rival: FloatArray, own: FloatArray) -> bool:
        """Whether returns that stand at the box's foot are too many or too high for background."""
        settings = self._settings
        short = self._top - _highest(own) > settings.spill * (self._top - self._bottom)
        higher = _highest(rival) > _highest(own) + settings.slack
        return (short and higher) or len(rival) > settings.rival * len(own)

    def _layers(self) -> list[tuple[float, float]]:
        """The nearest and farthest range of each run of returns in the box, without the strays."""
        ranges = np.sort(self._frustum.points[:, 0])
        metres, share = self._settings.depth_cell
        runs = np.split(
            ranges, np.flatnonzero(np.diff(ranges) > 2 * (metres + share * ranges[1:])) + 1
        )
        return [(run[0], run[-1]) for run in runs if len(run) >= self._settings.min_returns]

    def _ground(self, distance: float) -> float:
        """The ground's height at that range, or that of the lowest thing seen there.

        Each strip along the line of sight votes with its lowest return. Their lower quartile is
        proof against both the strips that are hidden and the reflections from under the road.
        """
        metres, share = self._settings.ground_reach
        reach = max(metres, share * distance)
        x, y, z = self._around[np.abs(self._around[:, 0] - distance) < reach].T
        if not len(x):
            return self._bottom * distance
        _, strips = np.unique(np.floor(y / x / _STRIP), return_inverse=True)
        lowest = np.full(strips.max() + 1, np.inf)
        np.minimum.at(lowest, strips, z)
        return float(np.sort(lowest)[len(lowest) // 4])

    def _floats(self, distance: float, ground: float) -> bool:
        """Whether the box ends well above the ground at that range."""
        settings = self._settings
        metres, share = settings.min_upright_gap if self._upright else settings.min_gap
        least = max(metres, share * (self._top * distance - ground))
        return self._bottom * distance - ground > least + settings.slack * distance / 2

    def _sunk(self, distance: float, ground: float) -> bool:
        """Whether it ends well under the ground, so that all there is background."""
        settings = self._settings
        return ground - self._bottom * distance > settings.min_gap[0] + settings.slack * distance

    def _clusters(
        self, near: float, far: float, ground: float
    ) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Each object in that layer: all its returns, and those in the box."""
        from scipy import ndimage  # It is slow to import, and most boxes never get here.

        settings = self._settings
        x, _, z = self._around.T
        kept = (x > near - settings.overhang) & (x < far + settings.overhang)
        # A branch overhead would join all that stands under it.
        kept &= (z > ground + settings.clearance) & (z < self._top * x + settings.overhead)
        points = self._around[kept]
        if len(points) < settings.min_returns:
            return
        x, y, z = points.T
        (depth, deepening), (width, widening) = settings.depth_cell, settings.width_cell
        grid = np.log(depth + deepening * x) / deepening, y / (width + widening * x)
        rows, columns = ((each - each.min()).clip(max=_MAX_CELLS).astype(np.intp) for each in grid)
        filled = np.zeros((rows.max() + 1, columns.max() + 1), bool)
        filled[rows, columns] = True
        labels = ndimage.label(filled, np.ones((3, 3)))[0][rows, columns]
        inside = (
            (y <= self._left * x) & (y >= self._right * x) & (x >= near - 1e-3) & (x <= far + 1e-3)
        )
        inside &= (z <= self._top * x) & (z >= self._bottom * x)
        for label in np.flatnonzero(np.bincount(labels[inside]) >= settings.min_returns):
            yield points[labels == label], points[(labels == label) & inside]

    def _is_plausible(self, distance: float, ground: float) -> bool:
        """Whether the completed object is as tall as a road user, with enough of it in the box."""
        gap, height = self._bottom * distance - ground, self._top * distance - ground
        tall = height > self._settings.min_height
        return tall and self._floats(distance, ground) and gap < self._settings.max_gap * height

    def _fills(self, body: FloatArray, inside: FloatArray) -> bool:
        """Whether the returns reach the box's sides, and its top or else the highest beam."""
        settings, distance = self._settings, inside[:, 0].min()
        width, across = self._left - self._right, body[:, 1] / body[:, 0]
        metres, share = settings.elbow_room
        unfilled = max(self._left - across.max(), across.min() - self._right) - settings.slack
        highest = min(self._top, max(_highest(self._around), 0.0))
        headroom = settings.headroom[0] / distance + settings.headroom[1]
        return bool(
            unfilled < max(metres / distance, share * width)
            and np.ptp(across) + settings.slack > settings.min_fill * width
            and highest - _highest(inside) < min(headroom, (self._top - self._bottom) / 2)
        )

    def _spills(self, body: FloatArray) -> bool:
        """Whether the returns run past the box's top or sides, where the image does not end."""
        settings = self._settings
        width, height = self._left - self._right, self._top - self._bottom
        across, up = (body[:, 1:] / body[:, :1]).T
        narrowest, widest = settings.rider_width
        head = up > self._top - height / 3
        rider = self._upright and narrowest < width * body[:, 0].min() < widest and head.any()
        rows = head if rider and np.ptp(body[:, 1]) < settings.bike_length else up > self._bottom
        sideways, upwards = (settings.spill * side + settings.slack for side in (width, height))
        past = (
            rows & (across > self._left + sideways),
            up > self._top + upwards,
            rows & (across < self._right - sideways),
        )
        ends = self._frustum.truncated[:3]
        return any(side.any() and not end for side, end in zip(past, ends, strict=True))
