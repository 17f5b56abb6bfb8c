"""The OOD scores are fitted to car-sized boxes, and then tested on boxes of other sizes."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch

from dro_edl_perception import EvidentialEstimator, Nig
from dro_edl_perception.estimator.frustum import INPUT_SHAPES
from dro_edl_perception.training.examples import Example
from dro_edl_perception.training.trainer import Trainer, collate, encode

CAR = np.array([2.1, 0.85, 0.75])


@pytest.fixture(scope="module")
def draw(view):
    def draw(factor, count=12, seed=1):
        rng = np.random.default_rng(seed)
        for _ in range(count):
            pose = rng.uniform((15, -4, -3), (30, 4, 3))
            frame, label = view(*pose, half_size=factor * CAR * rng.uniform(0.9, 1.1, 3))
            yield Example(frame, label.detection, label.box)

    return draw


@pytest.fixture(scope="module")
def aware(draw):
    torch.set_num_threads(1)
    examples = list(draw(1.0, count=30, seed=0))
    return Trainer(examples, epochs=1, seed=0, start=EvidentialEstimator("plain")).finish()


def beliefs(model, examples):
    batch = collate([encode(example) for example in examples])
    with torch.no_grad():
        outputs = model(*(batch[name] for name in INPUT_SHAPES))[:4]
    return Nig(*(each.numpy() for each in outputs)), batch["box"].numpy()


def margin(belief):
    region = belief.region(math.sqrt(0.9))
    return region.mu_half_width + 1.7549833 * region.sigma_max


def test_in_distribution_objects_keep_the_networks_own_belief(aware, draw):
    (own, _), (belief, _) = beliefs(aware.network, draw(1.0)), beliefs(aware, draw(1.0))
    assert np.mean((belief.gamma == own.gamma).all(axis=1)) > 0.8
    assert np.median(margin(belief) / margin(own), axis=0) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("factor", [0.5, 1.4, 1.6])
def test_evidence_falls_for_other_sizes_and_the_margin_holds_them(aware, draw, factor):
    in_distribution, _ = beliefs(aware, draw(1.0))
    belief, truth = beliefs(aware, draw(factor))
    assert np.median(belief.lam[:, 0]) < 0.7 * np.median(in_distribution.lam[:, 0])
    assert 1.5 <= belief.alpha[:, 0].min() < np.median(in_distribution.alpha[:, 0])
    covered = np.abs(truth - belief.gamma) <= margin(belief)
    assert covered[:, :2].all(axis=1).mean() > 0.8
    along, across = np.median(margin(belief)[:, :2], axis=0)
    assert across < along / 3


@pytest.mark.parametrize("factor", [1.4, 2.0])
def test_the_size_margin_holds_a_large_object_which_the_network_alone_undersizes(
    aware, draw, factor
):
    def share_held(model):
        belief, truth = beliefs(model, draw(factor))
        reach = belief.gamma + 2 * np.sqrt(belief.aleatoric + belief.epistemic)
        return np.mean(truth[:, 3] < reach[:, 3])

    assert share_held(aware.network) < 0.5 < 0.8 < share_held(aware)


@pytest.mark.parametrize("factor", [0.6, 2.2])
def test_rescaling_finds_a_low_or_tall_object_where_it_stands_and_at_its_size(aware, draw, factor):
    (alone, truth), (belief, _) = (beliefs(each, draw(factor)) for each in (aware.network, aware))
    assert np.median(np.abs(alone.gamma - truth)[:, 0]) > 2
    assert np.median(np.abs(belief.gamma - truth), axis=0)[:6].max() < 0.5 * factor
    assert (np.abs(truth - belief.gamma) <= margin(belief))[:, :2].all(axis=1).mean() > 0.8
    # Though it now looks like a car, it is not given a car's margin at its own scale.
    usual = np.median(margin(beliefs(aware, draw(1.0))[0])[:, 0])
    assert np.median(margin(belief)[:, 0]) > 1.2 * factor * usual


def test_a_car_behind_a_low_occluder_is_not_taken_for_the_occluder(aware, view):
    frame, label = view(x=30.0, y=0.0, heading=0.0)
    wall, _ = view(x=15.0, y=0.0, heading=0.0, half_size=(0.2, 2.0, 0.7))
    # Both scans have the same rays, and a ray ends at the nearer return.
    both = np.vstack([frame.points, wall.points])
    both = both[np.argsort(np.linalg.norm(both[:, :3], axis=1))]
    _, first = np.unique((both[:, 1:3] / both[:, :1]).round(4), axis=0, return_index=True)
    hidden = Example(replace(frame, points=both[first]), label.detection, label.box)
    assert np.median(encode(hidden)["points"][:, 0]) < 16
    belief, truth = beliefs(aware, [hidden])
    assert belief.gamma[0, 0] == pytest.approx(truth[0, 0], abs=3)
