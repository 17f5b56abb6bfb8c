"""Recordings of a car that drives along x, with objects whose paths are closed forms."""

import numpy as np
import pytest

from dro_edl_gym.drives.driver import Driver
from dro_edl_gym.sensors.rig import calibration
from dro_edl_gym.world.scene import Camera, Lidar
from dro_edl_perception import Estimate, SensorFrame
from dro_edl_perception.box import Box
from dro_edl_perception.kitti import KittiSequence, Label, write_frame
from dro_edl_perception.kitti.sequence import append_moment
from dro_edl_perception.projection import project_box

CAMERA = Camera(width=64, height=32)


@pytest.fixture
def straight():
    """A driver at 10 m/s for 6 s."""
    times = 0.1 * np.arange(61)
    return Driver(times, np.outer(10 * times, [1, 0, 0]), 3.5)


@pytest.fixture
def box():
    """A belief of 4 × 2 m, sure to a millimetre unless `std` is given."""

    def box(x, y, std=1e-3, **fields):
        fields = {"heading": 0.0, "half_length": 2.0, "half_width": 1.0, **fields}
        evidence = {"lam": (1e4, 1e4), "alpha": (1e3, 1e3), "beta": (1e3 * std**2,) * 2}
        return Estimate(x=x, y=y, **evidence, **fields)

    return box


@pytest.fixture
def record(tmp_path):
    """Call it with functions of time that give x + iy, or None, for cars of 4 × 2 m."""

    def record(*paths, frames=20, period=0.1, speed=10.0):
        rig, folder = calibration(Lidar(), CAMERA), tmp_path / "drive"
        ground = [(x, y, -1.73, 0.3) for x in range(4, 40) for y in np.linspace(-6, 6, 13)]
        frame = SensorFrame(np.full((32, 64, 3), 90, np.uint8), np.float32(ground), rig)
        for index in range(frames):
            time = index * period
            places = [place - speed * time for path in paths if (place := path(time)) is not None]
            boxes = [Box(each.real, each.imag, -1.0, 2.0, 1.0, 0.73, 0.0) for each in places]
            labels = [
                Label(index=0, kind="car", detection=project_box(each, rig), box=each)
                for each in boxes[:: (-1) ** index]  # Their order tells nothing.
            ]
            write_frame(folder, f"{index:06d}", frame, labels)
            append_moment(folder, time, (speed * time, 0.0, 0.0), rig)
        return KittiSequence(folder)

    return record
