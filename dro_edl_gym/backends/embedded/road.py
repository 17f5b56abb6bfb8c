"""The ground near one place: asphalt along the route, its markings and kerbs, and grass."""

import numpy as np
import shapely

from dro_edl_gym.backends.embedded.meshes import materials as m
from dro_edl_gym.backends.embedded.meshes.mesh import Mesh, join, quads
from dro_edl_gym.backends.embedded.meshes.shapes import rectangle
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Lanes
from dro_edl_perception.arrays import FloatArray

LANE_WIDTH = 3.5  # [m]; the route runs along the middle of a lane
KERB_HEIGHT = 0.12
RUN_OUT = 200.0  # [m] of road beyond each end of the route

_PAVEMENT_WIDTH = 2.4
_DASH, _DASH_PERIOD = 3.0, 9.0
_MARKED_LANES = 3  # on each side; a wider road is an open area
_HORIZON = 5000.0
# Layers lie a little apart, so that a ray meets only the top one. The asphalt is at 0.
_MARKING_Z, _PAVEMENT_Z, _GRASS_Z = 0.002, -0.005, -0.01


class RoadSurface:
    """The road within `reach` metres of `origin`, in world axes centred on `origin`.

    It is a map's `lanes` if there are any, and otherwise as wide as the route.
    """

    def __init__(
        self, route: Route, origin: FloatArray, reach: float, lanes: Lanes | None = None
    ) -> None:
        self.route, self.origin, self.reach, self._lanes = route, origin, reach, lanes
        self.paved = self._nearby(lanes.surface) if lanes else self._paved()
        """A shapely area. Where the route meets itself, it is one surface with one edge."""
        shapely.prepare(self.paved)

    def stations(self, period: float) -> FloatArray:
        """The multiples of `period` along the route from which the road comes within reach."""
        route = self.route
        along = period * np.arange(-(RUN_OUT // period), (route.length + RUN_OUT) // period)
        distance = np.hypot(*(route.poses(along)[:, :2] - self.origin).T)
        near: FloatArray = along[distance < self.reach + route.edges(along).max(axis=1)]
        return near

    def places(self, along: FloatArray, across: FloatArray) -> FloatArray:
        """Rows of x, y and the route's heading."""
        poses = self.route.poses(along)
        poses[:, :2] += across[:, None] * _left_of(poses[:, 2]) - self.origin
        return poses

    def mesh(self, kerbs: bool, asphalt: m.Material) -> Mesh:
        everywhere = (-_HORIZON, _HORIZON)
        edge_lines = _outline(self.paved.buffer(-0.25, quad_segs=2))
        parts = [
            quads(rectangle(everywhere, everywhere, _GRASS_Z), m.GRASS),
            _surface(self.paved, 0.0, asphalt),
            quads(_strips(np.r_[edge_lines, self._dashes()], 0.14, _MARKING_Z), m.MARKING),
        ]
        if kerbs:
            pavement = self.paved.buffer(_PAVEMENT_WIDTH, quad_segs=2)
            top = _strips(_outline(self.paved.buffer(0.1, quad_segs=2)), 0.2, KERB_HEIGHT)
            foot = top * (1.0, 1.0, 0.0) + (0.0, 0.0, _PAVEMENT_Z)
            sides = [np.hstack([top[:, pair], foot[:, pair[::-1]]]) for pair in ([0, 1], [2, 3])]
            parts += [_surface(pavement, _PAVEMENT_Z, m.PAVING), quads([top, *sides], m.CONCRETE)]
        return join(parts)

    def _nearby(self, part: shapely.Geometry) -> shapely.Geometry:
        reach = self.reach + 30.0
        local = shapely.transform(part, lambda points: points - self.origin)
        return shapely.intersection(local, shapely.box(-reach, -reach, reach, reach))

    def _paved(self) -> shapely.Geometry:
        """A slab for each segment, and a sector on the outside of each corner."""
        route = self.route
        along = np.r_[-RUN_OUT, route.stations, route.length + RUN_OUT]
        poses, edges = self.places(along, np.zeros_like(along)), route.edges(along) * (1, -1)
        points, headings = poses[:, :2], poses[:-1, 2]
        segments = shapely.linestrings(np.stack([points[:-1], points[1:]], axis=1))
        # The margin keeps the place where the road is cut off out of sight.
        reach = self.reach + np.abs(edges).max() + 30.0
        near = np.flatnonzero(shapely.dwithin(segments, shapely.Point(0, 0), reach))

        left = _left_of(headings[near])
        start, end = near, near + 1
        outline = [(start, 0), (end, 0), (end, 1), (start, 1)]
        slabs = np.stack([points[at] + edges[at, side, None] * left for at, side in outline], 1)

        turns = (headings[near] - headings[np.maximum(near - 1, 0)] + np.pi) % (2 * np.pi) - np.pi
        corner, turns = near[np.abs(turns) > 1e-6], turns[np.abs(turns) > 1e-6]
        outside = edges[corner, (turns > 0).astype(int)]
        angles = headings[corner, None] - turns[:, None] * np.linspace(0.0, 1.0, 17)
        arcs = points[corner, None] + outside[:, None, None] * _left_of(angles)
        sectors = np.concatenate([points[corner, None], arcs], axis=1)

        pieces = shapely.convex_hull(
            np.r_[shapely.multipoints(slabs), shapely.multipoints(sectors)]
        )
        # Growing the pieces a little closes the hairline cracks that rounding leaves between them.
        whole = shapely.union_all(pieces).buffer(0.005, quad_segs=1).simplify(0.01)
        return whole.intersection(shapely.box(-reach, -reach, reach, reach))

    def _dashes(self) -> FloatArray:
        """The ends (N, 2, 2) of the dashes between lanes."""
        if self._lanes:
            return _dashes_along(self._lanes.dividers, self.origin, self.reach)
        lines = LANE_WIDTH * (np.arange(-_MARKED_LANES, _MARKED_LANES) + 0.5)
        along, across = (grid.ravel() for grid in np.meshgrid(self.stations(_DASH_PERIOD), lines))
        left, right = self.route.edges(along).T
        ends = np.stack([self.places(along + gone, across)[:, :2] for gone in (0, _DASH)], axis=1)
        between_lanes = (across < left - LANE_WIDTH / 2) & (across > LANE_WIDTH / 2 - right)
        # A dash that spans a sharp corner would be drawn out or folded up.
        unbent = np.abs(np.hypot(*(ends[:, 1] - ends[:, 0]).T) - _DASH) < 1.0
        dashes: FloatArray = ends[between_lanes & unbent]
        return dashes


def _dashes_along(lines: shapely.Geometry, origin: FloatArray, reach: float) -> FloatArray:
    """Two lanes may give one line in opposite directions, and its dashes must then coincide."""
    parts = shapely.get_parts(lines)
    parts = shapely.normalize(parts[shapely.dwithin(parts, shapely.Point(origin), reach)])
    ends = [np.zeros((0, 2, 2))]
    for line in parts:
        starts = np.arange(0.0, line.length - _DASH, _DASH_PERIOD)
        points = shapely.line_interpolate_point(line, np.add.outer(starts, (0, _DASH)))
        ends.append(shapely.get_coordinates(points).reshape(-1, 2, 2) - origin)
    return np.concatenate(ends)


def _left_of(headings: FloatArray) -> FloatArray:
    return np.stack([-np.sin(headings), np.cos(headings)], axis=-1)


def _at_height(points: FloatArray, z: float) -> FloatArray:
    return np.concatenate([points, np.full((*points.shape[:-1], 1), z)], axis=-1)


def _surface(area: shapely.Geometry, z: float, material: m.Material) -> Mesh:
    closed = shapely.get_coordinates(shapely.constrained_delaunay_triangles(area))
    return Mesh.of(_at_height(closed.reshape(-1, 4, 2)[:, :3], z), material)


def _outline(area: shapely.Geometry) -> FloatArray:
    """The ends (N, 2, 2) of the pieces of its edge, each at most 16 m long."""
    rings = shapely.segmentize(shapely.get_rings(shapely.get_parts(area)), 16.0)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    pieces: FloatArray = np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]]
    return pieces


def _strips(ends: FloatArray, width: float, z: float) -> FloatArray:
    """Level rectangles (N, 4, 3) along lines (N, 2, 2)."""
    start, end = ends[:, 0], ends[:, 1]
    aside = _left_of(np.arctan2(*(end - start).T[::-1])) * width / 2
    return _at_height(np.stack([start + aside, end + aside, end - aside, start - aside], 1), z)
