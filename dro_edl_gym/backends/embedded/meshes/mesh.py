"""Triangles with materials, and ways to move and join them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dro_edl_gym.backends.embedded.meshes.materials import Material
from dro_edl_perception.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Mesh:
    """Both sides of a triangle are shaded alike, so the order of its corners does not matter."""

    triangles: FloatArray
    """(N, 3, 3): three corners of x, y, z [m]."""
    materials: FloatArray
    """(N, 7): the `Material` of each triangle."""

    @staticmethod
    def of(triangles: FloatArray, material: Material) -> "Mesh":
        return Mesh(triangles, np.array([material], np.float32).repeat(len(triangles), axis=0))

    @cached_property
    def bounds(self) -> FloatArray:
        """(2, 3): the lowest and the highest x, y and z."""
        corners = np.ascontiguousarray(self.triangles.reshape(-1, 3).T)
        return np.array([corners.min(axis=1), corners.max(axis=1)])

    def placed(self, x: float, y: float, heading: float = 0.0) -> "Mesh":
        """Turned about the z axis, then moved."""
        corners = self.triangles.reshape(-1, 3) @ turn(heading).T + (x, y, 0.0)
        return Mesh(corners.reshape(-1, 3, 3), self.materials)

    def fitted(self, length: float, width: float, height: float) -> "Mesh":
        """Stretched to fill exactly a box that stands centred on the origin."""
        low, high = self.bounds
        unit = (self.triangles - low) / (high - low) - (0.5, 0.5, 0.0)
        return Mesh(unit * (length, width, height), self.materials)


def join(parts: Iterable[Mesh]) -> Mesh:
    meshes = list(parts)
    return Mesh(
        np.concatenate([mesh.triangles for mesh in meshes]),
        np.concatenate([mesh.materials for mesh in meshes]),
    )


def both_sides(*parts: Mesh) -> Mesh:
    """The parts, and their mirror images across y = 0."""
    half = join(parts)
    return join([half, Mesh(half.triangles * (1.0, -1.0, 1.0), half.materials)])


def turn(angle: float) -> FloatArray:
    """The rotation to the left about the z axis."""
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def quads(corners: ArrayLike, material: Material) -> Mesh:
    """Four-sided faces (..., 4, 3), with the corners in order around each."""
    faces = np.asarray(corners, float).reshape(-1, 4, 3)
    return Mesh.of(faces[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3, 3), material)
