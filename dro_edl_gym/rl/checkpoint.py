"""An SB3 .zip that also holds how it was trained, so that training can resume from it."""

import io
import json
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.save_util import load_from_zip_file

from dro_edl_gym.rl.lagrangian import Lagrangian
from dro_edl_gym.rl.training_log import Round
from dro_edl_perception import InputError

FORMAT_VERSION = 1
_METADATA, _REPLAY = "dro_edl_training.json", "dro_edl_replay.npz"
_LAGRANGIAN = "dro_edl_lagrangian.bin"
_BUFFERS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def save(
    path: Path,
    model: PPO | SAC,
    identity: Mapping[str, Any],
    rounds: Sequence[Round],
    lagrangian: Lagrangian | None,
    *,
    resumable: bool,
) -> None:
    """Write a checkpoint. `identity` stands for the run's options and inputs.

    `resumable` adds SAC's replay buffer, or the `lagrangian`'s critic and multiplier.
    """
    content = io.BytesIO()
    # SB3 makes these anew on loading. Saved, the schedule would be code with this machine's paths,
    # and the buffer's class would pass for a user's own, with a warning.
    model.save(content, exclude=["lr_schedule", "replay_buffer_class", "replay_buffer_kwargs"])
    metadata = {"format_version": FORMAT_VERSION, **identity, "steps": model.num_timesteps}
    with zipfile.ZipFile(content, "a") as archive:
        archive.writestr(_METADATA, json.dumps({**metadata, "rounds": rounds}, indent=1))
        if resumable and lagrangian:
            with archive.open(_LAGRANGIAN, "w") as member:
                torch.save(lagrangian.state_dict(), member)
        if resumable and isinstance(model, SAC) and (replay := model.replay_buffer):
            filled = {name: getattr(replay, name)[: replay.size()] for name in _BUFFERS}
            with archive.open(_REPLAY, "w", force_zip64=True) as member:
                np.savez(member, place=[replay.pos, replay.full], **filled)
    # An interruption while writing must leave the last checkpoint whole.
    unfinished = path.with_name(path.name + ".part")
    unfinished.write_bytes(content.getbuffer())
    unfinished.replace(path)


def load(
    path: Path, model: PPO | SAC, identity: Mapping[str, Any], lagrangian: Lagrangian | None
) -> list[Round]:
    """Put the saved state into `model` if it is this run's, and return the rounds so far."""
    try:
        with zipfile.ZipFile(path) as archive:
            if _METADATA not in archive.namelist():
                raise InputError(f"{path}: `train policy` did not write this. Give another --out.")
            metadata = json.loads(archive.read(_METADATA))
            _refuse_another_run(path, metadata, identity)
            _restore(model, path, archive)
            if lagrangian:
                content = io.BytesIO(archive.read(_LAGRANGIAN))
                lagrangian.load_state_dict(torch.load(content, weights_only=True))
        model.num_timesteps = int(metadata["steps"])
        return [Round(*row) for row in metadata["rounds"]]
    except InputError:
        raise
    except Exception as error:  # What is raised depends on where the damage is.
        raise InputError(
            f"{path}: this checkpoint is damaged. Delete it and progress.csv to start afresh."
        ) from error


def _refuse_another_run(
    path: Path, metadata: Mapping[str, Any], identity: Mapping[str, Any]
) -> None:
    if metadata["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version is {metadata['format_version']}, not {FORMAT_VERSION}. Resume "
            "with the release that wrote it, or give another --out."
        )
    if metadata["command"] != identity["command"]:
        raise InputError(
            f"{path}: this is a run with other options. Give another --out, or resume with: "
            f"{metadata['command']}"
        )
    if any(metadata[key] != value for key, value in identity.items()):
        raise InputError(
            f"{path}: a scenario file or a perception model has changed since this run began. "
            "Put it back, or give another --out."
        )


def _restore(model: PPO | SAC, path: Path, archive: zipfile.ZipFile) -> None:
    # Tensors and arrays only: resuming unpickles nothing.
    _, parameters, variables = load_from_zip_file(path, load_data=False, device="cpu")
    model.set_parameters(parameters, device="cpu")
    for name, tensor in (variables or {}).items():
        getattr(model, name).data = tensor.data
    if isinstance(model, SAC) and (replay := model.replay_buffer):
        with np.load(io.BytesIO(archive.read(_REPLAY))) as saved:
            replay.pos, replay.full = int(saved["place"][0]), bool(saved["place"][1])
            for name in _BUFFERS:
                getattr(replay, name)[: replay.size()] = saved[name]
