"""The checkpoint from which interrupted training resumes."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import torch

from dro_edl_perception.validation.errors import InputError


def save_checkpoint(path: Path, identity: object, epoch: int, state: Mapping[str, Any]) -> None:
    """Write atomically. `identity` stands for the run's data and options."""
    # An interruption while writing must leave the last checkpoint whole.
    draft = path.with_name(path.name + ".part")
    with draft.open("wb") as file:
        torch.save({"identity": identity, "epoch": epoch, **state}, file)
    draft.replace(path)


def load_checkpoint(
    path: Path, identity: object, restore: Callable[[Mapping[str, Any]], None]
) -> int:
    """Hand the saved state to `restore` if it is this run's, and return its epoch."""
    try:
        state = torch.load(path, weights_only=True)
        same, epoch = state["identity"] == identity, int(state["epoch"])
        if same:
            restore(state)
    except Exception as error:  # What torch raises depends on where the damage is.
        raise InputError(
            f"{path}: the checkpoint is damaged. Delete it to start afresh."
        ) from error
    if not same:
        raise InputError(
            f"{path}: this checkpoint is of a run with other data or options. "
            "Repeat that run's command, or delete the file to start afresh."
        )
    return epoch
