"""Cars and vans: a lower body with wheel arches, and a glazed cabin on it."""

from typing import NamedTuple

import numpy as np

from dro_edl_gym.backends.embedded.meshes import materials as m
from dro_edl_gym.backends.embedded.meshes.mesh import Mesh, both_sides, join, quads
from dro_edl_gym.backends.embedded.meshes.shapes import Extent, box, loft, rectangle, wheel
from dro_edl_perception.arrays import FloatArray


class _Style(NamedTuple):
    cabin: tuple[float, float, float, float]
    """Its rear foot, the roof's two ends and its front foot, as shares of length from the tail."""
    belt: float
    """Where the windows begin, as a share of the height."""
    windows: tuple[Extent, ...]
    """The side windows, as shares of the cabin's length."""
    wheel_radius: float = 0.31
    clearance: float = 0.19


_TWO = ((0.1, 0.46), (0.5, 0.96))
_THREE = ((0.04, 0.26), (0.3, 0.59), (0.63, 0.97))
_CARS = {
    "saloon": _Style((0.14, 0.29, 0.57, 0.73), 0.63, _TWO),
    "hatchback": _Style((0.02, 0.15, 0.56, 0.76), 0.62, _TWO, 0.29),
    "estate": _Style((0.015, 0.1, 0.57, 0.73), 0.62, _THREE),
    "off-roader": _Style((0.015, 0.07, 0.59, 0.71), 0.65, _THREE, 0.36, 0.28),
    "coupe": _Style((0.07, 0.33, 0.53, 0.7), 0.64, ((0.12, 0.34), (0.38, 0.96)), 0.32, 0.15),
    "people carrier": _Style((0.015, 0.08, 0.62, 0.84), 0.6, _THREE),
}
_VANS = {
    "panel": _Style((0.008, 0.015, 0.76, 0.88), 0.52, ((0.79, 0.98),), 0.35, 0.26),
    "minibus": _Style(
        (0.008, 0.025, 0.74, 0.86),
        0.53,
        ((0.04, 0.26), (0.29, 0.5), (0.53, 0.74), (0.78, 0.98)),
        0.35,
        0.26,
    ),
}


def car(rng: np.random.Generator, length: float, width: float, height: float) -> Mesh:
    style = list(_CARS.values())[rng.integers(len(_CARS))]
    return _build(rng, style, length, width / 2, height, window_top=0.93)


def van(rng: np.random.Generator, length: float, width: float, height: float) -> Mesh:
    style = list(_VANS.values())[rng.integers(len(_VANS))]
    return _build(rng, style, length, width / 2, height, window_top=0.7)


def _build(
    rng: np.random.Generator,
    style: _Style,
    length: float,
    side: float,
    height: float,
    window_top: float,
) -> Mesh:
    paint = m.paint(rng)
    belt = height * (style.belt + rng.uniform(-0.015, 0.025))
    nose = belt * rng.uniform(0.76, 0.87)
    stations = length * (np.array(style.cabin) + rng.uniform(0.0, 0.02, 4))
    radius, floor = style.wheel_radius, style.clearance
    axles = length * rng.uniform(0.17, 0.21), length * rng.uniform(0.8, 0.83)
    taper = rng.uniform(0.76, 0.9)

    arch = np.array([-1.0, -0.8, -0.35, 0.35, 0.8, 1.0]) * (radius + 0.06)
    arch_heights = [floor, *(radius * np.array([1.6, 2.1, 2.1, 1.6])), floor]
    x = np.sort(np.r_[0.0, 0.1, axles[0] + arch, axles[1] + arch, length - 0.16, length])
    bottom = np.interp(x, np.r_[axles[0] + arch, axles[1] + arch], arch_heights * 2)
    top = np.interp(
        x,
        [0, 0.1, stations[3], length - 0.16, length],
        [belt - 0.05, belt, belt, nose, nose - 0.06],
    )
    half = side * np.interp(
        x, [0, 0.1, 0.4, length - 0.5, length - 0.16, length], [0.88, 0.96, 1, 1, 0.94, taper]
    )
    top = np.maximum(top, bottom + 0.08)
    shoulder = np.maximum(top - 0.12, bottom + 0.02)
    y = np.column_stack([half, half, half - 0.07])
    z = np.column_stack([bottom, shoulder, top])
    section = np.broadcast_arrays(x[:, None], np.c_[y, -y[:, ::-1]], np.c_[z, z[:, ::-1]])

    front, lamp = (length - 0.1, length + 0.01), side * taper
    return join(
        [
            loft(np.stack(section, axis=-1), paint),
            _cabin(style, stations, side - 0.07, (belt - 0.02, height), window_top, paint),
            box((0.2, length - 0.3), (0.25 - side, side - 0.25), (floor, 2.1 * radius), m.RUBBER),
            box((-0.02, 0.1), (-0.86 * side, 0.86 * side), (floor, floor + 0.16), m.PLASTIC),
            box(front, (-0.85 * lamp, 0.85 * lamp), (floor, floor + 0.13), m.PLASTIC),
            box(front, (-0.42 * lamp, 0.42 * lamp), (nose - 0.23, nose - 0.1), m.PLASTIC),
            box((-0.015, 0.0), (-0.26, 0.26), (belt - 0.38, belt - 0.26), m.WHITE_REFLECTOR),
            box(
                (length, length + 0.02),
                (-0.26, 0.26),
                (floor + 0.1, floor + 0.21),
                m.WHITE_REFLECTOR,
            ),
            both_sides(
                *(wheel(axle, (side - 0.21, side + 0.005), radius) for axle in axles),
                box(front, (0.52 * lamp, lamp + 0.02), (nose - 0.22, nose - 0.09), m.HEADLIGHT),
                box(
                    (-0.01, 0.12),
                    (0.52 * side, 0.93 * side),
                    (belt - 0.26, belt - 0.11),
                    m.TAIL_LIGHT,
                ),
                box(
                    (stations[3] - 0.3, stations[3] - 0.22),
                    (side - 0.1, side + 0.02),
                    (belt + 0.02, belt + 0.13),
                    m.PLASTIC,
                ),
            ),
        ]
    )


def _cabin(
    style: _Style, x: FloatArray, side: float, z: Extent, window_top: float, paint: m.Material
) -> Mesh:
    # The higher the windows reach, the more the sides lean in: a van is nearly a box.
    eave = side * (1.35 - 0.57 * window_top)
    foot = np.array(rectangle((x[0], x[3]), (-side, side), z[0]))
    roof = np.array(rectangle((x[1], x[2]), (-eave, eave), z[1] - 0.05))
    crown = rectangle((x[1] + 0.2, x[2] - 0.25), (0.14 - eave, eave - 0.14), z[1])

    def pane(first: int, second: int, span: Extent, outwards: tuple[float, float, float]) -> Mesh:
        along = np.array([span[0], span[1], span[1], span[0]])[:, None]
        up = np.array([0.1, 0.1, window_top, window_top])[:, None]
        edges = foot + up[:, None] * (roof - foot)
        return quads(edges[:, first] * (1 - along) + edges[:, second] * along + outwards, m.GLASS)

    return join(
        [
            loft([foot, roof, np.array(crown)], paint),
            pane(1, 2, (0.05, 0.95), (0.008, 0.0, 0.004)),
            pane(0, 3, (0.09, 0.91), (-0.008, 0.0, 0.004)),
            both_sides(*(pane(3, 2, span, (0.0, 0.008, 0.0)) for span in style.windows)),
        ]
    )
