"""The detector's training loop, which can resume after any epoch.

Ultralytics' own loop wants a copy of the data in its layout, knows no `DontCare`, and fetches
fonts and weights.
"""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from dro_edl_perception.detector.onnx_detector import OnnxDetector
from dro_edl_perception.training.checkpoint import load_checkpoint, save_checkpoint
from dro_edl_perception.training.detector.dataset import TrainingImage
from dro_edl_perception.training.detector.loss import Loss
from dro_edl_perception.training.detector.mosaic import Mosaics
from dro_edl_perception.training.detector.network import new_network
from dro_edl_perception.training.detector.optimiser import Optimiser
from dro_edl_perception.training.detector.start import load_weights
from dro_edl_perception.validation.errors import InputError

_BATCH = 4
_LEARNING_RATE, _FINE_TUNING_RATE = 4e-3, 1.5e-3
_WARM_UP = 0.02  # of all steps
_CHECKPOINT_VERSION = 1


class DetectorTrainer:
    """Trains a new network, or goes on from `start`. An epoch has a mosaic for each image."""

    def __init__(
        self,
        images: Sequence[TrainingImage],
        *,
        epochs: int,
        seed: int,
        start: OnnxDetector | None = None,
    ) -> None:
        self._mosaics, self._epochs, self._seed = Mosaics(images), epochs, seed
        self.epoch = 0
        """How many epochs are done."""
        self.steps_per_epoch = math.ceil(len(images) / _BATCH)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            self.network = new_network().to(memory_format=torch.channels_last)
        self._rate = _FINE_TUNING_RATE if start else _LEARNING_RATE
        if start:
            rng = np.random.default_rng(seed)
            sample = [self._mosaics.draw(rng) for _ in range(4 * _BATCH)]
            load_weights(self.network, start, _pixels(sample))
        self._loss, self._optimiser = Loss(self.network), Optimiser(self.network)
        # Half precision is faster on a CPU that has it, and far slower on any other.
        self._half = bool(getattr(torch.cpu, "_is_avx512_bf16_supported", bool)())
        data = hashlib.sha256()
        for each in images:
            data.update(each.boxes.tobytes() + each.image[::16, ::16].tobytes())
        self._identity = f"{_CHECKPOINT_VERSION} {epochs} {seed} {data.hexdigest()}"
        self._identity += f" {start.model.sha256}" if start else ""

    def run_epoch(self) -> Iterator[float]:
        """Yields the loss of each step."""
        rng = np.random.default_rng([self._seed, self.epoch])
        for step in range(self.steps_per_epoch):
            done = (self.epoch + (step + 0.5) / self.steps_per_epoch) / self._epochs
            rate = self._rate * min(done / _WARM_UP, 1 - done)
            yield self._step([self._mosaics.draw(rng) for _ in range(_BATCH)], rate)
        self.epoch += 1

    def save(self, checkpoint: Path) -> None:
        """Write a checkpoint."""
        state = {
            "network": self.network.state_dict(),
            "optimiser": self._optimiser.state_dict(),
            "priorities": torch.from_numpy(self._mosaics.miner.weights),  # The key is fixed.
        }
        save_checkpoint(checkpoint, self._identity, self.epoch, state)

    def resume(self, checkpoint: Path) -> None:
        """Load a checkpoint of a run with the same data and options."""

        def restore(state: Mapping[str, Any]) -> None:
            self.network.load_state_dict(state["network"])
            self._optimiser.load_state_dict(state["optimiser"])
            self._mosaics.miner.weights[:] = state["priorities"].numpy()

        self.epoch = load_checkpoint(checkpoint, self._identity, restore)

    def _step(self, images: list[TrainingImage], rate: float) -> float:
        with torch.autocast("cpu", torch.bfloat16, enabled=self._half):
            outputs = self.network(_pixels(images))
        loss = self._loss(outputs, images)
        if not loss.isfinite():
            raise InputError("The loss is not finite. Train again with another --seed.")
        self.network.zero_grad()
        torch.autograd.backward(loss)
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 10.0, foreach=True)
        self._optimiser.step(rate)
        for each, scores in zip(images, self._loss.scores(outputs, images), strict=True):
            self._mosaics.miner.update(each.labels, scores)
        return loss.item()


def _pixels(images: Sequence[TrainingImage]) -> torch.Tensor:
    return torch.from_numpy(np.stack([each.image for each in images])).permute(0, 3, 1, 2) / 255
