"""Road-works barriers. They stand across their heading."""

from itertools import pairwise

import numpy as np

from dro_edl_gym.backends.embedded.meshes import materials as m
from dro_edl_gym.backends.embedded.meshes.mesh import Mesh, both_sides, join
from dro_edl_gym.backends.embedded.meshes.shapes import Extent, box, loft, rectangle

_ORANGE = m.Material(0.95, 0.42, 0.06, 0.6)


def barrier(rng: np.random.Generator, length: float, width: float, height: float) -> Mesh:
    """Striped boards on two feet, or a solid block with a striped band."""
    foot, side = length / 2, width / 2
    stripe = m.RED_REFLECTOR if rng.random() < 0.6 else _ORANGE
    if rng.random() < 0.5:
        return join(
            [
                _board(0.04, side, (0.74 * height, height), stripe),
                _board(0.04, side, (0.32 * height, 0.55 * height), stripe),
                both_sides(
                    box((-0.03, 0.03), (side - 0.22, side - 0.15), (0.1, 0.98 * height), m.STEEL),
                    box((-foot, foot), (side - 0.3, side - 0.07), (0.0, 0.12), m.RUBBER),
                ),
            ]
        )
    profile = ((foot, 0.0), (foot, 0.1), (0.11, 0.4 * height), (0.09, height))
    rings = [rectangle((-half, half), (-side, side), z) for half, z in profile]
    return join(
        [
            loft(rings, m.CONCRETE if rng.random() < 0.6 else _ORANGE),
            _board(0.115, side - 0.05, (0.62 * height, 0.9 * height), stripe),
        ]
    )


def _board(half_depth: float, side: float, z: Extent, stripe: m.Material) -> Mesh:
    return join(
        box((-half_depth, half_depth), y, z, m.WHITE_REFLECTOR if index % 2 else stripe)
        for index, y in enumerate(pairwise(np.linspace(-side, side, 8).tolist()))
    )
