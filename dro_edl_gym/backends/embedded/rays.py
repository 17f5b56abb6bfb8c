"""Casting a grid of rays at one rigid mesh."""

import math
from dataclasses import dataclass

import numpy as np

from dro_edl_gym.backends.embedded.meshes.mesh import Mesh, turn
from dro_edl_gym.backends.embedded.rasteriser import rasterise
from dro_edl_gym.backends.embedded.vehicle import Pose
from dro_edl_perception.arrays import FloatArray, IntArray
from dro_edl_perception.compiled import compiled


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
        box = (half_length + 1e-3, half_width + 1e-3, float(height))
        top, bottom, left, right = _window(*self.arrays(), *box)
        return (slice(top, bottom), slice(left, right)) if top < bottom else None

    def arrays(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The three fields in one memory layout, so that each loop is compiled only once."""
        fields = self.eye, self.ahead, self.rise
        eye, ahead, rise = (np.ascontiguousarray(each, float) for each in fields)
        return eye, ahead, rise


class RigidMesh:
    """A mesh that rays can hit. It moves by moving the rays, so it is built only once."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        first, second, third = mesh.triangles.transpose(1, 0, 2)
        normals = np.cross(second - first, third - first)
        self._normals = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(min=1e-30)
        self._offsets = np.einsum("ij,ij->i", self._normals, first)
        self._triangles = np.ascontiguousarray(mesh.triangles, float)

    def cast(self, rays: Rays) -> tuple[FloatArray, IntArray]:
        """Each ray's depth and triangle (rows, columns); `MISS` and −1 where it hits none."""
        return rasterise(self._triangles, self._normals, *rays.arrays())

    def normals(self, eye: FloatArray, heading: float = 0.0) -> FloatArray:
        """(N, 3), float32: each unit normal on the side that `eye` sees, turned by `heading`."""
        return _facing(self._normals, self._offsets, eye, math.cos(heading), math.sin(heading))


@compiled
def _window(
    eye: FloatArray,
    ahead: FloatArray,
    rise: FloatArray,
    half_length: float,
    half_width: float,
    height: float,
) -> tuple[int, int, int, int]:
    """The slab method, first seen from above. It gives two half-open ranges: rows, and columns."""
    top, bottom, left, right, nearest, furthest = len(rise), 0, len(ahead), 0, np.inf, 0.0
    for column in range(len(ahead)):
        enters, leaves = 0.0, np.inf
        for axis, half in enumerate((half_length, half_width)):
            inverse = 1 / (ahead[column, axis] or 1e-12)
            middle, spread = -eye[axis] * inverse, half * abs(inverse)
            enters, leaves = max(enters, middle - spread), min(leaves, middle + spread)
        if enters <= leaves:
            left, right = min(left, column), column + 1
            nearest, furthest = min(nearest, enters), max(furthest, leaves)
    for row in range(len(rise) if right else 0):
        near, far = eye[2] + rise[row] * nearest, eye[2] + rise[row] * furthest
        if max(near, far) >= 0 and min(near, far) <= height:
            top, bottom = min(top, row), row + 1
    return top, bottom, left, right


@compiled
def _facing(
    normals: FloatArray, offsets: FloatArray, eye: FloatArray, cos: float, sin: float
) -> FloatArray:
    facing = np.empty(normals.shape, np.float32)
    for face in range(len(normals)):
        x, y, z = normals[face, 0], normals[face, 1], normals[face, 2]
        side = math.copysign(1.0, x * eye[0] + y * eye[1] + z * eye[2] - offsets[face])
        facing[face, 0], facing[face, 1] = side * (cos * x - sin * y), side * (sin * x + cos * y)
        facing[face, 2] = side * z
    return facing
