"""The estimator's training loop, which can resume after any epoch."""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.estimator.frustum import INPUT_SHAPES, ProjectedScan, cut_frustum
from dro_edl_perception.estimator.model import EvidentialEstimator
from dro_edl_perception.training.augment import augment
from dro_edl_perception.training.checkpoint import load_checkpoint, save_checkpoint
from dro_edl_perception.training.domain_randomisation import randomise_domain
from dro_edl_perception.training.examples import Example
from dro_edl_perception.training.loss import total_loss
from dro_edl_perception.training.network import EvidentialNetwork
from dro_edl_perception.training.ood.fusion import OodAware
from dro_edl_perception.training.start import load_weights
from dro_edl_perception.validation.errors import InputError

_BATCH = 64
_LEARNING_RATE = 3e-3
_WARM_UP = 0.03  # of all steps
_MIN_OOD_INPUTS, _MAX_OOD_INPUTS = 512, 16_384  # inputs that the OOD scores are fitted to


class Trainer:
    """Trains an estimator. The arguments determine the result.

    A `plain` one has neither domain randomisation nor out-of-distribution scaling. With `start`,
    training begins at that model's weights. An epoch takes a random `share` of the examples.
    """

    def __init__(
        self,
        examples: Sequence[Example],
        *,
        epochs: int,
        seed: int,
        plain: bool = False,
        start: EvidentialEstimator | None = None,
        share: float = 1.0,
    ) -> None:
        self._examples, self._epochs, self._seed, self._plain = examples, epochs, seed, plain
        self.epoch = 0
        """How many epochs are done."""
        self._per_epoch = math.ceil(share * len(examples))
        self.steps_per_epoch = math.ceil(self._per_epoch / _BATCH)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            self.network = EvidentialNetwork(plain=plain)
        if start:
            load_weights(self.network, start)
        self._optimiser = torch.optim.AdamW(
            self.network.parameters(), betas=(0.9, 0.98), weight_decay=0.05, fused=True
        )
        boxes = np.array([example.box for example in examples])
        data = hashlib.sha256(boxes.tobytes()).hexdigest()
        self.identity = f"{epochs} {seed} {data} {plain} {start and start.model.sha256}"
        """Stands for the data and the options in a checkpoint."""

    def run_epoch(self) -> Iterator[float]:
        """Train for one epoch, yielding the loss of each step."""
        rng = np.random.default_rng([self._seed, self.epoch])
        order = rng.permutation(len(self._examples))[: self._per_epoch]
        batches = np.array_split(order, self.steps_per_epoch)
        for step, indices in enumerate(batches):
            done = (self.epoch + (step + 0.5) / self.steps_per_epoch) / self._epochs
            rate = _LEARNING_RATE * min(done / _WARM_UP, 1 - done)
            yield self._step([self._examples[index] for index in indices], rate, rng)
        self.epoch += 1

    def finish(self) -> EvidentialNetwork | OodAware:
        """The network to export after the last epoch: with OOD scaling, unless it is plain."""
        if self._plain:
            return self.network
        rng = np.random.default_rng([self._seed, self._epochs])
        return OodAware(self.network, sample_batches(self._examples, _MAX_OOD_INPUTS, rng))

    def state(self) -> dict[str, Any]:
        """The weights and the optimiser's state."""
        return {"network": self.network.state_dict(), "optimiser": self._optimiser.state_dict()}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go back to a `state`."""
        self.network.load_state_dict(state["network"])
        self._optimiser.load_state_dict(state["optimiser"])

    def save(self, checkpoint: Path) -> None:
        """Write a checkpoint."""
        save_checkpoint(checkpoint, self.identity, self.epoch, self.state())

    def resume(self, checkpoint: Path) -> None:
        """Load a checkpoint of a run with the same data and options."""
        self.epoch = load_checkpoint(checkpoint, self.identity, self.restore)

    def _step(self, examples: list[Example], rate: float, rng: np.random.Generator) -> float:
        batch = draw_batch(examples, rng, plain=self._plain)
        prediction = self.network(*(batch[name] for name in INPUT_SHAPES))
        loss = total_loss(prediction, batch["box"], batch["foreground"])
        if not loss.isfinite():
            raise InputError("The loss is not finite. Check that labels and scans are in metres.")
        self._optimiser.zero_grad()
        torch.autograd.backward(loss)
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 2.0, foreach=True)
        self._optimiser.param_groups[0]["lr"] = rate
        self._optimiser.step()
        return loss.item()


def sample_batches(
    examples: Sequence[Example], most: int, rng: np.random.Generator
) -> Iterator[dict[str, Tensor]]:
    """Variants of about as many random examples as there are, but no more than `most`."""
    count = min(max(len(examples), _MIN_OOD_INPUTS), most)
    for row in rng.integers(len(examples), size=(count // _BATCH, _BATCH)):
        yield draw_batch([examples[index] for index in row], rng)


def draw_batch(
    examples: Sequence[Example], rng: np.random.Generator, *, plain: bool = False
) -> dict[str, Tensor]:
    """A random variant of each example, as training sees it."""
    samples = [
        encode(augment(example if plain else randomise_domain(example, rng), rng))
        or encode(example)
        for example in examples
    ]
    return collate([sample for sample in samples if sample])


def encode(example: Example) -> dict[str, FloatArray] | None:
    """The network's inputs and the truth in the frustum's frame, or None for too few points."""
    frustum = cut_frustum(example.frame, ProjectedScan.of(example.frame), example.detection)
    if frustum.is_sparse:
        return None
    x, y, z = frustum.from_lidar(example.box.centre).tolist()
    box = example.box._replace(x=x, y=y, z=z, heading=example.box.heading - frustum.bearing)
    inputs = frustum.inputs()
    points = inputs["points"][:, :3]
    # The slack is for range noise. The lowest slice of the box is as much road as object.
    foreground = box.contains(points, slack=0.1) & (points[:, 2] > z - box.half_height + 0.1)
    return {**inputs, "box": np.array(box, np.float32), "foreground": foreground.astype(np.float32)}


def collate(samples: Sequence[dict[str, FloatArray]]) -> dict[str, Tensor]:
    """Stack encoded examples into a batch."""
    return {key: torch.from_numpy(np.stack([each[key] for each in samples])) for key in samples[0]}
