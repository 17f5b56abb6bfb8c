"""An SB3 .zip that also tells how it was trained, and so lets training go on."""

import io
import json
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.save_util import load_from_zip_file

from dro_edl_gym.rl.training_log import Round
from dro_edl_perception import InputError

FORMAT_VERSION = 1
_RECORD, _REPLAY = "dro_edl_training.json", "dro_edl_replay.npz"
_BUFFERS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def save(
    path: Path,
    model: PPO | SAC,
    identity: Mapping[str, Any],
    rounds: Sequence[Round],
    *,
    to_go_on: bool,
) -> None:
    """`identity` stands for the run's options and inputs. `to_go_on` adds SAC's replay buffer."""
    content = io.BytesIO()
    # SB3 makes these anew on loading. Saved, the schedule would be code with this machine's paths,
    # and the buffer's class would pass for a user's own, with a warning.
    model.save(content, exclude=["lr_schedule", "replay_buffer_class", "replay_buffer_kwargs"])
    record = {"format_version": FORMAT_VERSION, **identity, "steps": model.num_timesteps}
    with zipfile.ZipFile(content, "a") as archive:
        archive.writestr(_RECORD, json.dumps({**record, "rounds": rounds}, indent=1))
        if to_go_on and isinstance(model, SAC) and (replay := model.replay_buffer):
            filled = {name: getattr(replay, name)[: replay.size()] for name in _BUFFERS}
            with archive.open(_REPLAY, "w", force_zip64=True) as member:
                np.savez(member, place=[replay.pos, replay.full], **filled)
    # An interruption while writing must leave the last checkpoint whole.
    draft = path.with_name(path.name + ".part")
    draft.write_bytes(content.getbuffer())
    draft.replace(path)


def load(path: Path, model: PPO | SAC, identity: Mapping[str, Any]) -> list[Round]:
    """Put the saved state into `model` if it is this run's, and return the rounds so far."""
    try:
        with zipfile.ZipFile(path) as archive:
            if _RECORD not in archive.namelist():
                raise InputError(f"{path}: `train policy` did not write this. Give another --out.")
            record = json.loads(archive.read(_RECORD))
            _refuse_another_run(path, record, identity)
            _restore(model, path, archive)
        model.num_timesteps = int(record["steps"])
        return [Round(*row) for row in record["rounds"]]
    except InputError:
        raise
    except Exception as error:  # What is raised depends on where the damage is.
        raise InputError(
            f"{path}: this checkpoint is damaged. Delete it and progress.csv to start afresh."
        ) from error


def _refuse_another_run(path: Path, record: Mapping[str, Any], identity: Mapping[str, Any]) -> None:
    if record["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version is {record['format_version']}, not {FORMAT_VERSION}. Go on "
            "with the release that wrote it, or give another --out."
        )
    if record["command"] != identity["command"]:
        raise InputError(
            f"{path}: this is a run with other options. Give another --out, or go on with: "
            f"{record['command']}"
        )
    if any(record[key] != value for key, value in identity.items()):
        raise InputError(
            f"{path}: a scenario file or a perception model has changed since this run began. "
            "Put it back, or give another --out."
        )


def _restore(model: PPO | SAC, path: Path, archive: zipfile.ZipFile) -> None:
    # Tensors and arrays only: going on unpickles nothing.
    _, parameters, variables = load_from_zip_file(path, load_data=False, device="cpu")
    model.set_parameters(parameters, device="cpu")
    for name, tensor in (variables or {}).items():
        getattr(model, name).data = tensor.data
    if isinstance(model, SAC) and (replay := model.replay_buffer):
        with np.load(io.BytesIO(archive.read(_REPLAY))) as saved:
            replay.pos, replay.full = int(saved["place"][0]), bool(saved["place"][1])
            for name in _BUFFERS:
                getattr(replay, name)[: replay.size()] = saved[name]
