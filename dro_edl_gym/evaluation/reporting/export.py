"""Writes the report's files."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from dro_edl_gym.evaluation.paired import differences
from dro_edl_gym.evaluation.reporting.comparison import compare
from dro_edl_gym.evaluation.reporting.formats import latex, markdown
from dro_edl_gym.evaluation.reporting.page import page
from dro_edl_gym.evaluation.reporting.plots import draw
from dro_edl_gym.evaluation.reporting.sweep_plots import draw_sweeps
from dro_edl_gym.evaluation.reporting.tables import (
    margins_table,
    paired_table,
    perception_table,
    results_table,
    sweep_tables,
)
from dro_edl_gym.evaluation.storage.files import REPORT, encoded, replace
from dro_edl_gym.evaluation.storage.results import Results, find_run_folder, read_results
from dro_edl_gym.evaluation.storage.run_folder import fresh_folder
from dro_edl_perception import InputError

MARK = "Written by dro-edl report"
"""In every file, so that we never replace one of the user's own."""
Files = Callable[[Results, str | None, Sequence[str]], Iterator[tuple[str, bytes]]]
"""Makes a report's files, as `report_files` does."""


def write_page(results: Results, folder: Path) -> None:
    """report.html alone, as `bench` leaves it."""
    replace(folder / REPORT, next(report_files(results, None, ["svg"]))[1])


def export(
    folders: Sequence[Path], out: Path | None, reference: str | None, make: Files | None = None
) -> tuple[Results, Path]:
    """The page, the tables and the figures. One run's go into its own folder by default."""
    results = read_results(folders)
    if results.episodes.empty:
        raise InputError(f"{folders[0]}: no episode has finished yet. Run dro-edl bench first.")
    files = dict((make or report_files)(results, reference, ["svg", "pdf"]))
    if out is None:
        out = find_run_folder(folders[0]) if len(folders) == 1 else fresh_folder("report_")
    for path in (out / name for name in files):
        if path.is_dir() or (path.exists() and MARK.encode() not in path.read_bytes()):
            raise InputError(
                f"{path}: dro-edl did not write this. Move it, or give --out another folder."
            )
    try:
        (out / "figures").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{out}: {error.strerror}. Give --out a folder that you can write to."
        ) from error
    for name, content in files.items():
        replace(out / name, content)
    return results, out


def report_files(
    results: Results, reference: str | None, kinds: Sequence[str]
) -> Iterator[tuple[str, bytes]]:
    """The page comes first."""
    comparison = compare(results)
    paired = paired_table(differences(results.episodes, reference))
    tables = {
        **{
            f"table-sweep-{n}.tex": each for n, each in enumerate(sweep_tables(comparison), start=1)
        },
        "table.tex": results_table(comparison),
        "table-paired.tex": paired,
        "table-margins.tex": margins_table(comparison),
        "table-perception.tex": perception_table(comparison),
    }
    filled = [table for table in tables.values() if table.sections]
    plots, swept = draw(comparison, kinds, MARK), draw_sweeps(comparison, kinds, MARK)
    yield REPORT, encoded(page(results, comparison, filled, swept | plots, MARK))
    yield "table.md", encoded(f"<!-- {MARK} -->\n\n{markdown(filled)}")
    for name, table in tables.items():
        yield name, encoded(f"% {MARK}\n{latex(table)}")
    for number, (env, drawn) in enumerate((plots | swept).items(), start=1):
        stem = "-".join(re.findall(r"[a-z0-9]+", env.lower().removeprefix("droedl")))[:60]
        for plot in drawn:
            yield f"figures/{number}-{stem}-{plot.name}.pdf", plot.files["pdf"]
