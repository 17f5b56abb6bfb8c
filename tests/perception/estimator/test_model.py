import math
import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import onnx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dro_edl_perception import Detection, EvidentialEstimator, Perception


@pytest.fixture(scope="module")
def estimator():
    return EvidentialEstimator()


@pytest.fixture(scope="module")
def seen(view):
    return view()


def rows(estimator, frame, *detections):
    return [estimate.row() for estimate in estimator.estimate(frame, detections)]


def margin(estimate):
    region = estimate.belief.region(math.sqrt(0.9))
    return region.mu_half_width + 1.7549833 * region.sigma_max


@pytest.mark.parametrize(("x", "y", "heading"), [(20, 3, 0.5), (12, -6, -1.2), (30, 10, 2.6)])
def test_it_finds_a_car_sized_box_with_axis_1_along_the_line_of_sight(
    estimator, view, x, y, heading
):
    frame, label = view(x, y, heading)
    [estimate] = estimator.estimate(frame, [label.detection])
    assert isinstance(estimator, Perception)
    assert math.dist((estimate.x, estimate.y), (x, y)) < 0.6
    assert float(estimate.z.gamma) == pytest.approx(label.box.z, abs=0.3)
    assert math.remainder(estimate.heading - heading, math.pi) == pytest.approx(0, abs=0.15)
    assert estimate.axis_angle == pytest.approx(math.atan2(y, x), abs=0.05)


@pytest.mark.parametrize("share", [0.75, 0.5])
@pytest.mark.parametrize("half_size", [(2.1, 0.85, 0.75), (1.05, 0.4, 0.75), (0.3, 0.3, 0.9)])
def test_the_top_of_a_box_gives_the_whole_boxs_estimate(estimator, view, half_size, share):
    frame, label = view(25, 1, 0.0, half_size=half_size)
    box = label.detection
    top = replace(box, bottom=box.top + share * (box.bottom - box.top))
    whole, cut = estimator.estimate(frame, [box, top])
    assert math.dist((cut.x, cut.y), (whole.x, whole.y)) < 0.2
    assert margin(cut) == pytest.approx(margin(whole), rel=0.25)


def test_an_estimate_depends_on_nothing_but_its_own_box(estimator, seen):
    frame, label = seen
    other = Detection(400, 100, 450, 130)
    alone = rows(estimator, frame, label.detection)
    assert rows(estimator, frame, other, label.detection)[1:] == alone
    assert rows(estimator, frame) == []


def test_padding_and_broken_points_change_nothing(estimator, seen):
    frame, label = seen
    junk = np.array([[0] * 4, [np.nan] * 4, [np.inf, 0, 0, 0], [3e38, 3e37, 0, 0]], np.float32)
    dirty = replace(frame, points=np.vstack([junk, frame.points]))
    assert rows(estimator, dirty, label.detection) == rows(estimator, frame, label.detection)


def test_grey_and_rgba_arrays_work(estimator, seen):
    frame, label = seen
    grey = frame.image[..., 0]
    images = (np.dstack([grey] * 3), grey, np.dstack([grey] * 3 + [np.full_like(grey, 255)]))
    first, *others = (rows(estimator, replace(frame, image=i), label.detection) for i in images)
    assert others == [first, first]


@pytest.mark.parametrize("count", [0, 4])
@pytest.mark.parametrize(("x", "y"), [(12, -4), (35, 10)])
def test_too_few_points_give_a_wide_belief_about_the_right_place(estimator, view, x, y, count):
    frame, label = view(x, y)
    few = frame.points[label.box.contains(frame.points[:, :3], slack=0.01)][:count]
    [sure] = estimator.estimate(frame, [label.detection])
    [wide] = estimator.estimate(replace(frame, points=few), [label.detection])
    assert math.dist((wide.x, wide.y), (x, y)) < 0.1 * x
    assert 0.4 * x < margin(wide)[0] < 0.8 * x
    assert np.all(margin(wide) > 2 * margin(sure))
    assert np.all(np.greater(wide.shape_std, sure.shape_std))


@pytest.mark.parametrize("half_size", [(0.3, 1, 0.45), (0.3, 0.3, 0.9), (4, 1.2, 1.7)])
@pytest.mark.parametrize("x", [6, 15, 40, 100])
def test_the_wide_belief_covers_low_and_tall_objects_too(estimator, view, half_size, x):
    frame, label = view(x, 0.0, heading=0.0, half_size=half_size)
    [wide] = estimator.estimate(replace(frame, points=frame.points[:0]), [label.detection])
    assert np.all(np.abs([wide.x - x, wide.y]) < margin(wide))


@pytest.mark.parametrize(("x", "y"), [(12, -4), (30, 5)])
def test_a_car_that_returns_nothing_is_covered_though_the_road_is_in_view(estimator, view, x, y):
    frame, label = view(x, y)
    road = frame.points[~label.box.contains(frame.points[:, :3], slack=0.01)]
    [sure] = estimator.estimate(frame, [label.detection])
    [unsure] = estimator.estimate(replace(frame, points=road), [label.detection])
    assert max(math.dist((unsure.x, unsure.y), (x, y)), 2 * margin(sure)[0]) < margin(unsure)[0]


def test_a_box_outside_the_image_gets_a_wide_belief_on_its_side(estimator, seen):
    [estimate] = estimator.estimate(seen[0], [Detection(700, 90, 760, 120)])
    assert estimate.axis_angle == pytest.approx(-math.atan(410 / 375))
    assert margin(estimate)[0] > 5


pixels = st.floats(-50, 700) | st.floats(allow_nan=False, allow_infinity=False)


@pytest.mark.filterwarnings("error")
@given(sides=st.tuples(pixels, pixels, pixels, pixels), scale=st.floats(0.01, 50))
def test_any_box_in_any_scan_gives_a_usable_estimate(estimator, seen, sides, scale):
    frame = replace(seen[0], points=seen[0].points * np.float32(scale))
    for estimate in estimator.estimate(frame, [Detection(*sides), seen[1].detection]):
        assert np.all(np.isfinite(np.float32([*estimate.row(), *margin(estimate)])))
        assert np.all(np.float32(estimate.alpha) > 1)


def test_a_box_that_is_not_finite_is_refused(estimator, seen, refusal):
    assert "detection" in refusal(estimator.estimate, seen[0], [Detection(0, 0, math.nan, 9)])


def test_a_spawned_worker_gives_the_same(estimator, seen):
    frame, label = seen
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        [estimate] = pool.submit(estimator.estimate, frame, [label.detection]).result()
    assert [estimate.row()] == rows(estimator, frame, label.detection)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_gives_the_same(estimator, seen):
    frame, label = seen
    expected = rows(estimator, frame, label.detection)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: sys.exit(rows(estimator, frame, label.detection) != expected), daemon=True
    )
    child.start()
    child.join(60)
    assert child.exitcode == 0


def test_it_needs_no_torch_and_no_simulator_and_loads_its_runtime_late():
    script = (
        "import sys, dro_edl_perception as p; assert 'onnxruntime' not in sys.modules;"
        "p.EvidentialEstimator();"
        "assert not {'torch', 'onnx', 'gymnasium', 'dro_edl_gym'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_bundled_model_says_how_it_was_made(estimator):
    metadata = estimator.model.metadata
    assert metadata["dataset_command"].startswith("dro-edl dataset --backend embedded ")
    assert " --classes car " in metadata["dataset_command"]
    assert " --classes car " in metadata["command"]
    assert estimator.path.stat().st_size < 2_500_000
    assert f" --seed {metadata['seed']} " in metadata["command"]


@pytest.mark.parametrize("share", [0.0, 0.001, 0.5, 0.99999])
def test_a_cut_off_model_is_refused(estimator, tmp_path, refusal, share):
    content, path = estimator.path.read_bytes(), tmp_path / "cut.onnx"
    path.write_bytes(content[: int(share * len(content))])
    assert refusal(EvidentialEstimator, path).startswith(f"{path}: the file is cut off")


@pytest.mark.parametrize(
    ("metadata", "cause"),
    [
        ({}, "is no dro-edl estimator"),
        ({"dro_edl.kind": "detector", "dro_edl.format_version": "1"}, "is no dro-edl estimator"),
        ({"dro_edl.kind": "estimator", "dro_edl.format_version": "999"}, "999 is newer"),
        ({"dro_edl.kind": "estimator"}, "format_version is missing"),
    ],
)
def test_a_foreign_or_newer_model_is_refused(estimator, tmp_path, refusal, metadata, cause):
    model, path = onnx.load(estimator.path), tmp_path / "other.onnx"
    onnx.helper.set_model_props(model, metadata)
    onnx.save(model, path)
    message = refusal(EvidentialEstimator, path)
    assert message.startswith(f"{path}: ")
    assert cause in message


@pytest.mark.parametrize(("degrees", "mirror"), [(90, 1), (180, 1), (0, -1), (45, -1)])
def test_a_frame_in_other_axes_gives_the_same_place_in_those(view, degrees, mirror):
    frame, label = view(18, 3, 0.4)
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    turn = np.eye(4)
    turn[:2, :2] = [[cos, -sin * mirror], [sin, cos * mirror]]
    matrix = frame.calibration.lidar_to_camera @ turn.T
    turned = replace(
        frame,
        points=(frame.points @ turn.T).astype(np.float32),
        calibration=replace(frame.calibration, lidar_to_camera=matrix),
    )
    (ours,), (theirs,) = (
        EvidentialEstimator().estimate(each, [label.detection]) for each in (frame, turned)
    )
    assert (theirs.x, theirs.y) == pytest.approx(turn[:2, :2] @ (ours.x, ours.y), abs=0.01)
    assert theirs.half_length == pytest.approx(ours.half_length, abs=0.01)
