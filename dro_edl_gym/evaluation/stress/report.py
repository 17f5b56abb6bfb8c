"""The files of a suite's report: the page, the tables and the figures."""

import re
from collections.abc import Iterator, Sequence
from importlib.resources import files
from pathlib import Path

from dro_edl_gym.evaluation.reporting import export
from dro_edl_gym.evaluation.reporting.comparison import compare
from dro_edl_gym.evaluation.reporting.export import MARK
from dro_edl_gym.evaluation.reporting.formats import latex, markdown
from dro_edl_gym.evaluation.reporting.page import page
from dro_edl_gym.evaluation.reporting.sweep_plots import draw_sweeps
from dro_edl_gym.evaluation.reporting.tables import (
    margins_table,
    perception_table,
    results_table,
    sweep_tables,
)
from dro_edl_gym.evaluation.reporting.trajectories import close_up
from dro_edl_gym.evaluation.storage.files import REPORT, encoded, replace
from dro_edl_gym.evaluation.storage.results import Results
from dro_edl_gym.evaluation.stress import tables
from dro_edl_gym.evaluation.stress.plots import draw_suite
from dro_edl_gym.evaluation.stress.standings import find_standings, is_suite


def write_suite_page(results: Results, folder: Path) -> None:
    """report.html alone, as `stress` leaves it."""
    replace(folder / REPORT, next(_suite_files(results, None, ["svg"]))[1])


def export_any(
    folders: Sequence[Path], out: Path | None, reference: str | None
) -> tuple[Results, Path]:
    """As `export`, but runs of a suite get the suite's report."""

    def make(
        results: Results, reference: str | None, kinds: Sequence[str]
    ) -> Iterator[tuple[str, bytes]]:
        chosen = _suite_files if is_suite(results) else export.report_files
        return chosen(results, reference, kinds)

    return export.export(folders, out, reference, make)


def _suite_files(
    results: Results, reference: str | None, kinds: Sequence[str]
) -> Iterator[tuple[str, bytes]]:
    """The page comes first."""
    standings, driven = find_standings(results, reference), compare(results)
    ranking, sweeps = tables.ranking_table(standings), tables.sweeps_table(standings)
    families = {each.env: tables.family_table(each) for each in standings}
    further = {
        **{f"table-sweep-{n}.tex": each for n, each in enumerate(sweep_tables(driven), start=1)},
        "table-paired.tex": tables.against_reference(standings),
        "table-results.tex": tables.of_the_ranked(standings, results_table),
        "table-margins.tex": tables.of_the_ranked(standings, margins_table),
        "table-perception.tex": tables.of_the_ranked(standings, perception_table),
    }
    plots = {each.env: draw_suite(each, kinds, MARK) for each in standings}
    swept = draw_sweeps(driven, kinds, MARK)
    text = page(
        results,
        driven,
        [table for table in further.values() if table.sections],
        swept,
        MARK,
        files("dro_edl_gym.evaluation.stress").joinpath("suite.html.jinja").read_text("utf-8"),
        standings=standings,
        ranking=ranking,
        sweeps=sweeps,
        families=families,
        suite_plots=plots,
        close_up=close_up,
        provenance_line=tables.provenance_line,
    )
    yield REPORT, encoded(text)
    named = {
        "table.tex": ranking,
        **{f"table-families-{n}.tex": each for n, each in enumerate(families.values(), start=1)},
        "table-sweeps.tex": sweeps,
        **further,
    }
    filled = [table for table in named.values() if table.sections]
    yield "table.md", encoded(f"<!-- {MARK} -->\n\n{markdown(filled)}")
    for name, table in named.items():
        yield name, encoded(f"% {MARK}\n{latex(table)}")
    drawn = {env: [*each.severity, *each.pace] for env, each in plots.items()} | swept
    for number, (env, group) in enumerate(drawn.items(), start=1):
        for plot in group:
            name = f"{number}-{_slug(env.lower().removeprefix('droedl'))}-{_slug(plot.name)}"
            yield f"figures/{name}.pdf", plot.files["pdf"]


def _slug(text: str) -> str:
    return "-".join(re.findall(r"[a-z0-9]+", text.lower()))[:60]
