"""The drives that the tracker's head learns from, and the head that is fitted to them."""

import cmath

import gymnasium as gym
import numpy as np
import pytest

from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_gym.cli import main
from dro_edl_gym.dataset.track_errors import record_drives, stacks, track_errors
from dro_edl_gym.dataset.traffic import varied_drive
from dro_edl_gym.world.geometry import corners
from dro_edl_gym.world.kinds import COMMON_KINDS
from dro_edl_gym.world.scene import Actor, Footprint
from dro_edl_perception import InputError, Nig
from dro_edl_perception.estimator.model import BUNDLED
from dro_edl_perception.tracking import Tracker
from dro_edl_perception.tracking.features import FEATURES, TARGETS, TrackErrors, TrackState
from dro_edl_perception.tracking.head import EvidentialHead
from dro_edl_perception.training import head


def test_the_drives_hold_every_common_kind_and_no_other():
    actors = [a for seed in range(15) for a in varied_drive(np.random.default_rng(seed)).actors]
    assert {each.kind for each in actors} == set(COMMON_KINDS)
    assert {each.moves for each in actors} == {True, False}


@pytest.mark.parametrize("heading", [0.5, 0.9, 2.0, -2.9])
def test_a_faces_error_is_how_far_the_corners_reach_past_it(heading):
    actor = Actor(kind="car", footprint=Footprint(10, 3, heading, 2.2, 0.9), height=1.5)
    state = TrackState(9.7 + 3.4j, 0.6, (4.0, 2.0), 0j, False, (0, 1))
    local = (corners(actor.footprint) @ [1, 1j] - state.centre) * cmath.rect(1, -0.6)
    expected = [
        [-local.real.min() - 2, local.real.max() - 2],
        [local.imag.max() - 1, -local.imag.min() - 1],
    ]
    errors = track_errors(state, actor, actor)
    assert errors[:, 2:4] == pytest.approx(np.array(expected))
    assert np.isnan(errors[:, 4]).all()


def test_the_bundled_head_is_calibrated_on_a_new_drive():
    [drive] = record_drives(stacks(BUNDLED["robust"], "labels"), 1, seed=9400)
    [outputs] = Tracker()._head.model.run({"features": drive.features}, ("outputs",))
    assert len(outputs) > 50
    assert np.mean(np.abs(drive.errors[:, 0]) < 4 * outputs[:, 0]) > 0.9
    assert np.median(outputs[:, 0]) < 0.4


def synthetic(rng, count):
    """The errors' spread is four times as large where one feature says so."""
    for _ in range(count):
        features = rng.normal(size=(40, FEATURES)).astype(np.float32)
        features[:, : len(TARGETS)], features[:, 20] = 0, rng.integers(2, size=40)
        errors = (0.5 + 1.5 * features[:, 20:21]) * rng.normal(size=(40, len(TARGETS)))
        yield TrackErrors(features, errors.astype(np.float32))


def test_the_head_learns_the_spread_and_its_margins_hold_their_share(rng, tmp_path, monkeypatch):
    monkeypatch.setattr(head, "_STEPS", 300)
    head.export(head.fit(list(synthetic(rng, 400)), seed=0), tmp_path / "head.onnx", {})
    features, errors = map(np.concatenate, zip(*synthetic(rng, 200), strict=True))
    [outputs] = EvidentialHead(tmp_path / "head.onnx").model.run(
        {"features": features}, ("outputs",)
    )
    stds, alpha = outputs[:, :-1], outputs[:, -1:]
    wide = features[:, 20] > 0
    assert np.median(stds[wide], axis=0) / np.median(stds[~wide], axis=0) == pytest.approx(
        4.0, abs=0.6
    )
    beta = stds**2 * (alpha - 1) * 2 * alpha / (2 * alpha + 1)
    margins = DrEdlCvar().margin(Nig(0.0, 2 * alpha, alpha, beta))
    assert np.mean(np.abs(errors[:, 0]) < margins[:, 0]) == pytest.approx(0.985, abs=0.01)
    assert np.mean(errors[:, 3] < margins[:, 3]) == pytest.approx(0.96, abs=0.015)


def test_the_command_makes_a_head_that_the_environment_runs(rng, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(head, "_STEPS", 20)
    monkeypatch.setattr(
        "dro_edl_gym.dataset.track_errors.record_drives",
        lambda _, count, seed: synthetic(rng, count),
    )
    out = tmp_path / "head.onnx"
    assert main(["train", "tracker", "--drives", "10", "--out", str(out)]) == 1
    assert "needs 180 or more" in capsys.readouterr().err
    assert (
        main(["train", "tracker", "--drives", "180", "--detector", "labels", "--out", str(out)])
        == 0
    )
    envs = [gym.make("DroEdl-Street-v0", sensors=False, tracker=each) for each in (out, None)]
    own, bundled = (env.reset(seed=0)[0]["obstacles"][0] for env in envs)
    assert own[:2] == pytest.approx(bundled[:2])
    assert own[9] != bundled[9]
    assert len({env.unwrapped.model_hashes()["tracker"] for env in envs}) == 2


@pytest.mark.parametrize(
    ("given", "cause"), [(BUNDLED["plain"], "no dro-edl tracker"), (3, "not a path")]
)
def test_what_is_no_head_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        gym.make("DroEdl-Street-v0", tracker=given)
