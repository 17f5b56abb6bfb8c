"""`dro-edl run`."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, BinaryIO

import typer
from threadpoolctl import threadpool_limits

from dro_edl_gym.cli.errors import episode_errors
from dro_edl_gym.cli.options import Every, Gif, OneController
from dro_edl_gym.cli.output import gif_path
from dro_edl_gym.cli.terminal import progress_bar
from dro_edl_gym.evaluation.config import RunConfig
from dro_edl_gym.evaluation.episode import Episode, run_episode
from dro_edl_gym.evaluation.hints import keepout_hint
from dro_edl_gym.evaluation.recording import GifRecorder
from dro_edl_gym.evaluation.runner.worker import ready_controller, ready_env
from dro_edl_gym.evaluation.storage.files import replacing
from dro_edl_gym.evaluation.text import printable
from dro_edl_perception import InputError


def run(
    env_spec: Annotated[
        str, typer.Option("--env", "-e", help="ID or ID,key=value,...")
    ] = "DroEdl-Uncertain-v0",
    controller_spec: OneController = "dro-edl-mpc",
    seed: Annotated[
        int, typer.Option(help="The same seed gives the same episode as in bench.")
    ] = 0,
    out: Gif = None,
    every: Every = 1,
) -> None:
    """Drive one episode, and save it as a GIF with the controller's plan and keep-outs."""
    config = RunConfig(envs=(env_spec,), controllers=(controller_spec,), seed=seed, episodes=1)
    (pair,) = config.pairs
    out = gif_path(out, "episode")
    with ready_env(pair) as env, progress_bar() as progress:
        controller = ready_controller(pair, seed, env)
        bar = progress.add_task("Frames", total=None)
        # As in bench's workers: the number of threads can change a sum's last digits.
        with threadpool_limits(1), _replacing(out) as file:
            recorder = GifRecorder(env, file, every, on_frame=lambda: progress.advance(bar))
            with episode_errors(env_spec, controller_spec, seed):
                episode = run_episode(env, controller, seed, watch=recorder)
            recorder.finish()
    print(printable(_summary_line(episode)))
    if hint := keepout_hint(env_spec, controller_spec, [episode.shut_by]):
        print(hint)
    print(f"Recording: {printable(str(out))}")


def _summary_line(episode: Episode) -> str:
    gap = f", least gap {episode.min_gap:.2f} m" if math.isfinite(episode.min_gap) else ""
    why = f"Held by: {episode.held_by}." if episode.held_by else episode.message
    if episode.outcome == "collision":
        fault = "at fault" if episode.at_fault else "not at fault"
        why = f"Impact at {episode.impact_speed:.1f} m/s, {fault}."
    return (
        f"{episode.outcome} after {episode.steps} steps{gap}, cost {episode.tracking_cost:.0f}. "
        f"{why}"
    ).strip()


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context(replacing(path))
        except OSError as error:
            cause = "its folder is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(
                f"{path}: {cause}. Give --out a place that you can write to."
            ) from error
        yield file
