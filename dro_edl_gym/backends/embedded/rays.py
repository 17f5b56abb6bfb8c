"""Casting a grid of rays at one rigid mesh, with Embree."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from embreex.mesh_construction import TriangleMesh
from embreex.rtcore import EmbreeDevice
from embreex.rtcore_scene import EmbreeScene

from dro_edl_gym.backends.embedded.meshes.mesh import Mesh, turn
from dro_edl_gym.backends.embedded.vehicle import Pose
from dro_edl_perception.arrays import FloatArray, IntArray

MISS = 1e6
"""The depth of a ray that hits nothing."""


@dataclass(frozen=True, eq=False)
class Rays:
    """The ray in row i and column j passes through eye + depth · (*ahead[j], rise[i]).

    A level camera and a spinning LiDAR both have this form. It lets whole rows and columns be
    turned, or ruled out, at once.
    """

    eye: FloatArray
    """(3,)"""
    ahead: FloatArray
    """(columns, 2)"""
    rise: FloatArray
    """(rows,)"""

    def to_parent_frame(self, pose: Pose) -> "Rays":
        """From the frame of a body at `pose` to the frame that `pose` is given in."""
        rotation = turn(pose[2])
        eye = rotation @ self.eye + (pose[0], pose[1], 0.0)
        return Rays(eye, self.ahead @ rotation[:2, :2].T, self.rise)

    def to_body_frame(self, pose: Pose) -> "Rays":
        """The reverse of `to_parent_frame`."""
        rotation = turn(pose[2])
        eye = (self.eye - (pose[0], pose[1], 0.0)) @ rotation
        return Rays(eye, self.ahead @ rotation[:2, :2], self.rise)

    def part(self, rows: slice, columns: slice) -> "Rays":
        """The sub-grid of these rows and columns."""
        return Rays(self.eye, self.ahead[columns], self.rise[rows])

    def directions(self) -> FloatArray:
        """(rows, columns, 3), float32."""
        directions = np.empty((len(self.rise), len(self.ahead), 3), np.float32)
        directions[:] = np.c_[self.ahead, np.zeros(len(self.ahead))].astype(np.float32)
        directions[..., 2] = self.rise[:, None]
        return directions

    def window_on_box(
        self, half_length: float, half_width: float, height: float
    ) -> tuple[slice, slice] | None:
        """Rows and columns that hold every ray that hits a box standing centred on the origin."""
        half = np.array([half_length, half_width]) + 1e-3
        # The slab method, seen from above.
        inverse = 1 / np.where(self.ahead == 0, 1e-12, self.ahead)
        middle, spread = -self.eye[:2] * inverse, half * np.abs(inverse)
        enters = np.maximum(np.maximum(*(middle - spread).T), 0.0)
        leaves = np.minimum(*(middle + spread).T)
        columns = np.flatnonzero(enters <= leaves)
        if not len(columns):
            return None
        near, far = (
            self.eye[2] + self.rise * at for at in (enters[columns].min(), leaves[columns].max())
        )
        rows = np.flatnonzero((np.maximum(near, far) >= 0) & (np.minimum(near, far) <= height))
        if not len(rows):
            return None
        return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)


class RigidMesh:
    """A mesh that rays can hit. It moves by moving the rays, so it is built only once."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        first, second, third = mesh.triangles.transpose(1, 0, 2)
        normals = np.cross(second - first, third - first)
        self._normals = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(min=1e-30)
        self._offsets = np.einsum("ij,ij->i", self._normals, first)
        self._scene = EmbreeScene(_device())
        TriangleMesh(self._scene, mesh.triangles.astype(np.float32))

    def cast(self, rays: Rays) -> tuple[FloatArray, IntArray]:
        """Each ray's depth and triangle (rows, columns); `MISS` and −1 where it hits none."""
        directions = rays.directions()
        shape, flat = directions.shape[:2], directions.reshape(-1, 3)
        origins = np.broadcast_to(rays.eye.astype(np.float32), flat.shape)
        found = self._scene.run(origins, flat, dists=MISS, output=True)
        return found["tfar"].reshape(shape), found["primID"].reshape(shape)

    def normals(self, eye: FloatArray) -> FloatArray:
        """(N, 3): each triangle's unit normal, on the side that `eye` sees."""
        side = np.copysign(1.0, self._normals @ eye - self._offsets)
        facing: FloatArray = self._normals * side[:, None]
        return facing


@cache
def _device() -> EmbreeDevice:
    return EmbreeDevice()
