"""Where poles, walls, trees and houses stand."""

import math
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from dro_edl_gym.backends.embedded.meshes import props
from dro_edl_gym.backends.embedded.meshes.mesh import Mesh
from dro_edl_gym.backends.embedded.road import RUN_OUT, RoadSurface
from dro_edl_gym.world.geometry import corners
from dro_edl_gym.world.scene import Scene
from dro_edl_perception.arrays import FloatArray

CLEARANCE = 1.0
"""No prop comes nearer than this [m] to an actor at any time of the episode."""

_VARIANTS = 24


class _Row(NamedTuple):
    """Props of one sort, on both sides of the road."""

    model: Callable[[np.random.Generator], Mesh]
    period: float
    """[m] between the places where one may stand."""
    jitter: float
    """[m] by which it may be moved along the road."""
    setback: tuple[float, float]
    """[m] from the road's edge to its nearest part."""


_ROWS = (
    _Row(props.pole, 26.0, 8.0, (0.4, 0.9)),
    _Row(props.wall, 16.0, 1.0, (2.6, 2.9)),
    _Row(props.tree, 13.0, 8.0, (3.4, 6.0)),
    _Row(props.house, 24.0, 6.0, (11.0, 16.0)),
)


def roadside(scene: Scene, road: RoadSurface) -> list[Mesh]:
    """The props along `road`, in its frame. A place has the same prop from wherever it is seen."""
    standing = [prop for index in range(len(_ROWS)) for prop in _row(scene, road, index)]
    if not standing:
        return []
    footprints = shapely.polygons([_footprint(mesh, pose) for mesh, pose in standing])
    free = ~shapely.intersects(road.paved, footprints)
    # Where the route bends or comes back, of two props that overlap only the first stays.
    first, second = shapely.STRtree(footprints).query(footprints, "intersects")
    free[second[(first < second) & free[first]]] = False
    if scene.actors:
        paths = shapely.STRtree(_paths(scene, road.origin, road.reach))
        free[paths.query(footprints, "dwithin", CLEARANCE)[0]] = False
    return [
        mesh.placed(*pose) for (mesh, pose), stands in zip(standing, free, strict=True) if stands
    ]


def _row(scene: Scene, road: RoadSurface, index: int) -> list[tuple[Mesh, FloatArray]]:
    """Each candidate's mesh, and its x, y and heading."""
    row = _ROWS[index]
    rng = np.random.default_rng([scene.appearance_seed, 0, index])
    density = rng.uniform(0.25, 0.9, 2)
    # Drawing for the whole route takes microseconds, and makes a place's draw its own.
    draws = rng.random((int((scene.route.length + 2 * RUN_OUT) / row.period) + 2, 2, 4))
    stations = road.stations(row.period)
    draws = draws[np.rint(stations / row.period + RUN_OUT // row.period).astype(int)]
    place, side = np.nonzero(draws[..., 0] < density)
    _, variant, shift, setback = draws[place, side].T
    meshes = [_variant(index, int(share * _VARIANTS)) for share in variant]
    along = stations[place] + row.jitter * shift
    edge = scene.route.edges(along)[np.arange(len(along)), side]
    distance = (
        edge + np.interp(setback, (0, 1), row.setback) - [mesh.bounds[0, 1] for mesh in meshes]
    )
    poses = road.places(along, distance * (1 - 2 * side))
    poses[:, 2] += np.pi * side
    return list(zip(meshes, poses, strict=True))


@cache
def _variant(row: int, number: int) -> Mesh:
    return _ROWS[row].model(np.random.default_rng([row, number]))


def _footprint(mesh: Mesh, pose: FloatArray) -> list[tuple[float, float]]:
    """The corners of the ground that a prop covers."""
    (back, right, _), (front, left, _) = mesh.bounds.tolist()
    x, y, heading = pose.tolist()
    cos, sin = math.cos(heading), math.sin(heading)
    own = ((back, right), (front, right), (front, left), (back, left))
    return [(x + a * cos - b * sin, y + a * sin + b * cos) for a, b in own]


def _paths(scene: Scene, origin: FloatArray, reach: float) -> shapely.Geometry:
    """The ground that each actor sweeps, followed closely within `reach` of `origin`."""
    # The last step may end after the time limit.
    end = scene.time_limit + 1.0
    legs = []
    for actor in scene.actors:
        path = actor.trajectory
        times = path.sweep_times(end, complex(*origin), 2 * reach) if path else [0.0, end]
        outlines = [corners(actor.at(time).footprint) for time in times]
        legs += [np.vstack(pair) for pair in pairwise(outlines)]
    return shapely.convex_hull(shapely.multipoints(np.array(legs) - origin))
