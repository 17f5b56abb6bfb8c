"""The training loop, which can stop after any epoch and go on from there.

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

from dro_edl_perception.training.checkpoint import load_checkpoint, save_checkpoint
from dro_edl_perception.training.detector.dataset import TrainingImage
from dro_edl_perception.training.detector.loss import Loss
from dro_edl_perception.training.detector.mosaic import Mosaics
from dro_edl_perception.training.detector.network import new_network
from dro_edl_perception.training.detector.optimiser import Optimiser
from dro_edl_perception.validation.errors import InputError

_BATCH = 4
_LEARNING_RATE = 4e-3
_WARM_UP = 0.02  # of all steps
_CHECKPOINT_VERSION = 1


class DetectorTrainer:
    """Trains a new network. An epoch is as many collages as there are pictures."""

    def __init__(self, pictures: Sequence[TrainingImage], *, epochs: int, seed: int) -> None:
        self._collages, self._epochs, self._seed = Mosaics(pictures), epochs, seed
        self.epoch = 0
        """How many epochs are done."""
        self.steps_per_epoch = math.ceil(len(pictures) / _BATCH)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            self.network = new_network().to(memory_format=torch.channels_last)
        self._loss, self._optimiser = Loss(self.network), Optimiser(self.network)
        # Half precision is faster on a CPU that has it, and far slower on any other.
        self._half = bool(getattr(torch.cpu, "_is_avx512_bf16_supported", bool)())
        data = hashlib.sha256()
        for picture in pictures:
            data.update(picture.boxes.tobytes() + picture.image[::16, ::16].tobytes())
        self._identity = f"{_CHECKPOINT_VERSION} {epochs} {seed} {data.hexdigest()}"

    def run_epoch(self) -> Iterator[float]:
        """Yields the loss of each step."""
        rng = np.random.default_rng([self._seed, self.epoch])
        for step in range(self.steps_per_epoch):
            done = (self.epoch + (step + 0.5) / self.steps_per_epoch) / self._epochs
            rate = _LEARNING_RATE * min(done / _WARM_UP, 1 - done)
            yield self._step([self._collages.draw(rng) for _ in range(_BATCH)], rate)
        self.epoch += 1

    def save(self, checkpoint: Path) -> None:
        state = {
            "network": self.network.state_dict(),
            "optimiser": self._optimiser.state_dict(),
            "priorities": torch.from_numpy(self._collages.priorities.weights),
        }
        save_checkpoint(checkpoint, self._identity, self.epoch, state)

    def resume(self, checkpoint: Path) -> None:
        def restore(state: Mapping[str, Any]) -> None:
            self.network.load_state_dict(state["network"])
            self._optimiser.load_state_dict(state["optimiser"])
            self._collages.priorities.weights[:] = state["priorities"].numpy()

        self.epoch = load_checkpoint(checkpoint, self._identity, restore)

    def _step(self, pictures: list[TrainingImage], rate: float) -> float:
        images = torch.from_numpy(np.stack([picture.image for picture in pictures]))
        with torch.autocast("cpu", torch.bfloat16, enabled=self._half):
            outputs = self.network(images.permute(0, 3, 1, 2) / 255)
        loss = self._loss(outputs, pictures)
        if not loss.isfinite():
            raise InputError("The loss is not finite. Train again with another --seed.")
        self.network.zero_grad()
        torch.autograd.backward(loss)
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 10.0, foreach=True)
        self._optimiser.step(rate)
        for picture, scores in zip(pictures, self._loss.scores(outputs, pictures), strict=True):
            self._collages.priorities.update(picture.labels, scores)
        return loss.item()
