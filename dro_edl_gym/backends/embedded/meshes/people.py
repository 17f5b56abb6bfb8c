"""People, on foot or posed as riders."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dro_edl_gym.backends.embedded.meshes import materials as m
from dro_edl_gym.backends.embedded.meshes.mesh import Mesh, join
from dro_edl_gym.backends.embedded.meshes.shapes import Point, ball, box, circle, loft, tube


class Limb(NamedTuple):
    """An elbow and a hand, or a knee and an ankle."""

    joint: Point
    end: Point


def mirrored(limb: Limb) -> Limb:
    return Limb(*((x, -y, z) for x, y, z in limb))


def person(
    rng: np.random.Generator,
    hip: tuple[float, float],
    neck: tuple[float, float],
    arms: Sequence[Limb],
    legs: Sequence[Limb],
    headgear: m.Material,
) -> Mesh:
    """`hip` and `neck` are x and z. The head's top is 0.25 m above the neck."""
    shirt, trousers, skin = m.shirt(rng), m.trousers(rng), m.skin(rng)
    girth = rng.uniform(0.105, 0.14)

    def spine(share: float, y: float = 0.0) -> Point:
        return hip[0] + share * (neck[0] - hip[0]), y, hip[1] + share * (neck[1] - hip[1])

    trunk = [
        np.c_[circle(8) * (depth, breadth), np.zeros(8)] + spine(share)
        for share, depth, breadth in (
            (0, girth, 0.18),
            (0.4, girth, 0.17),
            (0.88, girth, 0.21),
            (1, 0.06, 0.08),
        )
    ]
    x, z = neck
    parts = [
        loft(trunk, shirt),
        ball(spine(-0.03), (girth, 0.18, 0.12), trousers),
        ball((x + 0.025, 0.0, z + 0.11), (0.095, 0.085, 0.125), skin),
        ball((x - 0.005, 0.0, z + 0.16), (0.11, 0.098, 0.095), headgear),
    ]
    for elbow, hand in arms:
        parts += [
            tube(spine(0.88, np.copysign(0.19, elbow[1])), elbow, (0.058, 0.048), shirt),
            tube(elbow, hand, (0.048, 0.036), shirt),
            ball(hand, 0.048, skin),
        ]
    for knee, ankle in legs:
        x, y, z = ankle
        parts += [
            tube(spine(0.0, np.copysign(0.09, knee[1])), knee, (0.095, 0.068), trousers),
            tube(knee, ankle, (0.068, 0.048), trousers),
            box((x - 0.06, x + 0.17), (y - 0.045, y + 0.045), (z - 0.08, z), m.PLASTIC),
        ]
    return join(parts)


def pedestrian(rng: np.random.Generator, length: float, width: float, height: float) -> Mesh:
    """In mid stride, which is what fills the length."""
    stride, reach = (length - 0.23) / 2, width / 2 - 0.05
    hip, neck = 0.52 * height, height - 0.25
    lead = rng.choice((-1.0, 1.0))
    arms, legs = [], []
    for side in (-1.0, 1.0):
        step = side * lead * stride
        elbow = (-0.4 * step, side * (0.2 + reach) / 2, 0.63 * height)
        arms.append(Limb(elbow, (0.06 - 0.8 * step, side * reach, 0.48 * height)))
        legs.append(
            Limb((0.55 * step + 0.04, side * 0.1, 0.28 * height), (step, side * 0.11, 0.08))
        )
    return person(rng, (0.0, hip), (0.02, neck), arms, legs, m.hair(rng))
