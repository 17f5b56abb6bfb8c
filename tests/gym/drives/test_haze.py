"""Fog in a recorded image, against Koschmieder's law."""

import math

import numpy as np
import pytest

from dro_edl_gym.drives.haze import hazy
from dro_edl_gym.sensors.rig import calibration
from dro_edl_gym.world.scene import Camera, Lidar
from dro_edl_perception import SensorFrame


def test_each_wall_fades_by_its_own_range():
    image = np.zeros((192, 640, 3), np.uint8)
    image[:40] = 200  # the sky
    bearings = np.linspace(-0.7, 0.7, 100)
    walls = np.where(bearings > 0, 10, 40) * np.exp(1j * bearings)
    points = np.column_stack([walls.real, walls.imag, 0 * bearings, 0 * bearings])
    fogged = hazy(SensorFrame(image, points, calibration(Lidar(), Camera())), 0.03)
    expected = [200 * (1 - math.exp(-0.03 * distance)) for distance in (10, 40)]
    assert fogged[150, [100, 540], 0] == pytest.approx(expected, abs=1)
    assert (fogged[:40] == 200).all()
    assert hazy(SensorFrame(image, points[:0], calibration(Lidar(), Camera())), 0.03).min() > 190
