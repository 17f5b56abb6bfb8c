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
    from dro_edl_gym.evaluation.storage.results import Results

__all__ = ["print_names", "print_results", "print_sections", "progress_bar"]

_UNLIMITED = 10_000  # [columns]


def print_results(results: "Results") -> None:
    """Print the results table of `dro-edl bench` on standard output, one part for each environment.

    Args:
        results: The content of one or more run folders.
    """
    from dro_edl_gym.evaluation.reporting.comparison import compare
    from dro_edl_gym.evaluation.reporting.tables import results_table

    console, content = _console(), results_table(compare(results))
    for env, rows in content.sections.items():
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        table.add_column("Controller", overflow="fold")
        for name, unit in content.headings:
            short = "Interv." if name == "Interventions" else name  # The names need the room.
            table.add_column(f"{short}\n{unit}", justify="right", no_wrap=True)
        for row in rows:
            table.add_row(Text(printable(row.controller)), *(Text(cell.text) for cell in row.cells))
        console.print(Text(printable(env), style="bold"))
        console.print(table)
        for row in rows:
            if row.remark:
                console.print(Text(f"  {printable(row.controller)}: {row.remark}", style="yellow"))
            if row.hint:
                hint = f"  {printable(row.controller)}: {row.hint}"
                console.print(Text(hint, style="yellow"))
        console.print()
    if content.sections:
        console.print(Text(content.note, style="dim"), width=80)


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


def _console() -> Console:
    """A file or a pipe has no width, so there no name is folded."""
    console = Console()
    return console if console.is_terminal else Console(width=_UNLIMITED)
