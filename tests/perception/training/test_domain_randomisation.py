import math

import numpy as np
import pytest

from dro_edl_perception.training.domain_randomisation import (
    deform_body,
    occlude,
    randomise_domain,
    stretch,
)
from dro_edl_perception.training.examples import Example


@pytest.fixture(scope="module")
def example(view):
    frame, label = view()
    return Example(frame, label.detection, label.box)


def on_object(example, slack=0.01):
    return example.box.contains(example.frame.points[:, :3], slack)


def test_a_stretched_object_keeps_its_points_and_they_keep_their_pixels(example):
    after = stretch(example, along=0.7, across=1.05)
    old, new = example.frame.points[:, :3], after.frame.points[:, :3]
    np.testing.assert_allclose(
        after.frame.calibration.project(new)[0],
        example.frame.calibration.project(old)[0],
        atol=0.01,
    )
    mine = on_object(example)
    np.testing.assert_allclose(
        after.box.local(new[mine]) / after.box.half_size,
        example.box.local(old[mine]) / example.box.half_size,
        atol=1e-4,
    )
    assert after.box.half_size == pytest.approx((0.7 * 2.1, 1.05 * 0.85, 0.75))


def test_a_deformed_body_stays_in_its_box_and_varies(example, rng):
    points = example.frame.points[on_object(example), :3]
    bodies = np.array([deform_body(points, example.box, rng) for _ in range(30)])
    assert example.box.contains(bodies.reshape(-1, 3), slack=0.1).all()
    assert np.linalg.norm(bodies.std(axis=0), axis=1).mean() > 0.08


def test_an_occluder_only_cuts_rays_short(example, rng):
    old, hidden = example.frame.points[:, :3], []
    for _ in range(20):
        after = occlude(example, rng)
        share = after.frame.points[:, :1] / old[:, :1]
        np.testing.assert_allclose(after.frame.points[:, :3], share * old, atol=1e-3)
        assert share.max() <= 1
        hidden.append(1 - on_object(after).sum() / on_object(example).sum())
    assert 0.1 < np.mean(hidden) < max(hidden) < 0.7


def test_randomised_cars_run_from_city_cars_to_saloons_and_the_original_stays(example, rng):
    points = example.frame.points.copy()
    lengths = [2 * randomise_domain(example, rng).box.half_length for _ in range(100)]
    assert 2.5 < min(lengths) < 3.3 < 4.3 < max(lengths) < 5
    assert 20 < sum(math.isclose(length, 4.2) for length in lengths) < 60
    np.testing.assert_equal(example.frame.points, points)
