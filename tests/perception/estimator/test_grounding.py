import math
from dataclasses import replace

import numpy as np
import pytest

from dro_edl_perception.estimator.frustum import ProjectedScan, cut_frustum
from dro_edl_perception.estimator.grounding import grounded

CAR, MOTORCYCLE, PERSON = (2.1, 0.85, 0.75), (1.05, 0.4, 0.75), (0.3, 0.3, 0.9)


def extended(frame, box):
    scan = ProjectedScan.of(frame)
    return grounded(box, cut_frustum(frame, scan, box), scan, frame.calibration)


def top_of(box, share):
    return replace(box, bottom=box.top + share * (box.bottom - box.top))


def together(*frames):
    """One scan of all the frames' objects: the nearest return along each ray."""
    points = np.vstack([frame.points for frame in frames]).astype(float)
    ranges = np.hypot(points[:, 0], points[:, 1])
    angles = np.degrees([np.arctan2(points[:, 1], points[:, 0]), np.arctan2(points[:, 2], ranges)])
    rays = np.round((angles.T + np.array([40, 20])) / (0.25, 0.42))
    order = ranges.argsort()
    nearest = np.unique(rays[order], axis=0, return_index=True)[1]
    return replace(frames[0], points=points[order][nearest].astype(np.float32))


@pytest.mark.parametrize("share", [0.75, 0.5])
@pytest.mark.parametrize("half_size", [CAR, MOTORCYCLE, PERSON])
@pytest.mark.parametrize(("x", "y", "heading"), [(10, -3, 1.0), (20, 3, 0.5), (32, 0, 0.0)])
def test_a_cut_box_ends_where_the_whole_one_does(view, half_size, share, x, y, heading):
    frame, label = view(x, y, heading, half_size=half_size)
    whole = label.detection
    assert extended(frame, whole) is None
    box = extended(frame, top_of(whole, share))
    assert box.bottom == pytest.approx(whole.bottom, abs=0.08 * (whole.bottom - whole.top))
    assert replace(box, bottom=whole.bottom) == whole


def test_a_riders_box_is_extended_though_the_bike_passes_its_sides(view):
    rider, label = view(15, 0, 0.0, half_size=PERSON)
    bike, _ = view(15, 0, math.pi / 2, half_size=(1.0, 0.3, 0.45))
    box = extended(together(rider, bike), top_of(label.detection, 0.75))
    assert box.bottom == pytest.approx(label.detection.bottom, abs=1.5)


def test_the_box_of_a_body_above_a_wall_is_extended_behind_the_wall(view):
    person, label = view(20, 0, 0.0, half_size=PERSON)
    wall, _ = view(16, 0, 0.0, half_size=(0.2, 0.7, 0.5))
    box = extended(together(person, wall), top_of(label.detection, 0.5))
    assert box.bottom == pytest.approx(label.detection.bottom, abs=1.5)


@pytest.mark.parametrize("y", [0.0, 0.7, 1.4, 2.1])
@pytest.mark.parametrize("occluder", [CAR, PERSON, (2.6, 1.0, 1.1), (0.3, 1.2, 0.5)])
def test_a_whole_box_behind_an_occluder_stays(view, occluder, y):
    far, label = view(34, y, 0.0)
    near, _ = view(22, 0, 0.0, half_size=occluder)
    assert extended(together(far, near), label.detection) is None


def test_reflections_from_under_the_road_do_not_lower_a_whole_box(view):
    frame, label = view(20, 0, 0.0)
    ghosts = np.float32([[18.5, y, -2.8, 0.1] for y in np.linspace(-0.3, 0.3, 20)])
    assert (
        extended(replace(frame, points=np.vstack([frame.points, ghosts])), label.detection) is None
    )


@pytest.mark.parametrize("slope", [-0.06, 0.06])
def test_the_ground_is_the_scans_own_on_a_hill(view, slope):
    frame, label = view(20, 0, 0.0, half_size=MOTORCYCLE)
    frame.points[:, 2] += slope * frame.points[:, 0]
    rise = 375 * slope
    whole = label.detection
    whole = replace(whole, top=whole.top - rise, bottom=whole.bottom - rise)
    assert extended(frame, whole) is None
    assert extended(frame, top_of(whole, 0.5)).bottom == pytest.approx(whole.bottom, abs=3)
