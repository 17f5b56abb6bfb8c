"""`dro-edl stress`."""

import textwrap
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dro_edl_gym.cli.bench import conclude
from dro_edl_gym.cli.terminal import print_sections
from dro_edl_gym.evaluation.benchmark import EPISODE_TIMEOUT
from dro_edl_gym.evaluation.stress.suite import FIRST_SEED, STRESS
from dro_edl_gym.evaluation.text import printable
from dro_edl_perception import InputError

if TYPE_CHECKING:
    from dro_edl_gym.evaluation.reporting.tables import Table
    from dro_edl_gym.evaluation.storage.results import Results

_CONTROLLER = "dro-edl-mpc"
_AS_BENCH = "As for bench."


def stress(
    controllers: Annotated[
        list[str] | None,
        typer.Option(
            "--controller",
            "-c",
            help="One to drive, as for bench. Repeat it for more. The other built-in ones are "
            "compared from the rows that the package ships.",
            show_default=_CONTROLLER,
        ),
    ] = None,
    envs: Annotated[
        list[str] | None,
        typer.Option(
            "--env",
            "-e",
            help=f"A suite, such as {STRESS},scenario=mine.toml. Repeat it for more.",
            show_default=STRESS,
        ),
    ] = None,
    full: Annotated[
        bool,
        typer.Option(
            "--full",
            help="Drive every case, going on from a quick run. The quick size has each family, "
            "and each condition at each severity, at least once.",
        ),
    ] = False,
    episodes: Annotated[
        int | None, typer.Option(help="For each controller, in place of either size.")
    ] = None,
    seed: Annotated[
        int, typer.Option(help="The first episode's; the others count up.")
    ] = FIRST_SEED,
    sweep: Annotated[
        list[str] | None, typer.Option(metavar="KEY=V1,V2,...", help=_AS_BENCH)
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            help="The run folder. The same command resumes a run that did not finish.",
            show_default="one under runs/",
        ),
    ] = None,
    workers: Annotated[int | None, typer.Option(help=_AS_BENCH)] = None,
    servers: Annotated[
        list[str] | None, typer.Option("--server", metavar="HOST:PORT", help=_AS_BENCH)
    ] = None,
    cluster: Annotated[str | None, typer.Option(metavar="ADDRESS", help=_AS_BENCH)] = None,
    episode_timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help=_AS_BENCH)
    ] = EPISODE_TIMEOUT,
    retry_errors: Annotated[bool, typer.Option("--retry-errors", help=_AS_BENCH)] = False,
) -> None:
    """Rank controllers on a suite of scenes in which perception goes wrong."""
    from dro_edl_gym.evaluation.stress.run import run_stress

    if sweep and len(sweep) > 1:
        raise InputError("--sweep: it is given twice. Keep one, and vary the other option with -c.")
    run = run_stress(
        envs or [STRESS],
        controllers or [_CONTROLLER],
        full=full,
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
    print_ranking(run.results)
    conclude(run)


def print_ranking(results: "Results", reference: str | None = None) -> None:
    """Print a suite's ranking on standard output, and the sweeps that were driven here."""
    from dro_edl_gym.evaluation.stress import tables
    from dro_edl_gym.evaluation.stress.standings import find_standings

    standings = find_standings(results, reference)
    for each in standings:
        _print_table(tables.ranking_table([each]), each.shipped)
        if set(each.episodes["controller"]) - each.ranked - set(each.shipped):
            _print_table(tables.sweeps_table([each]), each.shipped)
        if each.shipped:
            print(_wrapped(tables.provenance_line(each)))
        for text, command in each.left_out:
            print(_wrapped(f"{text} This drives them:"), f"  {command}", sep="\n")
        print()
    if standings:
        print(_wrapped(tables.RANKING_NOTE))


def _wrapped(text: str) -> str:
    return textwrap.fill(printable(text), 80, break_on_hyphens=False)


def _print_table(table: "Table", shipped: Collection[str]) -> None:
    """A star stands for the last column, and remarks go below, to fit 80 columns."""
    headings = [table.subject, *(" ".join(heading).strip() for heading in table.headings[:-1])]
    for title, rows in table.sections.items():
        print(printable(title))
        notes = [
            f"{row.controller}: {row.remark}"
            for row in rows
            if row.remark
            and (row.controller not in shipped or any(cell.detail for cell in row.cells))
        ]
        if any(row.controller in shipped for row in rows):
            notes.insert(0, "* Shipped rows. The others were driven here.")
        texts = [
            [row.controller + " *" * (row.controller in shipped), *(c.text for c in row.cells[:-1])]
            for row in rows
        ]
        print_sections(headings, [texts], notes)
