"""Whether a controller's keep-outs block a road that the true obstacles leave passable."""

import math
from collections.abc import Sequence

import numpy as np
import shapely

from dro_edl_controllers import Task
from dro_edl_controllers.safety.shapes import cover
from dro_edl_gym.world.geometry import corners
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Footprint
from dro_edl_perception.arrays import FloatArray

CIRCLE, FOOTPRINT = "circle", "footprint"
"""A keep-out that bounds the ego's centre, and one that bounds its body."""

_CORNER = math.radians(30)
_NEAR = 10.0  # [m] within which a keep-out holds the ego up
_FURTHEST = 300.0  # [m] of route that are examined
_MAX_TIGHTENING = 0.3  # [m]: the MPC's largest constraint tightening; a narrower gap is no gap


def shut_by(
    keepouts: Sequence[FloatArray],
    truth: Sequence[Footprint],
    route: Route,
    along: float,
    task: Task,
) -> str:
    """The shape of the keep-outs that block the road, or "" if they are not the cause.

    `truth` has the ego first, at the arc length `along`.
    """
    ego, *actors = truth
    here = shapely.Point(ego.x, ego.y)
    outlines = [each for each in map(_area, keepouts) if not each.is_empty]
    of_body = [_bounds_the_body(each, task) for each in outlines]
    grown = [
        each.buffer(_MAX_TIGHTENING + body * cover(task)[1])
        for each, body in zip(outlines, of_body, strict=True)
    ]
    clusters = shapely.get_parts(shapely.union_all(grown))
    barrier = shapely.union_all(clusters[shapely.distance(clusters, here) < _NEAR])
    if barrier.is_empty:
        return ""
    reach = np.hypot(*(shapely.get_coordinates(barrier) - ego[:2]).T).max()
    sections = _cross_sections(route, along, min(2 * reach, _FURTHEST), task)
    if _is_open(sections, barrier) or not _is_open(sections, _grown(actors, task)):
        return ""
    blocking = [body for each, body in zip(grown, of_body, strict=True) if each.intersects(barrier)]
    return FOOTPRINT if all(blocking) else CIRCLE


def blocks(
    boxes: Sequence[Footprint], route: Route, along: float, ahead: float, task: Task
) -> bool:
    """Whether the boxes leave the ego no way through the `ahead` metres of road after `along`."""
    return bool(boxes) and not _is_open(
        _cross_sections(route, along, ahead, task), _grown(boxes, task)
    )


def _grown(boxes: Sequence[Footprint], task: Task) -> shapely.Geometry:
    """Where the ego's centre cannot be."""
    return shapely.union_all([shapely.Polygon(corners(b)).buffer(task.half_width) for b in boxes])


def _area(outline: FloatArray) -> shapely.Geometry:
    """A user's controller may report anything."""
    points = np.asarray(outline, dtype=float).reshape(-1, 2)
    points = points[np.isfinite(points).all(axis=1)]
    return shapely.Polygon(points).buffer(0) if len(points) > 2 else shapely.Polygon()


def _bounds_the_body(area: shapely.Geometry, task: Task) -> bool:
    """An outline does not say. One for the centre is round, and holds the ego's own circle."""
    if _has_corners(area) or area.buffer(-math.hypot(task.half_length, task.half_width)).is_empty:
        return True
    is_circle = area.area > 0.97 * shapely.minimum_bounding_circle(area).area
    return task.keepout == FOOTPRINT and not is_circle


def _has_corners(area: shapely.Geometry) -> bool:
    sides = np.diff(shapely.get_coordinates(area.convex_hull) @ np.array([1, 1j]))
    sides = sides[np.abs(sides) > 1e-6]
    return bool(np.abs(np.angle(sides / np.roll(sides, 1))).max(initial=0) > _CORNER)


def _cross_sections(route: Route, start: float, length: float, task: Task) -> FloatArray:
    """(N, 2, 2): the ends of the lines across the road on which the ego's centre may be."""
    end = min(start + length, route.length)
    along = np.linspace(start, max(end, start + 1), int(abs(end - start)) + 2)
    poses = route.poses(along)
    left = np.column_stack([-np.sin(poses[:, 2]), np.cos(poses[:, 2])])
    offsets = (route.edges(along) - task.half_width) * (1, -1)
    offsets[:, 0] = offsets.max(axis=1)  # A road that is narrower than the ego has no room.
    return np.asarray(poses[:, None, :2] + offsets[..., None] * left[:, None])


def _is_open(sections: FloatArray, occupied: shapely.Geometry) -> bool:
    """Whether free road connects the first cross-section to the last."""
    tiles = shapely.convex_hull(
        shapely.multipoints(np.concatenate([sections[:-1], sections[1:]], axis=1))
    )
    free = shapely.get_parts(shapely.union_all(tiles[shapely.area(tiles) > 0]).difference(occupied))
    first, last = shapely.linestrings(sections[[0, -1]])
    return bool(np.any(shapely.dwithin(free, first, 1e-6) & shapely.dwithin(free, last, 1e-6)))
