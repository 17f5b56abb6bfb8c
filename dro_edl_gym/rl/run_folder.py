"""The folder of a training run. Nothing in it that is not this run's is ever replaced."""

import csv
import os
from pathlib import Path
from typing import TYPE_CHECKING

from dro_edl_perception import InputError

if TYPE_CHECKING:
    from dro_edl_gym.rl.trainer import PolicyTrainer


class TrainingFolder:
    """Refuses a `path` that is taken as soon as it is made, before anything slow is imported."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.checkpoint, self.log = path / "checkpoint.zip", path / "progress.csv"
        self.zip, self.onnx = path / "policy.zip", path / "policy.onnx"
        is_file = os.path.lexists(path) and not path.is_dir()
        if is_file or path.suffix.lower() in (".zip", ".onnx"):
            raise InputError(
                f"{path}: --out is a folder, which gets policy.zip and policy.onnx. Name one."
            )
        self._own = self._stamp()
        self._refuse_if_taken()

    def open(self, trainer: "PolicyTrainer") -> bool:
        """Make the folder, or resume `trainer` from its checkpoint. Returns whether it resumed."""
        self.path.mkdir(parents=True, exist_ok=True)
        if self._own:
            trainer.resume(self.checkpoint)
        return bool(self._own)

    def save_round(self, trainer: "PolicyTrainer") -> None:
        """Write the checkpoint and the log."""
        self._refuse_if_taken()
        trainer.save(self.checkpoint, resumable=True)
        self._own = self._stamp()
        self._write_log(trainer)

    def finish(self, trainer: "PolicyTrainer") -> None:
        """The checkpoint goes last, so that an interruption here is resumed like any other."""
        from dro_edl_gym.rl.export import export

        config = trainer.config
        provenance = {"command": config.command(), "seed": str(config.seed)}
        self._write_log(trainer)
        trainer.save(self.zip, resumable=False)
        self.onnx.write_bytes(export(trainer.model, trainer.features, provenance))
        self.checkpoint.unlink()

    def _write_log(self, trainer: "PolicyTrainer") -> None:
        with self.log.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([trainer.rounds[0]._fields, *trainer.rounds])

    def _stamp(self) -> tuple[int, int] | None:
        """Tells one writing of the checkpoint from another."""
        if not self.checkpoint.exists():
            return None
        status = self.checkpoint.stat()
        return status.st_ino, status.st_mtime_ns

    def _refuse_if_taken(self) -> None:
        stamp = self._stamp()
        if stamp not in (None, self._own):
            raise InputError(f"{self.path}: another run is writing here. Give another --out.")
        for path in (self.zip, self.onnx, self.log):
            if stamp is None and os.path.lexists(path):
                raise InputError(f"{path}: this exists already. Give another --out.")
