"""Manual and powered wheelchairs, each with its user."""

import numpy as np

from dro_edl_gym.backends.embedded.meshes import materials as m
from dro_edl_gym.backends.embedded.meshes.mesh import Mesh, both_sides, join
from dro_edl_gym.backends.embedded.meshes.people import Limb, mirrored, person
from dro_edl_gym.backends.embedded.meshes.shapes import box, tube, wheel

_SEAT = 0.5  # [m] above the ground


def wheelchair(rng: np.random.Generator, length: float, width: float, height: float) -> Mesh:
    """The backrest is at x = 0."""
    paint, side, toe = m.paint(rng), width / 2, length - 0.3
    rail, ankle = side - 0.1, toe - 0.17
    if rng.random() < 0.7:
        back = 0.92
        arm = Limb((0.0, side - 0.05, 0.82), (0.16, side - 0.05, 0.63))
        drive = both_sides(
            wheel(0.03, (side - 0.05, side), 0.32, spoked=True),
            tube((-0.03, rail, back), (-0.2, rail, back), 0.02, m.PLASTIC, sides=4),
            tube((0.03, 0.0, 0.32), (0.03, side, 0.32), 0.02, m.STEEL, sides=4),
        )
    else:
        back = 1.08
        arm = Limb((0.1, rail + 0.02, 0.78), (0.4, rail + 0.02, 0.77))
        drive = both_sides(
            wheel(-0.04, (side - 0.09, side), 0.2),
            box((-0.22, 0.42), (0.0, rail), (0.12, 0.36), paint),
            box((0.0, 0.44), (rail - 0.02, rail + 0.06), (0.68, 0.73), m.PLASTIC),
            box((-0.06, 0.0), (0.0, 0.11), (back, height - 0.08), m.PLASTIC),
        )
    frame = [
        ((-0.03, rail, 0.25), (-0.03, rail, back)),
        ((-0.03, rail, _SEAT - 0.03), (0.46, rail, _SEAT - 0.03)),
        ((0.46, rail, _SEAT - 0.03), (ankle, rail - 0.05, 0.1)),
        ((-0.03, rail, 0.25), (0.5, rail, 0.25)),
        ((0.5, rail, 0.25), (0.5, rail, 0.09)),
    ]
    leg = Limb((0.56, 0.11, _SEAT + 0.1), (ankle, 0.1, 0.19))
    neck = (rng.uniform(0.1, 0.18), height - 0.25)
    return join(
        [
            drive,
            box((0.0, 0.46), (-rail, rail), (_SEAT - 0.05, _SEAT), m.PLASTIC),
            box((-0.05, 0.0), (-rail, rail), (_SEAT + 0.05, back - 0.03), m.PLASTIC),
            box((ankle - 0.05, toe), (-0.19, 0.19), (0.08, 0.11), m.PLASTIC),
            both_sides(
                *(tube(start, end, 0.018, paint, sides=4) for start, end in frame),
                wheel(0.5, (rail - 0.02, rail + 0.02), 0.085),
            ),
            person(
                rng,
                (0.14, _SEAT + 0.1),
                neck,
                (arm, mirrored(arm)),
                (leg, mirrored(leg)),
                m.hair(rng),
            ),
        ]
    )
