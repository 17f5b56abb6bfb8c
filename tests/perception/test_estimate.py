import math
from dataclasses import replace

import pytest

from dro_edl_perception import OBSTACLE_COLUMNS, Estimate, InputError

ESTIMATE = Estimate(
    x=10.0,
    y=2.0,
    heading=3.0,
    speed=4.0,
    half_length=2.2,
    half_width=0.9,
    axis_angle=0.2,
    lam=(5.0, 6.0),
    alpha=(7.0, 8.0),
    beta=(0.5, 0.6),
    shape_std=(0.1, 0.05, 0.02),
)


def test_a_row_holds_each_value_under_its_column():
    assert dict(zip(OBSTACLE_COLUMNS, ESTIMATE.row(), strict=True)) == {
        **{"x": 10, "y": 2, "heading": 3, "speed": 4, "half_length": 2.2, "half_width": 0.9},
        **{"axis_angle": 0.2, "lambda_1": 5, "alpha_1": 7, "beta_1": 0.5},
        **{"lambda_2": 6, "alpha_2": 8, "beta_2": 0.6},
    }
    assert Estimate.from_row(ESTIMATE.row(), ESTIMATE.shape_std) == ESTIMATE


def test_a_sensor_facing_north_sees_north_ahead_and_west_to_its_left():
    moved = ESTIMATE.to_world(100.0, 50.0, math.pi / 2)
    assert (moved.x, moved.y) == pytest.approx((98.0, 60.0))
    assert moved.axis_angle == pytest.approx(0.2 + math.pi / 2)
    assert moved.heading == pytest.approx(3.0 + math.pi / 2 - math.tau)
    assert (moved.beta, moved.shape_std) == (ESTIMATE.beta, ESTIMATE.shape_std)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"x": math.nan}, "x"),
        ({"heading": math.inf}, "heading"),
        ({"half_width": -0.1}, "half_width"),
        ({"lam": (1.0, 0.0)}, "lam"),
        ({"alpha": (1.0, 2.0)}, "alpha"),
        ({"beta": (math.nan, 1.0)}, "beta"),
        ({"beta": 1.0}, "beta"),
        ({"shape_std": (0.1, 0.1)}, "shape_std"),
        ({"shape_std": (0.1, 0.1, -0.1)}, "heading_std"),
    ],
)
def test_an_invalid_value_is_refused_by_name(change, name):
    with pytest.raises(InputError, match=f": {name} "):
        replace(ESTIMATE, **change)
