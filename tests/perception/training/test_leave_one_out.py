import numpy as np
import pytest
import torch

from dro_edl_perception import EvidentialEstimator
from dro_edl_perception.estimator.frustum import INPUT_SHAPES
from dro_edl_perception.estimator.model import OUTPUTS
from dro_edl_perception.training import trainer as training
from dro_edl_perception.training.examples import Example
from dro_edl_perception.training.export import export
from dro_edl_perception.training.leave_one_out import LeaveOneOutTrainer
from dro_edl_perception.training.trainer import Trainer, collate, encode

HALF_SIZES = {"car": (2.1, 0.85, 0.75), "truck": (4.0, 1.2, 1.6), "person": (0.3, 0.3, 0.9)}


@pytest.fixture(scope="module")
def examples(view):
    torch.set_num_threads(1)
    rng, drawn = np.random.default_rng(0), []
    for kind in 6 * ["car"] + 4 * ["truck", "person"]:
        pose = rng.uniform((15, -4, -3), (25, 4, 3))
        frame, label = view(*pose, half_size=HALF_SIZES[kind])
        drawn.append(Example(frame, label.detection, label.box, kind))
    return drawn


def test_each_kind_but_the_commonest_is_kept_from_one_network(examples, monkeypatch):
    seen, draw = [], training.draw_batch

    def noting(batch, *arguments, **options):
        seen[-1].append({each.kind for each in batch})
        return draw(batch, *arguments, **options)

    monkeypatch.setattr(training, "draw_batch", noting)
    trainer = LeaveOneOutTrainer(examples, epochs=4, seed=0)
    for _ in range(4):
        seen.append([])
        assert len(list(trainer.run_epoch())) == trainer.steps_per_epoch
    kinds = [set().union(*batches) for batches in zip(*seen, strict=True)]
    assert kinds == [{"car", "truck", "person"}, {"car", "truck"}, {"car", "person"}]


def test_a_resumed_run_goes_on_exactly_as_an_unbroken_one(examples, tmp_path, refusal):
    unbroken, resumed = (LeaveOneOutTrainer(examples, epochs=3, seed=3) for _ in range(2))
    list(unbroken.run_epoch())
    unbroken.save(tmp_path / "checkpoint")
    resumed.resume(tmp_path / "checkpoint")
    for _ in range(2):
        assert list(resumed.run_epoch()) == list(unbroken.run_epoch())
    assert "options" in refusal(Trainer(examples, epochs=3, seed=3).resume, tmp_path / "checkpoint")


def test_one_kind_is_refused(examples, refusal):
    assert "two or more" in refusal(lambda: LeaveOneOutTrainer(examples[:6], epochs=1, seed=0))


def test_the_exported_model_gives_what_torch_does_and_can_start_a_run(examples, tmp_path):
    trainer = LeaveOneOutTrainer(examples[:7], epochs=1, seed=0, start=EvidentialEstimator())
    list(trainer.run_epoch())
    model = trainer.finish()
    export(model, tmp_path / "model.onnx", {})
    estimator = EvidentialEstimator(tmp_path / "model.onnx")
    for example in examples:
        batch = collate([encode(example)])
        with torch.no_grad():
            expected = model(*(batch[name] for name in INPUT_SHAPES))
        outputs = estimator.model.run({name: batch[name].numpy() for name in INPUT_SHAPES}, OUTPUTS)
        for output, value in zip(outputs, expected, strict=True):
            np.testing.assert_allclose(output, value, rtol=5e-3, atol=2e-4)
    started = Trainer(examples, epochs=1, seed=0, start=estimator).network
    torch.testing.assert_close(started.state_dict(), model.network.state_dict(), rtol=0, atol=0)
