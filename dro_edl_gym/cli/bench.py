"""`dro-edl bench`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dro_edl_gym.cli.errors import FAILED, INTERRUPTED, complain
from dro_edl_gym.cli.terminal import print_results
from dro_edl_gym.evaluation.benchmark import EPISODE_TIMEOUT, EPISODES, run_bench
from dro_edl_gym.evaluation.runner.resources import DEFAULT_WORKERS
from dro_edl_gym.evaluation.storage.files import ERRORS, REPORT
from dro_edl_gym.evaluation.text import printable
from dro_edl_perception import InputError

if TYPE_CHECKING:
    from dro_edl_gym.evaluation.runner.run import FinishedRun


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
            help="NAME, file.py:Class, package.module:Class or a saved policy, then "
            ",key=value,... name=LABEL labels its rows. Repeat it for more.",
            show_default="the paper's five and ppo",
        ),
    ] = None,
    episodes: Annotated[int, typer.Option(help="For each environment and controller.")] = EPISODES,
    seed: Annotated[int, typer.Option(help="The first episode's; the others count up.")] = 0,
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=V1,V2,...",
            help="Run once for each value of a controller's option or the environment's keyword, "
            "as in eta=0.5,0.9 or fog=200,50.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            help="The run folder. The same command resumes a run that did not finish.",
            show_default="one under runs/",
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(help="Processes.", show_default=f"one a core, at most {DEFAULT_WORKERS}"),
    ] = None,
    servers: Annotated[
        list[str] | None,
        typer.Option(
            "--server",
            metavar="HOST:PORT",
            help="Drive on this CARLA server. Repeat it for more, one worker each.",
        ),
    ] = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    episode_timeout: Annotated[
        float,
        typer.Option(metavar="SECONDS", help="An episode that takes longer becomes an error row."),
    ] = EPISODE_TIMEOUT,
    retry_errors: Annotated[
        bool, typer.Option("--retry-errors", help="On resuming, drive the error rows again.")
    ] = False,
) -> None:
    """Compare controllers on the same episodes, and write a report."""
    if sweep and len(sweep) > 1:
        raise InputError("--sweep: it is given twice. Keep one, and vary the other option with -c.")
    run = run_bench(
        envs or None,
        controllers or None,
        episodes=episodes,
        seed=seed,
        sweep=sweep[0] if sweep else None,
        out=out,
        workers=workers,
        servers=servers or (),
        cluster=cluster,
        episode_timeout=episode_timeout,
        retry_errors=retry_errors,
    )
    print_results(run.results)
    conclude(run)


def conclude(run: "FinishedRun") -> None:
    """Name the report, and exit with a code if the run stopped early or every episode failed."""
    print(f"Report: {printable(str(run.folder / REPORT))}")
    if run.cause:
        complain(run.stop_message())
        raise typer.Exit(INTERRUPTED if isinstance(run.cause, KeyboardInterrupt) else FAILED)
    if (run.results.episodes["outcome"] == "error").all():
        complain(f"{run.folder}: every episode failed. See {run.folder / ERRORS}")
        raise typer.Exit(FAILED)
