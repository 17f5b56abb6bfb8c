"""A world of plain boxes on flat ground, so that these tests need no simulator."""

import itertools
import math

import numpy as np
import pytest

from dro_edl_perception import Calibration, Detection, InputError, SensorFrame
from dro_edl_perception.box import Box
from dro_edl_perception.kitti import Label, write_frame

GROUND = -1.73


def _turn(angle):
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def _scan(box):
    elevation, azimuth = np.radians(np.mgrid[-20:2:0.42, -40:40:0.25]).reshape(2, -1)
    rays = np.column_stack([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)])
    turn, half = _turn(box.heading), np.array(box[3:6])
    with np.errstate(divide="ignore"):
        sides = (np.array(box[:3]) @ turn + np.array([[-half], [half]])) / (rays @ turn)
        reach = np.where(rays[:, 2] < 0, GROUND / rays[:, 2], np.inf)
    enters, leaves = sides.min(axis=0).max(axis=1), sides.max(axis=0).min(axis=1)
    reach = np.where(enters < leaves, np.minimum(enters, reach), reach)
    points = rays[reach < 100] * reach[reach < 100, None]
    return np.column_stack([points, np.full(len(points), 0.3)]).astype(np.float32)


def _view(x=20.0, y=3.0, heading=0.5, focal=375.0, size=(640, 192), half_size=(2.1, 0.85, 0.75)):
    box = Box(x, y, GROUND + half_size[2], *half_size, heading)
    calibration = Calibration(
        np.array([[focal, 0, size[0] / 2, 0], [0, focal, size[1] / 2, 0], [0, 0, 1, 0]]),
        np.array([[0, -1, 0, 0], [0, 0, -1, -0.08], [1, 0, 0, -0.27], [0, 0, 0, 1]]),
    )
    corners = np.array(list(itertools.product((-1, 1), repeat=3))) * box[3:6]
    pixels, _ = calibration.project(corners @ _turn(heading).T + box[:3])
    detection = Detection(*pixels.min(axis=0).tolist(), *pixels.max(axis=0).tolist())
    # Smooth shading that depends on the direction alone looks the same through any lens.
    v, u = (np.mgrid[: size[1], : size[0]] + 0.5 - np.reshape(size[::-1], (2, 1, 1)) / 2) / focal
    image = 128 + 120 * np.sin(np.dstack([20 * u, 30 * v, 15 * (u + v)]))
    frame = SensorFrame(image.astype(np.uint8), _scan(box), calibration)
    return frame, Label(index=0, kind="car", detection=detection, box=box)


@pytest.fixture(scope="session")
def view():
    """Makes a frame with one car-sized box in it, and its label."""
    return _view


@pytest.fixture
def folder(tmp_path):
    """A KITTI-format folder of one such frame, 000000."""
    frame, label = _view()
    write_frame(tmp_path / "data", "000000", frame, [label])
    return tmp_path / "data"


@pytest.fixture
def refusal():
    """Calls a function that must refuse its input, and gives the one line that it says."""

    def call(function, *arguments):
        with pytest.raises(InputError) as caught:
            function(*arguments)
        assert "\n" not in str(caught.value)
        return str(caught.value)

    return call
