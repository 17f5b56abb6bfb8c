"""Loads that have fallen off a truck: cartons, a crate, or drums."""

from itertools import product

import numpy as np

from dro_edl_gym.backends.embedded.meshes import materials as m
from dro_edl_gym.backends.embedded.meshes.mesh import Mesh, both_sides, join
from dro_edl_gym.backends.embedded.meshes.shapes import Point, box, tube

_CARDBOARD: m.Palette = ((0.72, 0.54, 0.33), (0.64, 0.46, 0.27), (0.78, 0.62, 0.42))
_DRUMS: m.Palette = ((0.1, 0.3, 0.7), (0.75, 0.14, 0.1), (0.15, 0.45, 0.25), (0.9, 0.7, 0.1))
_TAPE = m.Material(0.4, 0.26, 0.13, 0.3, gloss=0.2)
_LABEL = m.Material(0.95, 0.95, 0.92, 0.6)
_PINE = m.Material(0.82, 0.69, 0.46, 0.5)
_PALLET = 0.14  # [m] high


def cargo(rng: np.random.Generator, length: float, width: float, height: float) -> Mesh:
    load = (_cartons, _cartons, _crate, _drums)[rng.integers(4)]
    return load(rng, length / 2, width / 2, height)


def _cartons(rng: np.random.Generator, end: float, side: float, height: float) -> Mesh:
    """Four on a pallet, knocked askew, and one or two on top of them."""
    tier = (height - _PALLET) / 2
    corners = list(product((-end / 2, end / 2), (-side / 2, side / 2)))
    places = [(x, y, _PALLET) for x, y in corners]
    places += [(0.7 * x, 0.7 * y, _PALLET + tier) for x, y in corners[:: rng.integers(3, 5)]]
    parts = [_pallet(end, side)]
    for x, y, z in places:
        carton = _carton(rng, 0.44 * end, 0.44 * side, z, z + tier)
        parts.append(carton.placed(x, y, rng.uniform(-0.2, 0.2) * (1 if z == _PALLET else 3)))
    return join(parts)


def _carton(rng: np.random.Generator, end: float, side: float, low: float, top: float) -> Mesh:
    cardboard, rise = m.Material(*m.tint(rng, _CARDBOARD), 0.45), top - low
    label = (low + 0.2 * rise, low + 0.5 * rise)
    return join(
        [
            box((-end, end), (-side, side), (low, top - 0.005), cardboard),
            box((-end - 0.004, end + 0.004), (-0.03, 0.03), (top - 0.45 * rise, top), _TAPE),
            box((0.1 * end, 0.7 * end), (-side - 0.004, side + 0.004), label, _LABEL),
        ]
    )


def _crate(rng: np.random.Generator, end: float, side: float, height: float) -> Mesh:
    """Boards in a frame, with a diagonal brace on each face."""
    boards = m.Material(*m.tint(rng, ((0.55, 0.39, 0.21), (0.48, 0.36, 0.24))), 0.35)
    low, top, x, y = _PALLET + 0.04, height - 0.04, end - 0.04, side - 0.04
    battens: list[tuple[Point, Point]] = [((-x, y, low), (x, y, top))]
    battens += [((-x, y, z), (x, y, z)) for z in (low, top)]
    for face in (-x, x):
        battens += [((face, y, low), (face, y, top)), ((face, y, low), (face, -y, top))]
        battens += [((face, 0.0, z), (face, y, z)) for z in (low, top)]
    return join(
        [
            _pallet(end, side),
            box((-x, x), (-y, y), (_PALLET, top), boards),
            both_sides(*(tube(*batten, 0.05, _PINE, sides=4) for batten in battens)),
        ]
    )


def _drums(rng: np.random.Generator, end: float, side: float, height: float) -> Mesh:
    """Two upright, and one that has rolled over in front of them."""
    paint = m.Material(*m.tint(rng, _DRUMS), 0.35, gloss=0.3)
    radius = min(end, side) / 2
    x = radius - end
    axes: list[tuple[Point, Point]] = [
        ((x, y, 0.0), (x, y, height)) for y in (radius - side, side - radius)
    ]
    reach, skew = min(height / 2, side), rng.uniform(-0.1, 0.1)
    axes.append(((-x - skew, -reach, radius), (-x + skew, reach, radius)))
    parts = []
    for foot, head in axes:
        stations = [(x, y, z) for x, y, z in np.linspace(foot, head, 31).tolist()]
        parts.append(tube(stations[0], stations[-1], 0.94 * radius, paint, sides=10))
        parts += [
            tube(stations[at], stations[at + 1], radius, m.STEEL, sides=10)
            for at in (1, 10, 19, 28)
        ]
    return join(parts)


def _pallet(end: float, side: float) -> Mesh:
    runners = ((-side, 0.1 - side), (-0.05, 0.05), (side - 0.1, side))
    slats = np.linspace(-end, end - 0.12, 5).tolist()
    return join(
        [
            *(box((-end, end), y, (0.0, 0.11), _PINE) for y in runners),
            *(box((x, x + 0.12), (-side, side), (0.11, _PALLET), _PINE) for x in slats),
        ]
    )
