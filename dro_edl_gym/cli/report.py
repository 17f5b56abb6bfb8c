"""`dro-edl report`."""

from pathlib import Path
from typing import Annotated

import typer

from dro_edl_gym.cli.stress import print_ranking
from dro_edl_gym.cli.terminal import print_results
from dro_edl_gym.evaluation.storage.files import REPORT
from dro_edl_gym.evaluation.text import printable


def report(
    folders: Annotated[
        list[Path], typer.Argument(help="Run folders, as bench or stress writes them.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            help="The folder to write to.",
            show_default="the run's own; for several, a new one under runs/",
        ),
    ] = None,
    reference: Annotated[
        str | None,
        typer.Option(
            help="The controller that the others are tested against.",
            show_default="your own, else dro-edl-mpc",
        ),
    ] = None,
) -> None:
    """Rebuild the report of one or more runs, with Markdown and LaTeX tables and PDF figures."""
    from dro_edl_gym.evaluation.stress.report import export_any
    from dro_edl_gym.evaluation.stress.standings import is_suite

    results, folder = export_any(folders, out, reference)
    if is_suite(results):
        print_ranking(results, reference)
    else:
        print_results(results)
    print(printable(f"Report: {folder / REPORT}"))
    print(printable(f"Tables: {folder / 'table.md'}, {folder / 'table.tex'}"))
    print(printable(f"Figures: {folder / 'figures'}"))
