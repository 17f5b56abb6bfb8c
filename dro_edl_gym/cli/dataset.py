"""`dro-edl dataset`: record labelled sensor data."""

import shlex
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer


def dataset(
    out: Annotated[Path, typer.Option(help="A new or empty folder.")],
    frames: Annotated[int, typer.Option(min=1, max=1_000_000, help="One for each scene.")] = 1000,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Decides the scenes.")] = 0,
    backend: Annotated[str, typer.Option(help="The simulator.")] = "embedded",
    scenario: Annotated[
        Path | None, typer.Option(help="A scenario file to draw from, in place of varied scenes.")
    ] = None,
) -> None:
    """Record camera images, LiDAR scans and labels into a KITTI-format folder."""
    from threadpoolctl import threadpool_limits

    from dro_edl_controllers import Task
    from dro_edl_gym.backends import make_backend
    from dro_edl_gym.dataset import record, varied_scene
    from dro_edl_gym.dataset.progress import track
    from dro_edl_gym.dataset.recording import COMMAND_FILE
    from dro_edl_gym.evaluation.text import printable
    from dro_edl_gym.scenario import load_scenario

    draw = load_scenario(scenario).draw if scenario else varied_scene
    with closing(make_backend(backend, Task())) as simulator, threadpool_limits(1):
        recording = record(simulator, draw, out, frames=frames, seed=seed)
        objects = sum(map(len, track(recording, "Recording", frames)))

    command = ["dro-edl", "dataset", "--backend", backend]
    command += ["--scenario", scenario.as_posix()] if scenario else []
    command += ["--frames", str(frames), "--seed", str(seed), "--out", out.as_posix()]
    (out / COMMAND_FILE).write_text(printable(shlex.join(command)) + "\n", encoding="utf-8")
    print(printable(f"Recorded {objects:,} objects in {frames:,} frames: {out}"))
