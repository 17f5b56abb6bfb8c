import math

import numpy as np
import pytest

from dro_edl_perception import Detection, SensorFrame
from dro_edl_perception.estimator.frustum import INPUT_SHAPES, ProjectedScan, cut_frustum


def frustum_of(frame, detection):
    return cut_frustum(frame, ProjectedScan.of(frame), detection)


def test_a_frustum_starts_at_the_camera_and_looks_through_its_box(view):
    frame, _ = view(focal=400.0)
    frustum = frustum_of(frame, Detection(100, 96, 140, 136))
    assert frustum.apex == pytest.approx([0.27, 0.0, -0.08])
    assert frustum.bearing == pytest.approx(math.atan(200 / 400))
    left, top, right, bottom = frustum.slopes
    assert math.atan(left) + frustum.bearing == pytest.approx(math.atan(220 / 400))
    assert math.atan(right) + frustum.bearing == pytest.approx(math.atan(180 / 400))
    assert (top, bottom) == pytest.approx((0.0, -40 / math.hypot(400, 200)))


def test_a_frustum_holds_all_of_the_objects_points_and_none_from_behind(view):
    frame, label = view()
    on_box = label.box.contains(frame.points[:, :3], slack=0.01).sum()
    all_round = np.vstack([frame.points, -frame.points])
    frustum = frustum_of(SensorFrame(frame.image, all_round, frame.calibration), label.detection)
    points = frustum.to_lidar(frustum.points[:, :3])
    assert label.box.contains(points, slack=0.01).sum() == pytest.approx(on_box, abs=3)
    assert points[:, 0].min() > 0


def test_resolution_and_focal_length_do_not_show_in_the_inputs(view):
    small, large = (
        frustum_of(frame, label.detection).inputs()
        for frame, label in (view(), view(focal=721.0, size=(1100, 375)))
    )
    for name, shape in INPUT_SHAPES.items():
        assert small[name].shape == shape
        np.testing.assert_allclose(small[name], large[name], atol=0.02 if name == "crop" else 1e-4)


def test_sides_on_the_images_border_are_marked(view):
    frame, _ = view()
    assert frustum_of(frame, Detection(-30, 50, 90, 191)).truncated == (True, False, False, True)
