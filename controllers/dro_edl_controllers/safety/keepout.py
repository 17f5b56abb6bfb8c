"""Keep-outs: regions of the ground that the ego must stay out of."""

import math
from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple, Protocol

import numpy as np

from dro_edl_controllers.geometry import Points, unit, unit_circle
from dro_edl_controllers.safety import polygon
from dro_edl_perception.arrays import FloatArray

CENTRE_ONLY: Points = np.zeros(1, complex)
_ROUND = unit_circle(96)
_circle = cache(unit_circle)


class Hull(NamedTuple):
    """A convex polygon round a keep-out: the points p with p · normal ≤ support for each face."""

    normals: Points
    supports: FloatArray


class Keepout(Protocol):
    """The constraint is that `clearance` is not negative at any point of `cover`."""

    centre: complex
    reach: float
    """No pose further than this from `centre` breaks the constraint, if the ego is certain [m]."""
    cover: Points
    """The centres of the discs that cover the ego, on its long axis and in its own frame."""
    curvature: float
    """The boundary's, if it is a circle; else 0 [1/m]."""
    takes_covariance: bool
    """Whether `clearance` allows for the ego's covariance itself, and so needs no tightening."""
    outline: Points
    """The boundary, for drawing."""

    @property
    def hull(self) -> Hull:
        """For the planner."""
        ...

    def clearance(self, places: Points, covariance: FloatArray) -> tuple[FloatArray, Points]:
        """The signed distance [m] and outward normal at `places`, shape (steps, len(cover)).

        `covariance` has a row of xx, xy, yy for the ego's position at each step.
        """
        ...


class Disc:
    """The ego's centre stays `radius` from `centre`."""

    takes_covariance = False

    def __init__(self, centre: complex, radius: float) -> None:
        self.centre, self.reach, self.curvature = centre, radius, 1 / radius
        self.cover = CENTRE_ONLY
        self.hull = hull_of(np.array([centre], complex), radius)
        self.outline: Points = centre + radius * _ROUND

    def clearance(self, places: Points, covariance: FloatArray) -> tuple[FloatArray, Points]:
        distance, normal = unit(places - self.centre)
        return distance - self.reach, normal


class Rectangle(NamedTuple):
    """Half a box's length and width, and the angle that its length lies along."""

    half_length: float
    half_width: float
    angle: float


class HalfPlane(NamedTuple):
    """The points p, from a keep-out's centre, with p · `normal` ≤ `support`."""

    normal: complex
    support: float


class MinkowskiSum:
    """The Minkowski sum of some boxes and a disc of `radius`, around `centre`.

    The boxes' sum is first cut down to the half-planes `within`, unless that would leave nothing.
    It is to be clear of the discs of `cover_radius` around the points of `cover`.
    """

    curvature = 0.0
    takes_covariance = False

    def __init__(
        self,
        centre: complex,
        boxes: Sequence[Rectangle],
        radius: float = 0.0,
        cover: Points = CENTRE_ONLY,
        cover_radius: float = 0.0,
        within: Sequence[HalfPlane] = (),
    ) -> None:
        segments = sorted(
            ((angle + turn) % math.pi, half)
            for length, width, angle in boxes
            for turn, half in ((0.0, length), (math.pi / 2, width))
        )
        whole = cut = polygon.summed(*np.array(list(zip(*segments, strict=True)), float))
        for normal, support in within:
            cut = polygon.clipped(*cut, complex(normal), float(support))
        corners, self._directions = cut if len(cut[0]) else whole
        self._corners, self._radius = centre + corners, radius + cover_radius
        self.centre, self.cover = centre, cover
        self.reach = polygon.extent(corners)[0] + self._radius + polygon.extent(cover)[0]
        self.outline: Points = self._corners
        if radius:
            outermost = (corners * _ROUND[:, None].conj()).real.argmax(axis=1)
            self.outline = self._corners[outermost] + radius * _ROUND

    @cached_property
    def hull(self) -> Hull:
        return hull_of(self._corners, self._radius, -1j * self._directions)

    def clearance(self, places: Points, covariance: FloatArray) -> tuple[FloatArray, Points]:
        flat = np.asarray(places, complex).ravel()
        distance, normal = polygon.signed_distances(self._corners, self._directions, flat)
        return (distance - self._radius).reshape(places.shape), normal.reshape(places.shape)


def hull_of(corners: Points, radius: float = 0.0, *own_normals: Points) -> Hull:
    """A polygon round `corners` grown by `radius`, with faces all round and along `own_normals`."""
    # Enough faces that the polygon stands out from a circle by only 4 cm, up to a radius of 500 m.
    size = radius + polygon.extent(corners)[1]
    normals = np.concatenate([_circle(8 * int(min(1.4 * math.sqrt(size) + 1, 32))), *own_normals])
    return Hull(normals, polygon.supports(corners, normals) + radius)
