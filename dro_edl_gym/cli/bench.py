"""`dro-edl bench`."""

from pathlib import Path
from typing import Annotated

import typer

import dro_edl_controllers
from dro_edl_gym.cli.errors import INTERRUPTED, complain
from dro_edl_gym.cli.terminal import print_results, progress_bar
from dro_edl_gym.evaluation.bench import carry_out, prepare
from dro_edl_gym.evaluation.folder import ERRORS, REPORT
from dro_edl_gym.evaluation.pool import available_cores
from dro_edl_gym.evaluation.settings import Settings
from dro_edl_gym.evaluation.table import table
from dro_edl_gym.evaluation.text import printable
from dro_edl_gym.evaluation.worker import Result

_PAPER_ENVS = ("DroEdl-Confident-v0", "DroEdl-Uncertain-v0")
_DEFAULT_WORKERS = 8  # More are seldom worth their memory and start-up unless asked for.


def bench(
    envs: Annotated[
        list[str] | None,
        typer.Option(
            "--env",
            "-e",
            help="ID or ID,key=value,... Repeat it for more.",
            show_default="Confident and Uncertain",
        ),
    ] = None,
    controllers: Annotated[
        list[str] | None,
        typer.Option(
            "--controller",
            "-c",
            help="NAME, file.py:Class or package.module:Class, then ,key=value,... Repeat it "
            "for more.",
            show_default="all built-in",
        ),
    ] = None,
    episodes: Annotated[int, typer.Option(help="For each environment and controller.")] = 20,
    seed: Annotated[int, typer.Option(help="The first episode's; the others count up.")] = 0,
    workers: Annotated[
        int | None,
        typer.Option(help="Processes.", show_default=f"one a core, at most {_DEFAULT_WORKERS}"),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The run folder.", show_default="a new one under runs/")
    ] = None,
) -> None:
    """Compare controllers on the same episodes, and write a report."""
    settings = Settings(
        envs=tuple(envs or _PAPER_ENVS),
        controllers=tuple(controllers or dro_edl_controllers.BUILT_IN),
        seed=seed,
        episodes=episodes,
    )
    if workers is None:
        workers = min(available_cores(), _DEFAULT_WORKERS)
    with progress_bar() as progress:
        bar = progress.add_task("Checking", total=len(settings.pairs) * episodes)
        run, folder = prepare(settings, workers, out)
        progress.reset(bar, description="Episodes")
        failing = set()

        def on_result(result: Result) -> None:
            progress.advance(bar)
            # At once, so that nobody waits for a run in which every episode fails.
            if result.episode.outcome == "error" and result.pair not in failing:
                failing.add(result.pair)
                complain(
                    f"{result.pair.controller.text} in {result.pair.env.text}, seed "
                    f"{result.episode.seed}: {result.episode.message}. See {folder.path / ERRORS}"
                )

        carry_out(run, folder, on_result)
    print_results(table(run))
    print(f"Report: {printable(str(folder.path / REPORT))}")
    if run.finished < run.planned:
        complain(f"Interrupted. {folder.path} holds {run.finished} of {run.planned} episodes.")
        raise typer.Exit(INTERRUPTED)
