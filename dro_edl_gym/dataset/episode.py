"""From one driven episode to a sequence of labelled frames on disk."""

import cmath
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import gymnasium as gym

from dro_edl_controllers import Controller, Diagnostics
from dro_edl_gym.dataset.recording import frame_labels
from dro_edl_gym.evaluation.episode import run_episode
from dro_edl_gym.world.scene import EgoState, Snapshot
from dro_edl_perception.kitti import write_frame
from dro_edl_perception.kitti.sequence import append_moment


class _FrameLimitError(Exception):
    """The last frame that was asked for is written."""


def record_episode(
    env: gym.Env[Any, Any],
    controller: Controller,
    out: Path,
    *,
    seed: int,
    frames: int | None,
    on_frame: Callable[[], None],
) -> tuple[int, str | None]:
    """Write a frame for each step into a new or empty folder, with its time and its pose.

    Returns their number, and the outcome unless `frames` were written first.
    """
    snapshot: Callable[[], Snapshot] = env.get_wrapper_attr("snapshot")
    written, origin, heading = 0, 0j, 0.0

    def on_step(obs: Mapping[str, Any], diagnostics: Diagnostics | None) -> None:
        nonlocal written, origin, heading
        if written == frames:
            raise _FrameLimitError
        now = snapshot()
        ego = EgoState(*now.ego[:3], now.speed, float(obs["steering"][0]), False)
        if not written:
            origin, heading = complex(ego.x, ego.y), ego.heading
        labels = frame_labels(now.actors, ego, now.scene.lidar, now.frame)
        write_frame(out, f"{written:06d}", now.frame, labels)
        place = (complex(ego.x, ego.y) - origin) * cmath.rect(1, -heading)
        pose = place.real, place.imag, ego.heading - heading
        append_moment(out, now.time, pose, now.frame.calibration)
        written += 1
        on_frame()

    outcome = None
    with suppress(_FrameLimitError):
        outcome = run_episode(env, controller, seed, watch=on_step).outcome
    return written, outcome
