import math
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import shapely
from scipy import stats

from dro_edl_controllers import Task
from dro_edl_gym.backends import make_backend
from dro_edl_gym.cli import main
from dro_edl_gym.dataset import capture, record, varied_scene
from dro_edl_gym.world.conditions import CLEAR
from dro_edl_gym.world.geometry import corners
from dro_edl_gym.world.kinds import COMMON_KINDS, HELD_OUT_KINDS
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Actor, Footprint, Lidar, Scene
from dro_edl_perception import EvidentialEstimator, InputError
from dro_edl_perception.kitti import KittiFolder


@pytest.fixture(scope="module")
def backend():
    return make_backend("embedded", Task())


def scene_of(*actors):
    route = Route([(0, 0), (80, 0)], 25, 25)
    return Scene(route=route, start=(0, 0, 0), speed=5.0, time_limit=10.0, actors=actors)


def car(x, y, heading=0.0):
    return Actor(kind="car", footprint=Footprint(x, y, heading, 2.1, 0.85), height=1.5)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.glob("*/*")}


def test_varied_scenes_have_every_kind_range_and_heading_and_no_overlap(rng):
    scenes = [varied_scene(rng) for _ in range(100)]
    actors = [actor for scene in scenes for actor in scene.actors]
    assert {actor.kind for actor in actors} == set(COMMON_KINDS)
    x, y, heading, *_ = np.transpose([actor.footprint for actor in actors])
    assert np.histogram(np.hypot(x, y), [0, 8, 20, 40, 80, 130])[0].min() >= 10
    assert np.histogram(heading, 8, (-math.pi, math.pi))[0].min() >= 10
    for scene in scenes:
        ego = Footprint(*scene.start, Task().half_length, Task().half_width)
        footprints = [ego, *(actor.footprint for actor in scene.actors)]
        shapes = [shapely.Polygon(corners(footprint)) for footprint in footprints]
        assert shapely.union_all(shapes).area == pytest.approx(shapely.area(shapes).sum())


def test_a_seed_draws_the_kinds_that_it_drew_for_the_bundled_models():
    actors = [a for seed in range(4) for a in varied_scene(np.random.default_rng(seed)).actors]
    assert {index: actor.kind for index, actor in enumerate(actors) if actor.kind != "car"} == {
        1: "motorcycle",
        4: "pedestrian",
        8: "cyclist",
        12: "motorcycle",
        13: "cyclist",
        25: "cyclist",
        26: "barrier",
    }


def test_held_out_kinds_are_recorded_only_if_named(tmp_path):
    assert main(["dataset", "--frames", "1", "--out", str(tmp_path / "usual")]) == 0
    command = (tmp_path / "usual" / "command.txt").read_text()
    assert "--classes barrier,car,cyclist,motorcycle,pedestrian,truck,van " in command
    named = ["--classes", ",".join(HELD_OUT_KINDS), "--out", str(tmp_path / "named")]
    assert main(["dataset", "--frames", "4", *named]) == 0
    folder = KittiFolder(tmp_path / "named")
    assert {label.kind for name in folder.names for label in folder.labels(name)} == {
        *("animal", "trailer", "wheelchair", "cargo", "bus")
    }


def test_a_scenes_conditions_reach_both_sensors_as_in_an_episode_and_no_label(backend):
    conditions = {"fog": 40, "lens_dirt": 0.2, "beams_lost": 0.25}
    with gym.make("DroEdl-Confident-v0", perception="oracle", **conditions) as env:
        env.reset(seed=0)
        driven = env.unwrapped.snapshot()
    frame, labels = capture(backend, driven.scene)
    assert np.array_equal(frame.image, driven.frame.image)
    assert np.array_equal(frame.points, driven.frame.points)
    clear, clear_labels = capture(backend, replace(driven.scene, conditions=CLEAR))
    assert len(frame.points) < 0.9 * len(clear.points)
    assert labels == clear_labels != []


@pytest.mark.parametrize("height", [1.73, 1.0])
def test_a_label_holds_the_returns_that_its_actor_adds_to_the_scan(backend, height):
    scene = replace(scene_of(car(14, 5, 0.9)), start=(1, 2, 0.3), lidar=Lidar(height=height))
    frame, [label] = capture(backend, scene)
    x, y, z = frame.points[:, :3].T
    raised = frame.points[(z > 0.2 - height) & (np.hypot(x, y) < 18), :3]
    assert len(raised) > 300
    assert label.box.contains(raised, slack=0.1).all()
    (u, v), seen = frame.calibration.project(raised)[0].T, label.detection
    assert np.all((u > seen.left - 1) & (u < seen.right + 1) & (v > seen.top) & (v < seen.bottom))


@pytest.mark.parametrize(("y", "level"), [(0.0, 2), (2.0, 1), (6.0, 0)])
def test_occlusion_rises_as_one_car_moves_behind_another(backend, y, level):
    _, (front, back) = capture(backend, scene_of(car(15, 0), car(30, y)))
    assert (front.occlusion, back.occlusion) == (0, level)


def test_a_frame_depends_only_on_the_seed_and_its_number(backend, tmp_path):
    for name, frames, seed in (("long", 2, 5), ("short", 1, 5), ("other", 1, 6)):
        list(record(backend, varied_scene, tmp_path / name, frames=frames, seed=seed))
    long, short, other = (contents(tmp_path / name) for name in ("long", "short", "other"))
    assert KittiFolder(tmp_path / "long").names == ("000000", "000001")
    assert short.items() < long.items()
    scans = [data for each in (long, other) for path, data in each.items() if path.suffix == ".bin"]
    assert len(set(scans)) == 3


def test_a_folder_in_use_is_left_alone(backend, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        list(record(backend, varied_scene, tmp_path, frames=1, seed=0))
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_the_bundled_model_is_accurate_and_calibrated_on_unseen_cars(backend):
    estimator, errors, shape_ratios, inside = EvidentialEstimator(), [], [], []
    for number in range(60):
        frame, labels = capture(backend, varied_scene(np.random.default_rng([77, number]), ["car"]))
        estimates = estimator.estimate(frame, [label.detection for label in labels])
        for label, found in zip(labels, estimates, strict=True):
            box, belief = label.box, found.belief
            offset = complex(box.x - found.x, box.y - found.y) * np.exp(-1j * found.axis_angle)
            if label.occlusion == 0 and label.truncation == 0 and box.x < 40:
                errors.append(abs(offset))
            scale = np.sqrt(belief.beta * (1 + belief.lam) / (belief.lam * belief.alpha))
            inside.append(
                np.abs([offset.real, offset.imag]) < stats.t.ppf(0.9, 2 * belief.alpha) * scale
            )
            turn = math.remainder(box.heading - found.heading, math.pi)
            shape = (box.half_length - found.half_length, box.half_width - found.half_width, turn)
            shape_ratios.append(np.abs(shape) / found.shape_std)
    assert np.median(errors) < 0.12
    # The predictive law's central 80% holds about that share: it is neither narrow nor wide.
    assert np.mean(inside, axis=0) == pytest.approx([0.8, 0.8], abs=0.12)
    assert np.mean(np.less(shape_ratios, 1), axis=0) == pytest.approx([0.73] * 3, abs=0.13)
    assert np.mean(np.less(shape_ratios, 2), axis=0).min() > 0.92
