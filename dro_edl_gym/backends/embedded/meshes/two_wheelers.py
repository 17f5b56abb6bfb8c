"""Motorcycles and bicycles, each with its rider."""

import numpy as np

from dro_edl_gym.backends.embedded.meshes import materials as m
from dro_edl_gym.backends.embedded.meshes.mesh import Mesh, both_sides, join
from dro_edl_gym.backends.embedded.meshes.people import Limb, mirrored, person
from dro_edl_gym.backends.embedded.meshes.shapes import ball, box, tube, wheel


def motorcycle(rng: np.random.Generator, length: float, width: float, height: float) -> Mesh:
    paint, radius = m.paint(rng), rng.uniform(0.28, 0.33)
    axle, grip, seat = length / 2 - radius, width / 2, 0.5 * height
    stem, tail = axle - 0.33, 0.08 - length / 2
    neck = (rng.uniform(-0.2, 0.0), height - 0.28)
    arm = Limb(
        ((neck[0] + stem) / 2 - 0.03, 0.28, seat + 0.27), (stem - 0.05, grip - 0.07, seat + 0.24)
    )
    leg = Limb((0.1, 0.25, seat - 0.05), (-0.12, 0.25, 0.36))
    helmet = m.paint(rng)
    parts = [
        wheel(axle, (-0.06, 0.06), radius),
        wheel(-axle, (-0.09, 0.09), radius),
        box((-0.3, stem - 0.05), (-0.17, 0.17), (0.2, seat - 0.18), m.PLASTIC),
        box((-0.1, 0.18), (-0.2, 0.2), (0.27, 0.47), m.STEEL),
        ball((stem - 0.24, 0.0, seat), (0.33, 0.19, 0.17), paint),
        tube((0.0, 0.0, seat - 0.17), (tail, 0.0, seat), (0.19, 0.1), paint),
        box((tail + 0.2, 0.0), (-0.14, 0.14), (seat - 0.05, seat + 0.04), m.RUBBER),
        box((tail - 0.03, tail + 0.03), (-0.09, 0.09), (seat - 0.05, seat + 0.05), m.TAIL_LIGHT),
        box((tail - 0.04, tail), (-0.09, 0.09), (seat - 0.22, seat - 0.09), m.WHITE_REFLECTOR),
        ball((axle, 0.0, 2 * radius), (0.24, 0.09, 0.06), paint),
        ball((stem + 0.2, 0.0, seat + 0.1), 0.1, m.HEADLIGHT),
        tube((stem - 0.05, -grip, seat + 0.24), (stem - 0.05, grip, seat + 0.24), 0.02, m.PLASTIC),
        both_sides(
            tube((axle, 0.09, radius), (stem, 0.09, seat + 0.24), 0.028, m.STEEL),
            tube((-0.1, 0.19, 0.26), (-axle - 0.15, 0.19, 0.42), (0.035, 0.06), m.STEEL),
            ball((stem, grip - 0.08, seat + 0.38), (0.02, 0.065, 0.045), m.PLASTIC),
            tube(
                (stem, grip - 0.1, seat + 0.36),
                (stem - 0.05, grip - 0.15, seat + 0.24),
                0.01,
                m.PLASTIC,
                3,
            ),
        ),
        person(rng, (-0.33, seat + 0.1), neck, (arm, mirrored(arm)), (leg, mirrored(leg)), helmet),
        ball((neck[0] + 0.01, 0.0, neck[1] + 0.14), (0.15, 0.135, 0.15), helmet),
        ball((neck[0] + 0.09, 0.0, neck[1] + 0.14), (0.085, 0.105, 0.06), m.GLASS),
    ]
    if rng.random() < 0.5:
        parts.append(ball((stem + 0.03, 0.0, seat - 0.02), (0.22, 0.24, 0.3), paint))
    if rng.random() < 0.3:
        pannier = box((tail + 0.05, tail + 0.5), (0.15, grip - 0.04), (0.45, seat), m.PLASTIC)
        parts.append(both_sides(pannier))
    return join(parts)


def cyclist(rng: np.random.Generator, length: float, width: float, height: float) -> Mesh:
    paint, radius = m.paint(rng), 0.34
    axle, grip, saddle = length / 2 - radius, width / 2, 0.54 * height
    rear, front, crank = (-axle, 0.0, radius), (axle, 0.0, radius), (-0.1, 0.0, 0.3)
    seat, head = (-0.27, 0.0, saddle - 0.12), (axle - 0.16, 0.0, saddle - 0.08)
    bar_x, bar_z = axle - 0.2, saddle + 0.1
    frame = [(rear, crank), (rear, seat), (crank, seat), (crank, head), (seat, head), (head, front)]
    frame += [(head, (bar_x, 0.0, bar_z)), (seat, (-0.3, 0.0, saddle))]
    neck = (rng.uniform(-0.12, 0.08), height - 0.25)
    arm = Limb(((neck[0] + bar_x) / 2 - 0.03, 0.23, bar_z + 0.16), (bar_x, grip - 0.05, bar_z))
    legs = [
        Limb((0.1, 0.14, saddle - 0.13), (-0.02, 0.13, 0.48)),
        Limb((-0.06, -0.14, saddle - 0.31), (-0.24, -0.13, 0.24)),
    ]
    if rng.random() < 0.5:
        legs = [mirrored(leg) for leg in legs]
    return join(
        [
            *(wheel(x, (-0.022, 0.022), radius, spoked=True) for x in (-axle, axle)),
            *(tube(start, end, 0.022, paint, sides=4) for start, end in frame),
            tube((bar_x, -grip, bar_z), (bar_x, grip, bar_z), 0.016, m.PLASTIC),
            person(rng, (-0.3, saddle + 0.08), neck, (arm, mirrored(arm)), legs, m.paint(rng)),
        ]
    )
