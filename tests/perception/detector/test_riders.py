import itertools
from dataclasses import replace

import numpy as np
import pytest

from dro_edl_perception import Detection, NamedDetection
from dro_edl_perception.detector.riders import merge_riders


def person(*sides):
    return NamedDetection(*sides, "person")


def bike(*sides):
    return NamedDetection(*sides, "motorcycle")


@pytest.fixture(scope="module")
def frame(view):
    """Without a scan."""
    frame, _ = view()
    return replace(frame, points=frame.points[:0])


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        pytest.param(
            [person(100, 60, 120, 105), bike(102, 85, 118, 120)],
            [bike(100, 60, 120, 120)],
            id="from behind",
        ),
        pytest.param(
            [person(105, 60, 130, 108), person(125, 62, 148, 106), bike(90, 82, 165, 120)],
            [bike(90, 60, 165, 120)],
            id="with a pillion",
        ),
        pytest.param(
            [
                *(person(100, 60, 120, 105), bike(98, 85, 122, 120)),
                *(person(108, 61, 128, 104), bike(106, 85, 130, 119)),
            ],
            [bike(98, 60, 122, 120), bike(106, 61, 130, 119)],
            id="side by side",
        ),
        pytest.param(
            [person(100, 60, 125, 191), bike(95, 150, 135, 192)],
            [bike(95, 60, 135, 192)],
            id="cut off by the image",
        ),
    ],
)
def test_each_bike_is_joined_with_its_own_riders_in_any_order(frame, given, expected):
    for order in itertools.permutations(given):
        assert sorted(merge_riders(order, frame), key=lambda box: box.left) == expected


@pytest.mark.parametrize(
    "other",
    [
        pytest.param(person(110, 50, 135, 128), id="walks in front"),
        pytest.param(person(110, 58, 132, 120), id="walks alongside"),
        pytest.param(person(120, 76, 126, 92), id="walks far behind"),
        pytest.param(person(158, 60, 180, 112), id="only touches it"),
        pytest.param(NamedDetection(110, 60, 130, 105, "pedestrian"), id="is known to walk"),
        pytest.param(NamedDetection(110, 60, 130, 105, "car"), id="is no person"),
        pytest.param(Detection(110, 60, 130, 105), id="has no name"),
    ],
)
def test_whoever_does_not_ride_a_parked_bike_keeps_a_box(frame, other):
    given = [other, bike(90, 82, 165, 120)]
    assert merge_riders(given, frame) == given


@pytest.mark.parametrize(("x", "count"), [(15.0, 1), (19.0, 2)])
def test_the_scan_tells_a_rider_from_a_walker_behind_the_bike(view, x, count):
    upper, _ = view(x, 0, 0.0, half_size=(0.3, 0.3, 0.9))
    lower, _ = view(15, 0, 0.0, half_size=(0.3, 1.0, 0.5))
    frame = replace(upper, points=np.vstack([upper.points, lower.points]))
    given = [person(312, 92, 328, 128), bike(294, 112, 346, 139)]
    assert len(merge_riders(given, frame)) == count
