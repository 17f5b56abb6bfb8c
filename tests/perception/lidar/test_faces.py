"""The faces of a single scan, against the true footprints."""

import cmath
from dataclasses import replace

import numpy as np
import pytest

from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_gym.world.geometry import corners
from dro_edl_gym.world.kinds import COMMON_KINDS
from dro_edl_gym.world.scene import Footprint
from dro_edl_perception import Estimate
from dro_edl_perception.lidar.faces import with_faces


def as_a_car(place):
    """Two metres too far, and unsure of it."""
    centre = place * (1 + 2 / abs(place))
    return Estimate(
        x=centre.real,
        y=centre.imag,
        heading=0.4,
        half_length=2.1,
        half_width=0.85,
        axis_angle=cmath.phase(place),
        lam=(1.0, 1.0),
        alpha=(1.5, 1.5),
        beta=(0.4, 0.02),
        shape_std=(1.0, 0.4, 0.5),
    )


def beyond(estimate, actor):
    """How far the true footprint reaches past each face [m]."""
    _, x, y, heading, length, width, _ = actor
    own = corners(Footprint(x, y, heading, length / 2, width / 2)) @ [1, 1j]
    own -= complex(estimate.x, estimate.y)
    turns = (cmath.rect(1, -estimate.heading - face.angle) for face in estimate.faces)
    reaches = [(own * turn).real.max() for turn in turns]
    return np.subtract(reaches, [face.reach for face in estimate.faces])


def test_a_pedestrians_near_side_and_outline_are_known_wherever_the_centre_is(look):
    walker = ("pedestrian", 20.0, 3.0, 0.0, 0.6, 0.6, 1.7)
    estimate = with_faces(as_a_car(20 + 3j), look(walker))
    assert beyond(estimate, walker) == pytest.approx([0] * 3, abs=0.2)
    rule = DrEdlCvar()
    assert rule.margin(estimate.face_belief).max() < 0.8 < 4 < rule.margin(estimate.belief)[0]


@pytest.mark.parametrize("conditions", [{}, {"fog": 60}, {"rain": 50}, {"returns_lost": 0.9}])
def test_no_footprint_reaches_past_a_faces_margin(look, rng, conditions):
    count = 0
    for seed, (kind, sizes) in enumerate([*COMMON_KINDS.items()] * 3):
        place = cmath.rect(rng.uniform(12, 35), rng.uniform(-0.4, 0.4))
        actor = (
            kind,
            place.real,
            place.imag,
            rng.uniform(-3, 3),
            *rng.uniform(*np.transpose(sizes)),
        )
        estimate = with_faces(as_a_car(place), look(actor, seed=seed, **conditions))
        assert (beyond(estimate, actor) < DrEdlCvar().margin(estimate.face_belief)).all()
        count += len(estimate.faces)
    assert count > 25


def test_an_occluder_widens_the_shadow(look):
    car, van = ("car", 30.0, 0.0, 0.0, 4.4, 1.8, 1.5), ("van", 15.0, 1.0, 0.0, 5.0, 2.0, 2.4)
    alone, behind = (with_faces(as_a_car(30), look(car, *more)) for more in ((), (van,)))
    assert (beyond(behind, car) < 0.1).all()
    assert behind.faces[0].reach > alone.faces[0].reach + 10


def test_without_returns_on_its_bearing_an_estimate_is_left_as_it_is(look):
    estimate = replace(as_a_car(20 + 0j), beta=(0.4, 0.001))
    assert with_faces(estimate, look(("car", 20.0, 8.0, 0.0, 4.4, 1.8, 1.5))) is estimate
