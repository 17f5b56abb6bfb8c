import math
from dataclasses import astuple

import numpy as np
import pytest

from dro_edl_gym.sensors import rig
from dro_edl_gym.sensors.labels import label_actors
from dro_edl_gym.world.scene import Actor, Camera, EgoState, Footprint, Lidar
from dro_edl_perception import SensorFrame

# A focal length of 200 pixels, 0.27 m ahead of the ego's centre and 1.65 m above the ground.
CAMERA = Camera(width=400, height=200, fov_deg=90)


def labels(*footprints, ego=(0, 0, 0), lidar_height=1.73):
    lidar = Lidar(height=lidar_height)
    image = np.zeros((CAMERA.height, CAMERA.width, 3), np.uint8)
    frame = SensorFrame(image, np.zeros((0, 4)), rig.calibration(lidar, CAMERA))
    actors = [Actor(kind="van", footprint=Footprint(*each), height=2.0) for each in footprints]
    return label_actors(actors, EgoState(*ego, 0, 0, False), lidar, frame)


@pytest.mark.parametrize("lidar_height", [1.0, 1.73])
def test_a_box_dead_ahead_is_its_near_face_whatever_the_lidars_height(lidar_height):
    (label,) = labels((12.27, 0, 0, 2, 1), lidar_height=lidar_height)
    assert astuple(label.box) == pytest.approx((180, 93, 220, 133))
    assert label.centre == pytest.approx((12.27, 0, 1 - lidar_height))
    assert label.truncation == 0


def test_a_label_is_in_the_egos_frame():
    (label,) = labels((96, 62.27, -3, 2, 1), ego=(100, 50, math.pi / 2))
    assert label.centre[:2] == pytest.approx((12.27, 4))
    assert label.heading == pytest.approx(math.tau - 3 - math.pi / 2)
    assert label.box.right < 200


def test_a_box_is_the_extent_of_what_lies_in_front_of_the_camera(rng):
    sides = np.linspace(-1, 1, 201)
    ahead, left = 3 * sides[:, None], sides
    for x, y, heading in rng.uniform((6, -5, -3), (25, 5, 3), (20, 3)):
        depth = x + ahead * math.cos(heading) - left * math.sin(heading) - 0.27
        columns = 200 - 200 * (y + ahead * math.sin(heading) + left * math.cos(heading)) / depth
        rows = 100 + 200 * np.array([-0.35, 1.65]) / depth.min()
        extent = np.clip([columns.min(), rows[0], columns.max(), rows[1]], 0, [400, 200] * 2)
        (label,) = labels((x, y, heading, 3, 1))
        assert astuple(label.box) == pytest.approx(extent)


def test_truncation_is_the_share_outside_the_image():
    (label,) = labels((10.27, 10.5, 0, 1e-9, 1))
    assert (label.box.left, label.box.right, label.truncation) == pytest.approx((0, 10, 0.75))


def test_a_vehicle_that_reaches_behind_the_camera_stays_on_its_side():
    (label,) = labels((0.27, -3, 0, 5, 1))
    assert astuple(label.box) == pytest.approx((280, 0, 400, 200))


def test_a_hidden_actor_has_a_label_and_one_out_of_the_field_has_none():
    found = labels((10, 0, 0, 2, 1), (-10, 0, 0, 2, 1), (5, 20, 0, 2, 1), (30, 0, 0, 2, 1))
    assert [label.actor.footprint.x for label in found] == [10, 30]
