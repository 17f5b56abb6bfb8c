import math
from dataclasses import astuple, replace
from statistics import fmean

import numpy as np
import pytest
import torch
from scipy import stats

from dro_edl_perception import EvidentialEstimator
from dro_edl_perception.estimator.frustum import INPUT_SHAPES
from dro_edl_perception.estimator.model import OUTPUTS
from dro_edl_perception.kitti import KittiFolder, write_frame
from dro_edl_perception.training.augment import augment, mirror, tilt
from dro_edl_perception.training.examples import Example, read_examples
from dro_edl_perception.training.export import export
from dro_edl_perception.training.loss import box_error, nig_nll
from dro_edl_perception.training.network import BoxProposal
from dro_edl_perception.training.trainer import Trainer, collate, encode


@pytest.fixture(scope="module", autouse=True)
def one_thread():
    torch.set_num_threads(1)


@pytest.fixture(scope="module")
def examples(tmp_path_factory, view):
    folder, rng = tmp_path_factory.mktemp("boxes"), np.random.default_rng(0)
    for number in range(16):
        frame, label = view(rng.uniform(12, 30), rng.uniform(-4, 4), rng.uniform(-3, 3))
        write_frame(folder, str(number), frame, [label])
    data = KittiFolder(folder)
    return [example for name in data.names for example in read_examples(data, name, ["car"])]


@pytest.fixture(scope="module")
def trained(examples):
    trainer = Trainer(examples, epochs=60, seed=0)
    losses = [fmean(trainer.run_epoch()) for _ in range(60)]
    return trainer.finish(), losses


def test_the_loss_is_the_student_t_likelihood(rng):
    error, lam, beta = rng.normal(0, 3, 200), *10 ** rng.uniform(-3, 2, (2, 200))
    alpha = 1 + 10 ** rng.uniform(-2, 2, 200)
    scale = np.sqrt(beta * (1 + lam) / (lam * alpha))
    loss = nig_nll(*map(torch.from_numpy, (error, lam, alpha, beta)))
    np.testing.assert_allclose(loss, -stats.t.logpdf(error, 2 * alpha, scale=scale), rtol=1e-8)


def test_a_heading_and_its_reverse_are_the_same():
    angles = torch.linspace(-7, 7, 101)[:, None]
    axis = 0.3 * torch.cat([(2 * angles).cos(), (2 * angles).sin()], dim=1)
    zeros = torch.zeros(101, 6)
    fitted = torch.cat([zeros, BoxProposal(zeros, zeros, axis).heading], dim=1)
    truth = torch.cat([zeros, angles + math.pi + 0.1], dim=1)
    np.testing.assert_allclose(box_error(fitted, truth)[:, 6], 0.1, atol=1e-4)


def test_an_example_shows_the_network_what_the_whole_frame_would(folder):
    data = KittiFolder(folder)
    [label], [example] = data.labels("000000"), read_examples(data, "000000", ["car"])
    whole = encode(Example(data.frame("000000"), label.detection, label.box))
    for name, value in encode(example).items():
        np.testing.assert_allclose(value, whole[name], atol=0.02 if name == "crop" else 1e-4)


def test_only_labelled_objects_of_the_chosen_classes_become_examples(tmp_path, view):
    frame, label = view()
    write_frame(tmp_path, "0", frame, [label, replace(label, kind="van"), replace(label, box=None)])
    data = KittiFolder(tmp_path)
    assert [len(read_examples(data, "0", kinds)) for kinds in (["car"], ["car", "van"])] == [1, 2]


def test_mirroring_swaps_left_and_right_everywhere(examples):
    plain, mirrored = encode(examples[0]), encode(mirror(examples[0]))
    np.testing.assert_allclose(mirrored["box"], plain["box"] * [1, -1, 1, 1, 1, 1, -1], atol=1e-4)
    np.testing.assert_allclose(mirrored["crop"], plain["crop"][..., ::-1], atol=0.01)
    np.testing.assert_allclose(
        np.sort(mirrored["points"], axis=0),
        np.sort(plain["points"] * [1, -1, 1, -1, 1], axis=0),
        atol=1e-3,
    )


def test_tilting_keeps_points_on_their_pixels_and_in_their_box(examples):
    before, after = examples[0], tilt(examples[0], pitch=0.02)
    old, new = before.frame.points[:, :3], after.frame.points[:, :3]
    np.testing.assert_allclose(
        after.frame.calibration.project(new)[0], before.frame.calibration.project(old)[0], atol=1e-3
    )
    assert after.box.contains(new[before.box.contains(old, slack=0.01)], slack=0.06).all()
    assert after.box.z - before.box.z == pytest.approx(-0.02 * before.box.x, abs=0.01)


def test_augmenting_varies_an_example_and_leaves_the_original(examples, rng):
    original = encode(examples[0])
    assert len({astuple(augment(examples[0], rng).detection) for _ in range(20)}) == 20
    np.testing.assert_equal(encode(examples[0]), original)


def test_the_loss_falls(trained):
    _, losses = trained
    assert fmean(losses[-5:]) < 0.6 * fmean(losses[:3])


def test_the_exported_model_gives_what_torch_does_and_training_can_start_from_it(
    trained, examples, tmp_path
):
    network, path = trained[0], tmp_path / "model.onnx"
    export(network, path, {"seed": "0"})
    estimator = EvidentialEstimator(path)
    assert estimator.model.metadata["seed"] == "0"
    assert b"network.py" not in path.read_bytes()
    for example in examples:
        batch = collate([encode(example)])
        with torch.no_grad():
            expected = network(*(batch[name] for name in INPUT_SHAPES))
        outputs = estimator.model.run({name: batch[name].numpy() for name in INPUT_SHAPES}, OUTPUTS)
        for output, value in zip(outputs, expected, strict=True):
            np.testing.assert_allclose(output, value, rtol=2e-3, atol=2e-4)

        # The standard deviation that is handed on is that of the predictive Student-t.
        [estimate] = estimator.estimate(example.frame, [example.detection])
        _, lam, alpha, beta = (output[0, 3:5].astype(float) for output in outputs)
        std = stats.t.std(2 * alpha, scale=np.sqrt(beta * (1 + lam) / (lam * alpha)))
        assert estimate.shape_std[:2] == pytest.approx(std, rel=1e-4)

    started = Trainer(examples, epochs=1, seed=1, start=estimator).network
    torch.testing.assert_close(started.state_dict(), network.network.state_dict(), rtol=0, atol=0)


def test_a_resumed_run_ends_exactly_where_an_unbroken_one_does(examples, tmp_path):
    unbroken, resumed = (Trainer(examples, epochs=2, seed=3) for _ in range(2))
    list(unbroken.run_epoch())
    unbroken.save(tmp_path / "checkpoint")
    resumed.resume(tmp_path / "checkpoint")
    assert list(resumed.run_epoch()) == list(unbroken.run_epoch())
    torch.testing.assert_close(
        resumed.network.state_dict(), unbroken.network.state_dict(), rtol=0, atol=0
    )


def test_another_runs_checkpoint_and_a_damaged_one_are_refused(examples, tmp_path, refusal):
    path, trainer = tmp_path / "checkpoint", Trainer(examples, epochs=2, seed=0)
    trainer.save(path)
    assert "other data" in refusal(Trainer(examples, epochs=2, seed=1).resume, path)
    assert "other data" in refusal(Trainer(examples[1:], epochs=2, seed=0).resume, path)
    assert "options" in refusal(Trainer(examples, epochs=2, seed=0, plain=True).resume, path)
    path.write_bytes(path.read_bytes()[:5000])
    assert "damaged" in refusal(trainer.resume, path)
