import numpy as np
import pytest
import torch
from scipy import stats

from dro_edl_perception.estimator.frustum import INPUT_SHAPES
from dro_edl_perception.training.examples import Example
from dro_edl_perception.training.network import EvidentialNetwork, squared_scale
from dro_edl_perception.training.ood.novelty import SCORES, EvidenceDecay, Scored, residuals
from dro_edl_perception.training.trainer import collate, encode


@pytest.fixture(autouse=True)
def one_thread():
    torch.set_num_threads(1)


def scored(novelty, scale=0.05, extent=2.0):
    novelty = torch.tensor(novelty, dtype=torch.float32)
    ones = torch.ones(len(novelty), 7)
    return Scored(0 * ones, 8 * ones, scale**2 * ones, novelty, extent * ones[:, :1])


def test_the_fit_finds_which_score_foretells_an_error_and_how_large(rng):
    novelty = rng.exponential(1.0, (4000, SCORES)) * (rng.random((4000, SCORES)) < 0.4)
    scale = np.full((4000, 7), 0.05)
    scale[:, 0] = np.hypot(0.05, 0.4 * novelty[:, 2])
    errors = torch.tensor(scale * rng.standard_t(16, scale.shape), dtype=torch.float32)
    decay = EvidenceDecay.fit(scored(novelty), errors)

    expected = np.full((SCORES, 7), 0.05)
    expected[2, 0] = np.hypot(0.05, 0.8)
    with torch.no_grad():
        fitted = squared_scale(*decay(scored(2 * np.eye(SCORES)))).sqrt()
    np.testing.assert_allclose(fitted, expected, rtol=0.15)


def test_evidence_falls_where_novel_errors_have_heavy_tails(rng):
    novel = rng.random((4000, 1)) < 0.5
    errors = 0.05 * np.where(novel, rng.standard_t(3, (4000, 7)), rng.standard_t(16, (4000, 7)))
    decay = EvidenceDecay.fit(scored(novel * np.eye(SCORES)[0]), torch.tensor(errors).float())
    with torch.no_grad():
        lam, alpha, beta = (each.numpy() for each in decay(scored(np.eye(SCORES)[:1])))
    assert 1.5 <= alpha.max() < 1.8
    bound = stats.t.ppf(0.995, 2 * alpha) * np.sqrt(squared_scale(lam, alpha, beta))
    assert np.mean(np.abs(errors[novel[:, 0]]) < bound) == pytest.approx(0.99, abs=0.005)


def test_a_familiar_input_keeps_its_belief_and_novelty_never_narrows_one(rng):
    decay = EvidenceDecay()
    with torch.no_grad():
        for rates in decay.parameters():
            rates += torch.tensor(rng.normal(0, 2, rates.shape))
        steps = np.vstack([np.zeros(SCORES), rng.exponential(1.0, (50, SCORES))])
        lam, alpha, beta = decay(scored(steps.cumsum(axis=0)))
    squared = squared_scale(lam, alpha, beta)
    np.testing.assert_allclose(squared[0], 0.05**2, rtol=1e-5)
    np.testing.assert_allclose(alpha[0], 8)
    assert (squared.diff(dim=0) > 0).all()
    assert (lam.diff(dim=0) <= 0).all()


def test_the_true_box_leaves_no_residual_and_a_wrong_one_does(view):
    frame, label = view(x=25.0, y=0.0, heading=0.0)
    batch = collate([encode(Example(frame, label.detection, label.box))])
    with torch.no_grad():
        prediction = EvidentialNetwork()(*(batch[name] for name in INPUT_SHAPES))

    def left_by(box):
        truth = prediction._replace(gamma=box, foreground=40 * batch["foreground"] - 20)
        return residuals(batch["points"], batch["view"], truth)[0].numpy()

    assert left_by(batch["box"]).max() < 0.15
    height, width, _, outside = left_by(batch["box"] * torch.tensor([1, 1, 1, 1, 0.5, 0.5, 1]))
    assert (height, width) == pytest.approx((np.log(2), np.log(2)), abs=0.15)
    assert outside > 0.1
    _, _, gap, outside = left_by(batch["box"] + torch.tensor([5, 0, 0, 0, 0, 0, 0]))
    assert (gap, outside) == pytest.approx((np.log(6), 1), abs=0.05)
