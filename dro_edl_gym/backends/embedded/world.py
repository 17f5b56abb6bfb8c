"""Everything that rays can hit, built only as it comes into sight."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dro_edl_gym.backends.embedded.meshes.actors import actor_mesh
from dro_edl_gym.backends.embedded.meshes.materials import ASPHALT
from dro_edl_gym.backends.embedded.meshes.mesh import Mesh, join
from dro_edl_gym.backends.embedded.rays import Rays, RigidMesh
from dro_edl_gym.backends.embedded.road import RoadSurface
from dro_edl_gym.backends.embedded.roadside import roadside
from dro_edl_gym.backends.embedded.vehicle import Pose
from dro_edl_gym.world.scene import Actor, Scene
from dro_edl_perception.arrays import FloatArray, IntArray

SIGHT = 140.0
"""Whatever lies within this many metres of the ego can be hit."""
CELL = 64.0
"""Scenery is built around the nearest multiple of this [m], in coordinates centred there. That
keeps the texture's float32 exact anywhere, and a frame independent of the way the ego came."""

_KEPT_CELLS = 4  # As many as meet at a corner.


@dataclass(frozen=True, eq=False)
class Hits:
    """What a grid of rays met, in world axes centred on the cell."""

    rays: Rays
    depth: FloatArray
    """(rows, columns), in the measure of `Rays`."""
    face: IntArray
    """(rows, columns): an index into the arrays below, or −1 for the sky."""
    normals: FloatArray
    """(N, 3), each on the side that the eye sees."""
    materials: FloatArray
    """(N, 7)"""


class RayCaster:
    """Casts rays at a scene's scenery and actors, and caches their meshes."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._cells: dict[tuple[float, float], RigidMesh] = {}
        self._actors: dict[int, RigidMesh] = {}

    def cast(self, rays: Rays, pose: Pose, actors: Sequence[Actor]) -> Hits:
        """Cast rays that are given in the frame of the ego at `pose`."""
        x, y = cell_of(pose)
        rays = rays.to_parent_frame((pose[0] - x, pose[1] - y, pose[2]))
        scenery = self._scenery(x, y)
        depth, face = scenery.cast(rays)
        normals, materials = [scenery.normals(rays.eye)], [scenery.mesh.materials]
        for index, actor in enumerate(actors):
            actor_x, actor_y, heading, half_length, half_width = actor.footprint
            if math.dist((actor_x, actor_y), pose[:2]) > SIGHT + half_length + half_width:
                self._actors.pop(index, None)
                continue
            own = rays.to_body_frame((actor_x - x, actor_y - y, heading))
            window = own.window_on_box(half_length, half_width, actor.height)
            if window is None:
                continue
            if index not in self._actors:
                self._actors[index] = RigidMesh(actor_mesh(actor))
            body = self._actors[index]
            its_depth, its_face = body.cast(own.part(*window))
            nearer = its_depth < depth[window]
            if nearer.any():
                np.copyto(depth[window], its_depth, where=nearer)
                np.copyto(face[window], its_face + sum(map(len, normals)), where=nearer)
                normals.append(body.normals(own.eye, heading))
                materials.append(body.mesh.materials)
        return Hits(rays, depth, face, np.concatenate(normals), np.concatenate(materials))

    def _scenery(self, x: float, y: float) -> RigidMesh:
        if (x, y) not in self._cells:
            if len(self._cells) == _KEPT_CELLS:
                del self._cells[next(iter(self._cells))]
            self._cells[x, y] = RigidMesh(scenery_mesh(self._scene, x, y))
        return self._cells[x, y]


def cell_of(pose: Pose) -> tuple[float, float]:
    """The centre of the cell that holds `pose`."""
    return CELL * round(pose[0] / CELL), CELL * round(pose[1] / CELL)


def scenery_mesh(scene: Scene, x: float, y: float) -> Mesh:
    """All that can be seen from the cell centred on (x, y), except the actors."""
    road = RoadSurface(scene.route, np.array([x, y]), SIGHT + CELL / math.sqrt(2), scene.lanes)
    wear = np.random.default_rng([scene.appearance_seed, 1]).uniform(0.8, 1.3)
    asphalt = ASPHALT._replace(
        red=ASPHALT.red * wear, green=ASPHALT.green * wear, blue=ASPHALT.blue * wear
    )
    return join([road.mesh(scene.kerbs, asphalt), *roadside(scene, road)])
