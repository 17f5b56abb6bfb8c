"""What stands beside the road. The road lies to the right of each, towards negative y."""

import numpy as np

from dro_edl_gym.backends.embedded.meshes import materials as m
from dro_edl_gym.backends.embedded.meshes.mesh import Mesh, join, quads
from dro_edl_gym.backends.embedded.meshes.shapes import box, loft, rectangle, sphere, tube

_LEAVES = ((0.22, 0.42, 0.16), (0.32, 0.48, 0.17), (0.17, 0.34, 0.18), (0.45, 0.48, 0.16))
_MASONRY = ((0.62, 0.34, 0.26), (0.84, 0.78, 0.64), (0.66, 0.66, 0.64), (0.9, 0.88, 0.82))
_TILES = ((0.55, 0.24, 0.17), (0.28, 0.28, 0.31))
_SIGNS = (m.RED_REFLECTOR, m.Material(0.1, 0.3, 0.8, 0.9))


def tree(rng: np.random.Generator) -> Mesh:
    leaves = m.Material(*m.tint(rng, _LEAVES), 0.4, grain=0.35, loss=0.15)
    trunk, radius = rng.uniform(1.8, 3.0), rng.uniform(1.3, 2.3)
    parts = [tube((0, 0, -0.05), (0, 0, trunk + 1), (0.22, 0.13), m.BARK, sides=5)]
    if rng.random() < 0.3:
        for tier in range(3):
            z, size = trunk - 0.5 + 1.5 * tier, radius * (1 - 0.25 * tier)
            parts.append(tube((0, 0, z), (0, 0, z + 2.8), (size, 0.02), leaves, sides=7))
    else:
        lumpy = sphere() * rng.uniform(0.8, 1.15, (5, 8, 1))
        tall = radius * rng.uniform(0.9, 1.4)
        parts.append(loft(lumpy * (radius, radius, tall) + (0, 0, trunk + 0.8 * tall), leaves))
    return join(parts)


def pole(rng: np.random.Generator) -> Mesh:
    """A street lamp or a road sign."""
    metal = m.Material(0.45, 0.47, 0.48, 0.3)
    if rng.random() < 0.3:
        return join(
            [
                tube((0, 0, -0.05), (0, 0, 2.5), 0.04, metal, sides=4),
                tube((-0.05, 0, 2.6), (0.05, 0, 2.6), 0.36, _SIGNS[rng.integers(2)], sides=8),
                box((-0.06, 0.06), (-0.24, 0.24), (2.54, 2.66), m.WHITE_REFLECTOR),
            ]
        )
    height = rng.uniform(5.0, 7.5)
    return join(
        [
            tube((0, 0, -0.05), (0, 0, height), (0.1, 0.06), metal, sides=5),
            box((-0.12, 0.12), (-1.1, 0.05), (height, height + 0.13), metal),
        ]
    )


def wall(rng: np.random.Generator) -> Mesh:
    """Masonry with a coping and piers at its ends."""
    half, height = rng.uniform(3.5, 7.0), rng.uniform(0.9, 2.3)
    stone = _masonry(rng)
    return join(
        [
            box((-half, half), (-0.13, 0.13), (-0.05, height), stone),
            box((-half, half), (-0.18, 0.18), (height, height + 0.09), m.CONCRETE),
            *(
                box((x - 0.25, x + 0.25), (-0.25, 0.25), (-0.05, height + 0.25), stone)
                for x in (-half, half)
            ),
        ]
    )


def house(rng: np.random.Generator) -> Mesh:
    half, deep, storeys = rng.uniform(4.0, 7.0), rng.uniform(3.5, 5.0), int(rng.integers(1, 4))
    eaves = 2.9 * storeys + 0.3
    x, y = (-half - 0.3, half + 0.3), (-deep - 0.3, deep + 0.3)
    roof = [rectangle(x, y, eaves), rectangle((2 - half, half - 2), (-0.05, 0.05), eaves + 2.3)]
    windows = []
    for z in 1.0 + 2.9 * np.arange(storeys):
        pane = ((-0.55, z), (0.55, z), (0.55, z + 1.3), (-0.55, z + 1.3))
        for middle in np.linspace(1.5 - half, half - 1.5, int(half * 0.7) + 1):
            windows.append([(middle + a, -deep - 0.02, b) for a, b in pane])
        for end in (-half - 0.02, half + 0.02):
            windows += [[(end, middle + a, b) for a, b in pane] for middle in (-deep / 2, deep / 2)]
    return join(
        [
            box((-half, half), (-deep, deep), (-0.05, eaves), _masonry(rng)),
            loft(roof, m.Material(*m.tint(rng, _TILES), 0.3, grain=0.1)),
            quads(windows, m.GLASS),
        ]
    )


def _masonry(rng: np.random.Generator) -> m.Material:
    return m.Material(*m.tint(rng, _MASONRY), rng.uniform(0.25, 0.5), grain=0.07)
