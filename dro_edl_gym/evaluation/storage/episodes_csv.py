"""episodes.csv. Columns are found by name, so a release may add some, and so may the user."""

import csv
import io
import math
from array import array
from collections.abc import Callable, Iterable, MutableSequence, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dro_edl_gym.evaluation.episode import Episode
from dro_edl_gym.evaluation.pair import Key
from dro_edl_gym.evaluation.storage import spreadsheet
from dro_edl_gym.evaluation.storage.files import encoded, replacing
from dro_edl_gym.evaluation.storage.manifest import Manifest
from dro_edl_gym.evaluation.storage.spreadsheet import Sheet, column_name
from dro_edl_gym.evaluation.text import printable, spreadsheet_safe
from dro_edl_perception import InputError

IDENTITY = ["env", "controller", "seed"]
_REQUIRED = (
    *(*IDENTITY, "outcome", "circle_violation", "tracking_cost", "min_distance", "min_gap"),
    *("steps", "fallback_steps", "act_ms_median", "act_ms_p99"),
)
_SINCE_FORMAT_2 = (
    *("forecast_coverage", "margin", "missed", "false_rows"),
    *("pace", "impact_speed", "at_fault"),
)
_MEASURED = (
    *_REQUIRED[4:],
    *("relaxed_steps", "interventions", "min_ttc", "jerk", "route_completion", "coverage"),
    *_SINCE_FORMAT_2,
)
_NUMBERS = (*_MEASURED, "severity")
_CASE = ("family", "condition", "severity")
COLUMNS = (*_REQUIRED[:4], *_MEASURED, *_CASE, "shut_by", "held_by", "message")
_COUNTS = (
    *("circle_violation", "steps", "fallback_steps", "relaxed_steps", "interventions"),
    "severity",
)
_SHARES = ("route_completion", "coverage", "forecast_coverage", "missed", "at_fault")
_MESSAGE_LENGTH = 2000  # A spreadsheet's cell has a limit, and errors.log has the whole.
_UNNAMED = "unnamed "
_REMEDY = "Correct it, or delete the row and let the same bench command drive it again."


def line(key: Key, episode: Episode, extra_columns: int = 0) -> str:
    """One episode's row."""
    cells = {name: getattr(episode, name) for name in COLUMNS[2:]}
    if episode.outcome == "error":
        cells |= dict.fromkeys(_MEASURED, math.nan)
    cells["message"] = printable(episode.message[:_MESSAGE_LENGTH])
    return _csv(_cells([*key, *cells.values(), *[""] * extra_columns]))


def write_episodes(path: Path, episodes: pd.DataFrame) -> None:
    """Replace the file atomically."""
    with replacing(path) as file:
        file.write(encoded(_csv(_cells(episodes.columns))))
        for row in episodes.itertuples(index=False, name=None):
            file.write(encoded(_csv(_cells(row))))


def as_written(path: Path, columns: Iterable[str], envs: Iterable[str]) -> bool:
    """Whether the file is our header and episodes, and nothing else but half a last row."""
    starts = tuple(encoded(_csv(_cells([env, ""]))).rstrip(b"\r\n") for env in envs)
    with path.open("rb") as file:
        if file.readline() != encoded(_csv(_cells(columns))):
            return False
        return all(row.startswith(starts) or not row.endswith(b"\n") for row in file)


def no_episodes() -> pd.DataFrame:
    """An empty table with the right columns and types."""
    return _frame({name: [] for name in COLUMNS})


def read_episodes(path: Path, manifest: Manifest | None) -> pd.DataFrame:
    """`COLUMNS`, NaN where the file lacks one, and then any others as text.

    A half-written last row is left out. `manifest` helps to recognise the names.
    """
    sheet = Sheet(path, set(COLUMNS))
    names = _column_names(sheet, manifest)
    numbers = spreadsheet.Numbers(sheet.delimiter)
    readers = [_reader(name, numbers, manifest) for name in names]
    columns: list[MutableSequence[Any]] = [array("d") if n in _NUMBERS else [] for n in names]
    identifying, lines = [names.index("controller"), names.index("outcome")], array("q")
    for number, row, last in sheet:
        if row is None or (last and _cut_short(sheet, names, row)):
            continue
        # Neither a blank row nor one of sums below the table is an episode.
        if not any(row[index].strip() for index in identifying if index < len(row)):
            continue
        if any(cell.strip() for cell in row[len(names) :]) or len(row) < len(_REQUIRED):
            raise InputError(
                f"{path}, line {number}: {len(row)} cells stand under {len(names)} columns. "
                f"{_REMEDY}"
            )
        row += [""] * (len(names) - len(row))
        for name, read, column, cell in zip(names, readers, columns, row, strict=False):
            try:
                column.append(read(cell))
            except spreadsheet.CellError as error:
                raise InputError(
                    f'{path}, line {number}: {name}: "{cell[:60]}" {error}. {_REMEDY}'
                ) from None
        lines.append(number)
    if numbers.ambiguous:
        raise InputError(
            f"{path}: numbers such as 1.234 may be thousands or decimals here. "
            "Save the file with commas between cells, and without digit grouping."
        )
    kept = zip(names, columns, strict=True)
    episodes = _frame({n: c for n, c in kept if not n.startswith(_UNNAMED) or any(c)})
    return _without_repeats(path, episodes, lines)


def _column_names(sheet: Sheet, manifest: Manifest | None) -> list[str]:
    names = [
        name if (name := column_name(cell)) in COLUMNS else spreadsheet.unescaped(cell)
        for cell in sheet.header
    ]
    names = [name or f"{_UNNAMED}{index}" for index, name in enumerate(names, start=1)]
    if manifest is None or manifest.format_version < 2:
        names = _migrated(names)
    for name in dict.fromkeys((*_REQUIRED, *names)):
        if names.count(name) != 1:
            cause = "is there twice. Remove one" if name in names else "is missing. Put it back"
            raise InputError(f'{sheet.path}: the column "{name}" {cause}.')
    return names


def _migrated(names: list[str]) -> list[str]:
    """In format 1, a column named as one of format 2's numbers is the user's own.

    A file that has most of them is in format 2, whatever has become of its run.json.
    """
    added = {*_SINCE_FORMAT_2, "severity"}
    if len(added.intersection(names)) > len(added) / 2:
        return names
    return [f"own_{name}" if name in added else name for name in names]


def _reader(
    name: str, numbers: spreadsheet.Numbers, manifest: Manifest | None
) -> Callable[[str], Any]:
    readers: dict[str, Callable[[str], Any]] = {
        **dict.fromkeys(_MEASURED, numbers.real),
        **dict.fromkeys(_COUNTS, numbers.count),
        **dict.fromkeys(_SHARES, numbers.share),
        **dict.fromkeys(("min_distance", "min_gap", "margin", "impact_speed"), numbers.distance),
        **dict.fromkeys(("family", "condition", "shut_by", "held_by"), spreadsheet.label),
        "env": spreadsheet.Names(manifest.settings.envs if manifest else ()),
        "controller": spreadsheet.Names(manifest.controllers if manifest else ()),
        "seed": spreadsheet.whole,
        "outcome": spreadsheet.outcome,
    }
    return readers.get(name, spreadsheet.unescaped)


def _cut_short(sheet: Sheet, names: list[str], row: list[str]) -> bool:
    """An editor may save a whole last row without a line break, and that one stays."""
    if sheet.ends_in_a_line_break:
        return False
    if len(row) < len(names):
        return True
    # Only these have a message, and nothing tells whether all of it is there.
    return names[-1] == "message" and row[names.index("outcome")] in ("error", "inapplicable")


def _without_repeats(path: Path, episodes: pd.DataFrame, lines: Sequence[int]) -> pd.DataFrame:
    if not episodes.duplicated(IDENTITY).any():
        return episodes
    episodes = episodes.drop_duplicates([name for name in COLUMNS if "_ms_" not in name])
    for index in episodes.index[episodes.duplicated(IDENTITY)]:
        raise InputError(
            f"{path}, line {lines[index]}: seed {episodes['seed'][index]} of "
            f"{episodes['controller'][index]} has another result further up. Delete one of the two."
        )
    return episodes.reset_index(drop=True)


def _frame(columns: dict[str, Any]) -> pd.DataFrame:
    size = len(columns["seed"])
    typed = {}
    for name in dict.fromkeys((*COLUMNS, *columns)):
        if name in _NUMBERS:
            typed[name] = np.asarray(columns.get(name, np.full(size, np.nan)), dtype=float)
        else:
            kind = np.int64 if name == "seed" else object
            typed[name] = pd.Series(columns.get(name, [""] * size), dtype=kind)
    return pd.DataFrame(typed)


def _cells(row: Iterable[Any]) -> list[str]:
    return [
        spreadsheet_safe(each) if isinstance(each, str) else spreadsheet.written(each)
        for each in row
    ]


def _csv(row: Iterable[str]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(row)
    return text.getvalue()
