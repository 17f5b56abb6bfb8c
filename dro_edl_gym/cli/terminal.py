"""Tables and progress in the terminal. Names go in as `Text`, which rich never reads as markup."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dro_edl_gym.evaluation.progress import progress_bar
from dro_edl_gym.evaluation.text import printable

if TYPE_CHECKING:
    from dro_edl_gym.evaluation.reporting.tables import Row
    from dro_edl_gym.evaluation.storage.results import Results
    from dro_edl_gym.evaluation.summary import Summary

__all__ = ["print_names", "print_results", "print_sections", "progress_bar"]

_UNLIMITED = 10_000  # [columns]
_NARROW = 110  # [columns]
_SHORT = {"Interventions": "Interv.", "driven": "", "successful": ""}  # The names need the room.


def print_results(results: "Results") -> None:
    """Print the results table of `dro-edl bench` on standard output, one part for each environment.

    Args:
        results: The content of one or more run folders.
    """
    from dro_edl_gym.evaluation.reporting import tables
    from dro_edl_gym.evaluation.reporting.comparison import compare

    console, comparison = _console(), compare(results)
    main, perception = tables.results_table(comparison), tables.perception_table(comparison)
    for env, rows in main.sections.items():
        console.print(Text(printable(env), style="bold"))
        _print_rows(console, main.headings, rows)
        for row, entry in zip(rows, comparison[env], strict=True):
            for line in filter(None, (_collisions(entry.summary), row.remark, row.hint)):
                console.print(Text(f"  {printable(row.controller)}: {line}", style="yellow"))
        console.print()
        if env in perception.sections:
            _print_rows(console, perception.headings, perception.sections[env])
            console.print()
    sweeps = tables.sweep_tables(comparison)
    for sweep in sweeps:
        for env, rows in sweep.sections.items():
            console.print(Text(printable(f"{sweep.title}: {env}"), style="bold"))
            _print_rows(console, sweep.headings, rows)
            console.print()
    for table in (main, perception, *sweeps[:1]):
        if table.sections:
            console.print(Text(table.note, style="dim"), width=80)


def print_sections(
    headings: Sequence[str], sections: Sequence[Sequence[Sequence[str]]], notes: Sequence[str]
) -> None:
    """Print a table of numbers on standard output, with notes below it.

    Args:
        headings: One for each column.
        sections: Groups of rows. A row is its name, then a text for each other column.
        notes: Paragraphs, which are wrapped at 80 columns.
    """
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    table.add_column(headings[0], overflow="fold")
    for heading in headings[1:]:
        table.add_column(heading, justify="right", no_wrap=True)
    for rows in sections:
        for row in rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        table.add_section()
    console = _console()
    console.print(table)
    console.print()
    for note in notes:
        console.print(Text(printable(note), style="dim"), width=80)


def print_names(title: str, descriptions: dict[str, str]) -> None:
    """Print a list of names with their descriptions on standard output, as `dro-edl list` does.

    Args:
        title: The line above the list.
        descriptions: A line for each name.
    """
    table = Table(box=None, show_header=False, padding=(0, 0, 0, 2))
    table.add_column(style="cyan", no_wrap=True)
    table.add_column(overflow="fold")
    for name, description in descriptions.items():
        table.add_row(Text(printable(name)), Text(printable(description)))
    console = _console()
    console.print(Text(title, style="bold"))
    console.print(table)
    console.print()


def _print_rows(console: Console, headings: Sequence[tuple[str, str]], rows: "list[Row]") -> None:
    padding = (0, int(console.width >= _NARROW), 0, 0)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=padding)
    table.add_column("Controller", overflow="fold")
    for heading in headings:
        text = Text("\n".join(_SHORT.get(part, part) for part in heading))
        table.add_column(text, justify="right", no_wrap=True)
    for row in rows:
        cells = (Text(f"{cell.text}\n{cell.detail}".strip()) for cell in row.cells)
        table.add_row(Text(printable(row.controller)), *cells)
    console.print(table)


def _collisions(summary: "Summary") -> str:
    """Empty without any, or in a run that did not record them."""
    if summary.at_fault is None or summary.impact_speed is None:
        return ""
    samples = summary.samples or {}
    at_fault = round(summary.at_fault.value * samples["at_fault"])
    return (
        f"at fault in {at_fault} of {samples['impact_speed']} collisions, "
        f"mean impact speed {summary.impact_speed:.1f} m/s"
    )


def _console() -> Console:
    """A file or a pipe has no width, so there no name is folded."""
    console = Console()
    return console if console.is_terminal else Console(width=_UNLIMITED)
