"""City buses, coaches and school buses."""

from itertools import pairwise

import numpy as np

from dro_edl_gym.backends.embedded.meshes import materials as m
from dro_edl_gym.backends.embedded.meshes.mesh import Mesh, both_sides, join
from dro_edl_gym.backends.embedded.meshes.shapes import Extent, box, loft, rectangle, tube, wheel

_FLOOR, _WHEEL_RADIUS = 0.35, 0.5  # [m]
_AMBER = m.Material(1.0, 0.66, 0.08, 0.6)
_SCHOOL_YELLOW = m.Material(0.96, 0.7, 0.06, 0.5, gloss=0.3)
_WHITE = m.Material(0.92, 0.92, 0.9, 0.55, gloss=0.3)


def bus(rng: np.random.Generator, length: float, width: float, height: float) -> Mesh:
    side, style, paint = width / 2 - 0.03, rng.random(), m.paint(rng)
    if style < 0.2:  # A school bus has a bonnet.
        front, paint = length - 1.5, _SCHOOL_YELLOW
        bonnet = [
            rectangle((front, length), (-side, side), _FLOOR),
            rectangle((front, length), (-side, side), 1.1),
            rectangle((front, length - 0.1), (0.3 - side, side - 0.3), 1.65),
        ]
        parts = [
            _saloon(front, side, height, (1.8, height - 0.5), 0.85, (paint, paint)),
            loft(bonnet, paint),
            *(_band(front, side, (z, z + 0.08), m.PLASTIC) for z in (1.15, 1.5)),
        ]
        axles = [length - 1.0, 0.27 * length]
    elif style < 0.45:  # A coach sits high, above its luggage.
        parts = [
            _saloon(length, side, height, (0.56 * height, height - 0.35), 1.7, (_WHITE, _WHITE)),
            _band(length, side, (1.2, 1.55), paint),
        ]
        axles = [length - 2.5, 0.3 * length, 0.3 * length - 1.25]
    else:
        roof, top = height - 0.22, _WHITE if rng.random() < 0.5 else paint
        parts = [
            _saloon(length, side, roof, (1.3, roof - 0.5), 1.4, (paint, top)),
            box((0.3 * length, 0.55 * length), (-0.8, 0.8), (roof, height), _WHITE),
            *(_door(x, side, roof - 0.5) for x in (length - 1.6, 0.42 * length)),
        ]
        axles = [length - 2.6, 0.27 * length]
    face = (length - 0.1, length + 0.03)
    return join(
        [
            *parts,
            box((-0.04, length + 0.04), (0.03 - side, side - 0.03), (0.3, 0.55), m.PLASTIC),
            box((-0.03, 0.0), (-0.26, 0.26), (0.62, 0.74), m.WHITE_REFLECTOR),
            box((-0.02, 0.0), (-0.65, 0.65), (0.85, 1.12), m.PLASTIC),
            box(face, (-0.55, 0.55), (0.68, 0.95), m.PLASTIC),
            both_sides(
                *(_wheel_in_arch(axle, side) for axle in axles),
                box(face, (side - 0.5, side - 0.08), (0.68, 0.9), m.HEADLIGHT),
                box((-0.03, 0.05), (side - 0.28, side - 0.06), (0.7, 1.2), m.TAIL_LIGHT),
            ),
        ]
    )


def _saloon(
    length: float,
    side: float,
    roof: float,
    glazed: Extent,
    pitch: float,
    paints: tuple[m.Material, m.Material],
) -> Mesh:
    """A row of windows `pitch` apart. The paints are those below and above their sills."""
    along, across, (sill, lintel) = (0.0, length), (-side, side), glazed
    upper = [
        rectangle(along, across, sill),
        rectangle(along, across, roof - 0.12),
        rectangle((0.15, length - 0.2), (0.2 - side, side - 0.2), roof),
    ]
    pillars = np.linspace(0.3, length - 0.1, round(length / pitch) + 1).tolist()
    face, sign = (length - 0.1, length + 0.015), (lintel + 0.05, roof - 0.13)
    return join(
        [
            box(along, across, (_FLOOR, sill), paints[0]),
            loft(upper, paints[1]),
            *(
                box((rear + 0.06, fore - 0.06), (-side - 0.01, side + 0.01), glazed, m.GLASS)
                for rear, fore in pairwise(pillars)
            ),
            box(face, (0.08 - side, side - 0.08), (sill - 0.15, lintel), m.GLASS),
            box((-0.015, 0.1), (0.25 - side, side - 0.25), (lintel - 0.75, lintel), m.GLASS),
            box((-0.015, length + 0.015), (-0.85, 0.85), sign, m.PLASTIC),
            *(
                box((-0.025, length + 0.025), y, (sign[0] + 0.04, sign[1] - 0.04), _AMBER)
                for y in ((-0.75, -0.45), (-0.3, 0.75))
            ),
        ]
    )


def _band(length: float, side: float, z: Extent, paint: m.Material) -> Mesh:
    return box((-0.01, length + 0.01), (-side - 0.008, side + 0.008), z, paint)


def _door(x: float, side: float, top: float) -> Mesh:
    """Two glazed leaves, on the right."""
    leaves = ((x + 0.06, x + 0.6), (x + 0.68, x + 1.22))
    return join(
        [
            box((x, x + 1.28), (-side - 0.015, -side), (0.4, top + 0.05), m.STEEL),
            *(box(leaf, (-side - 0.025, -side), (0.5, top), m.GLASS) for leaf in leaves),
        ]
    )


def _wheel_in_arch(x: float, side: float) -> Mesh:
    hub = _WHEEL_RADIUS + 0.1
    arch = tube((x, side - 0.3, hub), (x, side + 0.012, hub), 0.56, m.PLASTIC, sides=12)
    return join([arch, wheel(x, (side - 0.3, side + 0.03), _WHEEL_RADIUS)])
