"""Keep-outs: regions of the ground that the ego must stay out of."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from dro_edl_controllers.geometry import Points, unit, unit_circle
from dro_edl_perception.arrays import FloatArray

CENTRE_ONLY: Points = np.zeros(1, complex)
_ROUND = unit_circle(96)
_GRAZE = 1e-5  # [m]: a plane that lies along a side, but for rounding, cuts nothing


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
    hull: Hull
    """For the planner."""
    outline: Points
    """The boundary, for drawing."""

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
        self.hull = hull_of(np.array([centre]), radius)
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
        # The sum's sides are those of all the boxes, laid end to end in order of direction.
        angles = np.array([box.angle + turn for box in boxes for turn in (0, np.pi / 2)]) % np.pi
        order = np.argsort(angles)
        lengths = 2 * np.array([half for box in boxes for half in box[:2]])[order]
        directions = np.exp(1j * angles[order])
        ends = np.cumsum(lengths * directions)
        starts = ends - lengths * directions - ends[-1] / 2
        corners = np.concatenate([starts, -starts])
        self._lengths, self._directions = (
            np.tile(lengths, 2),
            np.concatenate([directions, -directions]),
        )
        if within and (sides := _clipped(corners, self._directions, within)):
            corners, self._directions = np.array(sides).T
            self._lengths = np.abs(np.append(corners[1:], corners[0]) - corners)
        self._corners, self._radius = centre + corners, radius + cover_radius
        self.centre, self.cover = centre, cover
        self.reach = float(abs(corners).max() + self._radius + abs(cover).max())
        self.hull = hull_of(self._corners, self._radius, -1j * self._directions)
        self.outline: Points = self._corners
        if radius:
            outermost = (corners * _ROUND[:, None].conj()).real.argmax(axis=1)
            self.outline = self._corners[outermost] + radius * _ROUND

    def clearance(self, places: Points, covariance: FloatArray) -> tuple[FloatArray, Points]:
        local = (places.reshape(-1, 1) - self._corners) * self._directions.conj()
        away = local - np.minimum(np.maximum(local.real, 0), self._lengths)
        side = (away.real**2 + away.imag**2).argmin(axis=1)
        distance, normal = unit(away[np.arange(len(side)), side] * self._directions[side])
        depth = local.imag.min(axis=1)
        if (inside := depth > 0).any():
            distance[inside] = -depth[inside]
            normal[inside] = -1j * self._directions[local.imag[inside].argmin(axis=1)]
        return (distance - self._radius).reshape(places.shape), normal.reshape(places.shape)


def _clipped(
    corners: Points, directions: Points, planes: Sequence[HalfPlane]
) -> list[tuple[complex, complex]]:
    """Sutherland-Hodgman clipping of an anticlockwise polygon: each side's start and direction."""
    sides = list(zip(corners.tolist(), directions.tolist(), strict=True))
    for normal, support in planes:
        beyond = [(start * normal.conjugate()).real - support - _GRAZE for start, _ in sides]
        kept = []
        for index, (start, direction) in enumerate(sides):
            following = (index + 1) % len(sides)
            here, there = beyond[index], beyond[following]
            if here <= 0:
                kept.append((start, direction))
            if (here <= 0) != (there <= 0):
                crossing = start + (sides[following][0] - start) * here / (here - there)
                kept.append((crossing, 1j * normal if here <= 0 else direction))
        sides = kept
    return sides


def hull_of(corners: Points, radius: float = 0.0, *own_normals: Points) -> Hull:
    """A polygon round `corners` grown by `radius`, with faces all round and along `own_normals`."""
    # Enough faces that the polygon stands out from a circle by only 4 cm, up to a radius of 500 m.
    size = radius + np.abs(corners - corners.mean()).max()
    normals = np.concatenate([unit_circle(8 * int(min(1.4 * np.sqrt(size) + 1, 32))), *own_normals])
    return Hull(normals, (corners * normals[:, None].conj()).real.max(axis=1) + radius)
