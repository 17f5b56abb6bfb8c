import copy
from dataclasses import replace

import numpy as np
import pytest

from dro_edl_controllers import Task
from dro_edl_gym.backends.embedded import EmbeddedBackend
from dro_edl_gym.backends.embedded.sensors import EmbeddedSensors
from dro_edl_gym.sensors import rig
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Camera, Lidar

STREET = Route([(0, 0), (500, 0)], 5.25, 1.75)
SMALL = {"camera": Camera(width=160, height=48), "lidar": Lidar(beams=16, columns=64)}


def same(a, b):
    return np.array_equal(a.image, b.image) and np.array_equal(a.points, b.points)


@pytest.mark.parametrize(
    ("lidar", "camera"),
    [(Lidar(), Camera()), (Lidar(height=1.0), Camera(width=101, height=77, fov_deg=130))],
)
def test_each_ray_projects_to_the_centre_of_its_pixel(make_scene, lidar, camera):
    rays = EmbeddedSensors(make_scene(lidar=lidar, camera=camera)).camera.rays
    points = rays.eye + 7.0 * rays.directions().reshape(-1, 3) - (0, 0, lidar.height)
    pixels, depth = rig.calibration(lidar, camera).project(points)
    rows, columns = np.mgrid[: camera.height, : camera.width].reshape(2, -1)
    assert np.allclose(pixels, np.column_stack([columns, rows]) + 0.5, atol=1e-3, rtol=0)
    assert np.allclose(depth, 7.0)


def test_an_actor_shows_where_its_box_projects(make_scene, make_actor, first_frame):
    truck = make_actor("truck", 18.0, 0.0, np.pi / 2, size=(8.0, 2.4, 3.2), appearance_seed=1)
    empty, frame = first_frame(make_scene()), first_frame(make_scene(truck))
    rows, columns = np.nonzero(abs(frame.image.astype(int) - empty.image).max(axis=2) > 20)
    pixels, _ = frame.calibration.project(np.array([(16.8, 4, 3.2 - 1.73), (16.8, -4, -1.73)]))
    outline = [columns.min(), rows.min(), columns.max() + 1, rows.max() + 1]
    assert outline == pytest.approx(pixels.ravel(), abs=2)


def test_markings_that_are_bright_to_the_lidar_are_bright_in_the_image(make_scene, first_frame):
    frame = first_frame(make_scene(start=(3.0, 0.7, 0.3), lidar=Lidar(height=1.2)))
    pixels, depth = frame.calibration.project(frame.points[:, :3])
    seen = (depth < 12) & (pixels > 0).all(axis=1) & (pixels < (640, 192)).all(axis=1)
    column, row = pixels[seen].astype(int).T
    brightness, intensity = frame.image[row, column, 1], frame.points[seen, 3]
    assert (intensity > 0.45).sum() > 30
    assert np.mean(brightness[intensity > 0.45] > 160) > 0.85
    assert np.mean(brightness[intensity < 0.35] > 160) < 0.005


def test_the_sky_is_blue_and_the_grass_green(make_scene, first_frame):
    image = first_frame(make_scene(route=STREET, start=(0.0, -60.0, -1.5))).image
    assert image[:20].mean(axis=(0, 1)).argmax() == 2
    assert image[-20:].mean(axis=(0, 1)).argmax() == 1


def test_a_frame_does_not_depend_on_earlier_frames(make_scene, make_actor):
    scene = make_scene(make_actor("car", 45.0), route=STREET, **SMALL)
    used, pose = EmbeddedSensors(scene), (31.0, 0.2, 0.1)
    first = used.sense(pose, scene.actors, 7)
    for step, x in enumerate(range(400, 0, -60)):
        used.sense((x, 0.0, 0.0), scene.actors, step)
    assert same(used.sense(pose, scene.actors, 7), first)


def test_the_step_changes_the_noise_and_the_appearance_seed_changes_the_scenery(
    make_scene, first_frame
):
    scene = make_scene(route=STREET, **SMALL)
    first, later = first_frame(scene), EmbeddedSensors(scene).sense(scene.start, (), 1)
    assert 0 < abs(first.image.astype(int) - later.image).max() <= 6
    assert not np.array_equal(first.points, later.points)
    other = first_frame(replace(scene, appearance_seed=1))
    assert np.mean(abs(first.image.astype(int) - other.image) > 40) > 0.05


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "fields",
    [
        {"camera": Camera(width=16, height=2160, fov_deg=150)},
        {"lidar": Lidar(height=0.1, beams=1, columns=1, fov_deg=1)},
        {"route": Route([(0, 0), (1, 0)], 0.5, 0.5)},
        {"route": Route([(0, 0), (40, 0), (0, 0)], [3, 8, 3], 3)},
        {"start": (0.0, 1000.0, 0.0)},
    ],
    ids=["tall image", "one ray", "tiny road", "route that doubles back", "far from the road"],
)
def test_the_extremes_of_a_scenario_give_a_picture(make_scene, first_frame, fields):
    frame = first_frame(make_scene(kerbs=True, **SMALL | fields))
    assert np.isfinite(frame.points).all()
    assert frame.image[0, :, 2].mean() > frame.image[-1, :, 2].mean() > 0


def test_a_copy_of_a_backend_that_has_sensed_continues_alike(make_scene, make_actor):
    backend = EmbeddedBackend(Task())
    backend.reset(make_scene(make_actor("car", 15.0, speed=2.0), **SMALL))
    backend.sense()
    twin = copy.deepcopy(backend)
    assert twin.step(1.0, 0.1) == backend.step(1.0, 0.1)
    assert same(twin.sense(), backend.sense())
