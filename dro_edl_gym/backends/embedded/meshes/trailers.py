"""Car trailers that stand unhitched, with the drawbar ahead: open, boxed, or caravans."""

import numpy as np

from dro_edl_gym.backends.embedded.meshes import materials as m
from dro_edl_gym.backends.embedded.meshes.mesh import Mesh, both_sides, join
from dro_edl_gym.backends.embedded.meshes.shapes import box, loft, tube, wheel

_DECK, _DRAWBAR, _WHEEL_RADIUS = 0.52, 1.25, 0.31  # [m]
_CREAM = m.Material(0.93, 0.92, 0.86, 0.55, gloss=0.2)
_TARPAULINS: m.Palette = ((0.15, 0.3, 0.62), (0.2, 0.38, 0.26), (0.55, 0.57, 0.6))
_LOGS: m.Palette = ((0.45, 0.3, 0.17), (0.62, 0.47, 0.28))


def trailer(rng: np.random.Generator, length: float, width: float, height: float) -> Mesh:
    bed, side = length - _DRAWBAR, width / 2
    if height < 1.6:
        body = _open(rng, bed, side - 0.24, height)
    elif height > 2.0 and rng.random() < 0.6:
        body = _caravan(rng, bed, side - 0.06, height)
    else:
        body = _covered(rng, bed, side - 0.24, height)
    axles = [0.45 * bed] if bed < 3.3 else [0.45 * bed - 0.35, 0.45 * bed + 0.35]
    hitch, jockey = length - 0.2, length - 0.45
    guard = (axles[0] - 0.38, axles[-1] + 0.38)
    return join(
        [
            body,
            box((0.0, 0.06), (0.1 - side, side - 0.1), (0.34, _DECK), m.PLASTIC),
            box((-0.01, 0.0), (-0.26, 0.26), (0.37, 0.49), m.WHITE_REFLECTOR),
            tube((hitch - 0.1, 0.0, 0.48), (length, 0.0, 0.48), 0.06, m.PLASTIC),
            tube((jockey, 0.0, 0.15), (jockey, 0.0, 0.85), 0.035, m.STEEL),
            wheel(jockey, (-0.04, 0.04), 0.11),
            both_sides(
                *(wheel(axle, (side - 0.22, side), _WHEEL_RADIUS) for axle in axles),
                box(guard, (side - 0.24, side), (0.65, 0.7), m.PLASTIC),
                tube((bed - 0.1, 0.55, 0.46), (hitch, 0.0, 0.46), 0.055, m.STEEL, sides=4),
                box((-0.02, 0.05), (side - 0.45, side - 0.12), (0.36, 0.5), m.TAIL_LIGHT),
            ),
        ]
    )


def _tub(length: float, side: float, top: float, paint: m.Material) -> Mesh:
    z = (_DECK - 0.05, top)
    posts = np.linspace(0.0, length - 0.06, 4).tolist()
    return join(
        [
            box((0.0, length), (-side, side), (z[0], _DECK), m.PLASTIC),
            *(box((x, x + 0.04), (-side, side), z, paint) for x in (0.0, length - 0.04)),
            both_sides(
                box((0.0, length), (side - 0.04, side), z, paint),
                *(box((x, x + 0.06), (side, side + 0.02), z, m.PLASTIC) for x in posts),
            ),
        ]
    )


def _open(rng: np.random.Generator, length: float, side: float, height: float) -> Mesh:
    """Loaded with logs, or empty under a rail."""
    tub = _tub(length, side, 0.9, m.STEEL if rng.random() < 0.5 else m.paint(rng))
    if rng.random() < 0.5:
        radius = min((height - _DECK) / 3.6, side / 3.1)
        places = [(y, height - 2.7 * radius) for y in (-2 * radius, 0.0, 2 * radius)]
        places += [(y, height - radius) for y in (-radius, radius)]
        logs = (
            tube((0.08, y, z), (length - 0.1, y, z), radius, m.Material(*m.tint(rng, _LOGS), 0.35))
            for y, z in places
        )
        return join([tub, *logs])
    ends = (0.03, length - 0.03)
    posts = np.linspace(*ends, 4).tolist()
    rail = both_sides(
        tube((ends[0], side, height), (ends[1], side, height), 0.03, m.STEEL, sides=4),
        *(tube((x, side, 0.9), (x, side, height), 0.03, m.STEEL, sides=4) for x in posts),
        *(tube((x, 0.0, height), (x, side, height), 0.03, m.STEEL, sides=4) for x in ends),
    )
    return join([tub, rail])


def _covered(rng: np.random.Generator, length: float, side: float, height: float) -> Mesh:
    """Under a ridged tarpaulin."""
    eave = height - 0.12
    gable = [(-side, 0.92), (side, 0.92), (side, eave), (0.0, height), (-side, eave)]
    tarpaulin = m.Material(*m.tint(rng, _TARPAULINS), 0.3, gloss=0.1)
    cover = loft([[(x, y, z) for y, z in gable] for x in (0.0, length)], tarpaulin)
    return join([_tub(length, side, 0.92, m.STEEL), cover])


def _caravan(rng: np.random.Generator, length: float, side: float, height: float) -> Mesh:
    sill, lintel = 0.54 * height, 0.76 * height
    profile = [
        *((0.08, 0.45), (0.0, 0.9), (0.0, lintel), (0.15, height - 0.15), (0.5, height)),
        *((length - 0.8, height), (length - 0.25, height - 0.18), (length, lintel)),
        *((length, 0.9), (length - 0.15, 0.45)),
    ]
    through, ends = (-side - 0.015, side + 0.015), (-0.015, length + 0.015)
    return join(
        [
            loft([[(x, y, z) for x, z in profile] for y in (-side, side)], _CREAM),
            box(ends, through, (0.95, 1.1), m.paint(rng)),
            box(ends, (0.25 - side, side - 0.25), (sill, lintel), m.GLASS),
            *(
                box((start * length, end * length), through, (sill, lintel), m.GLASS)
                for start, end in ((0.1, 0.36), (0.72, 0.92))
            ),
            box((0.52 * length, 0.68 * length), (-side - 0.02, -side), (0.6, lintel), m.STEEL),
        ]
    )
