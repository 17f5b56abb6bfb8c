"""Our conversions against the client's own arithmetic, where no stand-in can cancel a sign."""

import math

import carla
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from standin import towns

from dro_edl_gym.backends.carla import conversions
from dro_edl_gym.backends.carla.blueprints import MODELS, BoundingBox, nearest_model
from dro_edl_gym.world.scene import Actor, Footprint

metres, angles = st.floats(-300, 300), st.floats(-3.14, 3.14)


@given(metres, metres, angles)
def test_ahead_and_left_are_the_clients_forward_and_minus_right(x, y, heading):
    placed = conversions.transform(np.float32(x), y, 2.0, heading)
    cos, sin = math.cos(heading), math.sin(heading)
    assert conversions.point(placed.get_forward_vector()) == pytest.approx((cos, sin, 0), abs=1e-5)
    assert conversions.point(placed.get_right_vector()) == pytest.approx((sin, -cos, 0), abs=1e-5)
    assert conversions.pose(placed) == pytest.approx((x, y, 2.0, heading), abs=1e-4)


def test_our_world_is_opendrives():
    town = carla.Map("own", towns.OWN["Town01"].opendrive)
    for lane, across, turn in ((-1, -1.75, 0.0), (1, 1.75, -math.pi)):
        expected = (*towns.place(30, across), towns.GROUND, towns.HEADING + turn)
        found = conversions.pose(town.get_waypoint_xodr(1, lane, 30).transform)
        assert found == pytest.approx(expected, abs=1e-3)


@given(metres, metres, angles)
def test_a_boxs_centre_is_where_the_client_puts_its_corners(x, y, heading):
    box = carla.BoundingBox(carla.Location(0.4, 0.2, 0.7), carla.Vector3D(2.0, 0.9, 0.7))
    body = BoundingBox.checked(
        "vehicle.seat.leon", conversions.point(box.location), (2.0, 0.9, 0.7)
    )
    corners = box.get_world_vertices(conversions.transform(x, y, 0.0, heading))
    centre = np.mean([conversions.point(corner) for corner in corners], axis=0)[:2]
    assert body.shifted(x, y, heading, 1) == pytest.approx(centre, abs=1e-3)
    assert body.shifted(*centre, heading, -1) == pytest.approx((x, y), abs=1e-3)


def test_a_return_lies_where_the_client_puts_it():
    returned = np.float32([[10.0, 3.0, -1.0, 0.5]])
    sensor = conversions.transform(100.0, -50.0, 1.7, 2.2)
    expected = conversions.point(sensor.transform(carla.Location(*returned[0, :3].tolist())))
    [(ahead, left, up, intensity)] = conversions.points(returned.tobytes())
    place = complex(100, -50) + complex(ahead, left) * np.exp(2.2j)
    assert (place.real, place.imag, 1.7 + up, intensity) == pytest.approx(
        (*expected, 0.5), abs=1e-4
    )


def test_a_left_turn_is_a_negative_steer_as_its_yaw_is_negative():
    turned_left = conversions.transform(0, 0, 0, math.radians(35))
    assert conversions.steer(math.radians(35), 70) == pytest.approx(turned_left.rotation.yaw / 70)
    assert turned_left.get_forward_vector().dot(carla.Transform().get_right_vector()) < 0
    assert conversions.steer(-2.0, 70) == 1


def test_pixels_come_out_as_rgb_copies():
    raw = bytearray([3, 2, 1, 255, 30, 20, 10, 255])
    image = conversions.image(raw, width=2, height=1)
    raw[:] = bytes(8)
    assert image.tolist() == [[[1, 2, 3], [10, 20, 30]]]


@pytest.mark.parametrize("broken", [0.0, math.inf, math.nan, -1.0, 3e4])
def test_a_broken_extent_falls_back_on_the_usual_one(broken):
    body = BoundingBox.checked("vehicle.kawasaki.ninja", (0.1, broken, 0.7), (1.0, broken, 0.75))
    assert body == ((0.1, 0.0, 0.7), (1.0, 0.4, 0.75))


def test_a_prop_may_be_long_either_way():
    for half_size in ((0.6, 0.2, 0.5), (0.2, 0.6, 0.5)):
        assert (
            BoundingBox.checked("static.prop.streetbarrier", (0, 0, 0.5), half_size)[1] == half_size
        )


@pytest.mark.parametrize("kind", MODELS)
def test_a_kinds_model_is_among_those_that_the_server_lists(kind):
    actor = Actor(kind=kind, footprint=Footprint(0, 0, 0, 1.0, 0.5), height=1.5)
    *_, last = MODELS[kind]
    assert nearest_model(actor, {last, "vehicle.unknown"}) == last
    assert nearest_model(actor, {"vehicle.unknown"}) is None


def test_the_model_is_the_nearest_in_size():
    def chosen(length):
        footprint = Footprint(0, 0, 0, length / 2, 0.9)
        return nearest_model(Actor(kind="car", footprint=footprint, height=1.5), MODELS["car"])

    assert (chosen(3.5), chosen(4.9)) == ("vehicle.nissan.micra", "vehicle.lincoln.mkz_2020")


def test_a_short_pedestrian_is_a_child_and_one_of_the_usual_heights_never():
    def model_height(height):
        actor = Actor(kind="pedestrian", footprint=Footprint(0, 0, 0, 0.22, 0.22), height=height)
        return MODELS["pedestrian"][nearest_model(actor, MODELS["pedestrian"])][2]

    assert [model_height(height) for height in (1.1, 1.35, 1.55, 1.9)] == [1.1, 1.3, 1.86, 1.86]
