"""Trains an estimator of several kinds, and learns how it errs on a new one by leaving each out."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from dro_edl_perception.estimator.model import EvidentialEstimator
from dro_edl_perception.training.checkpoint import load_checkpoint, save_checkpoint
from dro_edl_perception.training.examples import Example
from dro_edl_perception.training.ood.novelty import EvidenceDecay, NoveltyAware, Scored, joined
from dro_edl_perception.training.trainer import Trainer, sample_batches
from dro_edl_perception.validation.errors import InputError

_SUMMARY_INPUTS = 8192  # that a network's novelty scores are fitted to
_FOLD_INPUTS = 2048  # of the kind that a fold left out, and again of its own kinds


class LeaveOneOutTrainer:
    """A `Trainer` on all the examples, and beside it a fold for each kind but the commonest.

    A fold never sees its kind, so `start` should know only the commonest. The folds together take
    about as many steps as the main network.
    """

    def __init__(
        self,
        examples: Sequence[Example],
        *,
        epochs: int,
        seed: int,
        start: EvidentialEstimator | None = None,
    ) -> None:
        _, *others = (kind for kind, _ in Counter(each.kind for each in examples).most_common())
        if not others:
            raise InputError(
                f"--leave-one-out: every usable object is a {examples[0].kind}. Give two or more "
                "--classes."
            )
        self._examples, self._seed = examples, seed
        trainer = partial(Trainer, epochs=epochs, seed=seed, start=start)
        self._main = trainer(examples)
        self._folds = {
            kind: trainer(self._without(kind), share=1 / len(others)) for kind in sorted(others)
        }
        self._all = [self._main, *self._folds.values()]
        self._identity = [each.identity for each in self._all]
        self.steps_per_epoch = sum(each.steps_per_epoch for each in self._all)

    @property
    def epoch(self) -> int:
        """How many epochs are done."""
        return self._main.epoch

    def run_epoch(self) -> Iterator[float]:
        """Train every network for one epoch, yielding the loss of each step."""
        for trainer in self._all:
            yield from trainer.run_epoch()

    def finish(self) -> NoveltyAware:
        """The main network, with evidence that falls as the folds' errors say that it must."""
        rng = np.random.default_rng([self._seed, self.epoch])
        model = NoveltyAware(
            self._main.network, sample_batches(self._examples, _SUMMARY_INPUTS, rng)
        )
        model.decay = EvidenceDecay.fit(*joined(self._fold_errors(rng)))
        return model

    def save(self, checkpoint: Path) -> None:
        """Write a checkpoint."""
        states = [trainer.state() for trainer in self._all]
        save_checkpoint(checkpoint, self._identity, self.epoch, {"trainers": states})

    def resume(self, checkpoint: Path) -> None:
        """Load a checkpoint of a run with the same data and options."""

        def restore(state: Mapping[str, Any]) -> None:
            for trainer, own in zip(self._all, state["trainers"], strict=True):
                trainer.restore(own)
                trainer.epoch = state["epoch"]

        load_checkpoint(checkpoint, self._identity, restore)

    def _without(self, kind: str) -> list[Example]:
        return [each for each in self._examples if each.kind != kind]

    def _fold_errors(self, rng: np.random.Generator) -> Iterator[tuple[Scored, Tensor]]:
        for kind, fold in self._folds.items():
            known = self._without(kind)
            model = NoveltyAware(fold.network, sample_batches(known, _SUMMARY_INPUTS, rng))
            for examples in (known, [each for each in self._examples if each.kind == kind]):
                yield model.errors(sample_batches(examples, _FOLD_INPUTS, rng))
