"""Rigid trucks: a cab, and a box, a tank or a tipper behind it."""

import numpy as np

from dro_edl_gym.backends.embedded.meshes import materials as m
from dro_edl_gym.backends.embedded.meshes.mesh import Mesh, both_sides, join
from dro_edl_gym.backends.embedded.meshes.shapes import Extent, box, loft, rectangle, tube, wheel

_DECK = 1.1  # [m]
_WHEEL_RADIUS = 0.5


def truck(rng: np.random.Generator, length: float, width: float, height: float) -> Mesh:
    side, back = width / 2, length - rng.uniform(1.8, 2.2)
    axles = [length - 1.2, 0.24 * length] + ([0.24 * length + 1.15] if length > 8 else [])
    return join(
        [
            _cab(m.paint(rng), (back, length), side - 0.08, height * rng.uniform(0.78, 0.9)),
            _load(rng, back - 0.15, side, height),
            box((0.1, length - 0.2), (-0.55, 0.55), (0.5, _DECK), m.PLASTIC),
            box((0.0, 0.1), (0.05 - side, side - 0.05), (0.5, 0.85), m.PLASTIC),
            box((-0.01, 0.0), (-0.26, 0.26), (0.62, 0.74), m.WHITE_REFLECTOR),
            both_sides(
                *(wheel(axle, (side - 0.42, side - 0.02), _WHEEL_RADIUS) for axle in axles),
                box((-0.01, 0.05), (side - 0.55, side - 0.1), (0.62, 0.8), m.TAIL_LIGHT),
                tube((back - 1.4, side - 0.4, 0.7), (back - 0.3, side - 0.4, 0.7), 0.3, m.STEEL, 8),
            ),
        ]
    )


def _cab(paint: m.Material, x: Extent, side: float, height: float) -> Mesh:
    back, front = x
    across, glazed = (-side, side), (0.6 * height, 0.88 * height)
    rings = [
        rectangle(x, across, 0.95),
        rectangle(x, across, 0.91 * height),
        rectangle((back, front - 0.35), (0.12 - side, side - 0.12), height),
    ]
    face = (front - 0.1, front + 0.01)
    return join(
        [
            loft(rings, paint),
            box((front - 0.6, front), across, (0.4, 0.95), paint),
            box(face, (0.1 - side, side - 0.1), glazed, m.GLASS),
            box((front - 1.2, front - 0.15), (-side - 0.01, side + 0.01), glazed, m.GLASS),
            box(face, (-0.55 * side, 0.55 * side), (0.75, 0.52 * height), m.PLASTIC),
            box(face, (-0.26, 0.26), (0.5, 0.62), m.WHITE_REFLECTOR),
            both_sides(
                box(face, (0.64 * side, 0.95 * side), (0.7, 0.92), m.HEADLIGHT),
                box(
                    (front - 0.15, front - 0.05),
                    (side, side + 0.1),
                    (glazed[0], glazed[0] + 0.45),
                    m.PLASTIC,
                ),
            ),
        ]
    )


def _load(rng: np.random.Generator, length: float, side: float, height: float) -> Mesh:
    paint, across = m.paint(rng), (-side, side)
    deck = box((0.0, length), across, (_DECK - 0.08, _DECK + 0.08), m.PLASTIC)
    style = rng.random()
    if style < 0.2:
        radius = (height - _DECK) / 2
        tank = tube((0.05, 0, _DECK + radius), (length, 0, _DECK + radius), radius, m.STEEL, 12)
        return join([deck, Mesh(tank.triangles * (1.0, side / radius, 1.0), tank.materials)])
    if style < 0.4:
        rim = 0.8 * height
        ribs = [
            box((x, x + 0.12), across, (_DECK, rim), paint)
            for x in np.linspace(0.0, length - 0.12, 6).tolist()
        ]
        tub = box((0.05, length), (0.08 - side, side - 0.08), (_DECK, rim), paint)
        shield = box((length - 0.2, length), across, (rim, height), paint)
        return join([deck, tub, shield, *ribs])
    white = m.Material(0.9, 0.9, 0.88, 0.55)
    stripe = (0.55 * height, 0.72 * height)
    return join(
        [
            deck,
            box((0.01, length), (0.01 - side, side - 0.01), (_DECK, height), white),
            box((0.4, length - 0.4), across, stripe, paint),
            box((0.0, 0.02), (-0.025, 0.025), (_DECK, height - 0.05), m.PLASTIC),
        ]
    )
