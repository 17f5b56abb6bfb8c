"""report.html: one file that needs no network and runs no script."""

import base64
import heapq
import math
import os
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2

from dro_edl_gym.drawing import colours
from dro_edl_gym.evaluation.config import CARLA, backend_of
from dro_edl_gym.evaluation.episode import DRIVEN
from dro_edl_gym.evaluation.recording import Trace
from dro_edl_gym.evaluation.reporting.comparison import Comparison, Entry
from dro_edl_gym.evaluation.reporting.plots import SavedPlot
from dro_edl_gym.evaluation.reporting.tables import Table
from dro_edl_gym.evaluation.reporting.trajectories import Plot, plot, view_box
from dro_edl_gym.evaluation.storage.results import Origin, Results
from dro_edl_gym.evaluation.storage.traces import WORST, severity_order
from dro_edl_gym.evaluation.text import printable
from dro_edl_gym.plugins.spec import Spec
from dro_edl_perception import InputError

_MESSAGES = 3  # distinct errors that are shown for a controller


class _Example(NamedTuple):
    """One episode as the page shows it."""

    row: Any
    """Its columns, as attributes."""
    plot: Plot | None
    command: str
    """Replays it. Empty if the run's manifest does not know the names, or only Python does."""


class _Strip(NamedTuple):
    """Episodes side by side."""

    episodes: list[_Example]
    box: tuple[float, float, float, float] | None
    """The view that their plots share."""


@dataclass(frozen=True)
class _Examples:
    """The episodes that the page shows for one environment."""

    first: _Strip
    """The lowest seed, as each controller drove it."""
    worst: dict[str, _Strip]
    """By controller."""
    failed: list[tuple[_Example, int]]
    """With how many more ended alike."""


def page(
    results: Results,
    comparison: Comparison,
    tables: Sequence[Table],
    plots: Mapping[str, Sequence[SavedPlot]],
    mark: str,
    child: str = "",
    **variables: Any,
) -> str:
    """The report's HTML. `mark` names the generator, so that a later report may replace it.

    `child` is the text of a template that extends this page's, and `variables` are for it.
    """
    folder = files("dro_edl_gym.evaluation.reporting")
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: folder.joinpath(name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = lambda text: printable(str(text))
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.tests["finite"] = math.isfinite
    seeds = {
        entry.episodes["seed"].to_numpy().tobytes()
        for entries in comparison.values()
        for entry in entries
    }
    return environment.from_string(child or '{% extends "page.html.jinja" %}').render(
        variables,
        results=results,
        same_seeds=len(seeds) == 1,
        missing=sum(
            max(results.planned_for(key) - _count(comparison, *key), 0) for key in results.seeds
        ),
        tables=tables,
        plots=plots,
        examples={env: _examples(entries, results) for env, entries in comparison.items()},
        colours=colours,
        mark=mark,
    )


def replay_command(origin: Origin, seed: int) -> str:
    """The `dro-edl run` command for one episode, for a POSIX shell in the run's working folder."""
    env = origin.env
    if origin.backend == CARLA and not _names_carla(env):  # --server chose it.
        env = f"{env.rstrip(', ')},backend={CARLA}"
    options = shell_option("env", env), shell_option("controller", origin.controller)
    return f"dro-edl run {' '.join(options)} --seed {seed}"


def _count(comparison: Comparison, env: str, controller: str) -> int:
    return sum(len(e.episodes) for e in comparison.get(env, []) if e.controller == controller)


def _examples(entries: Sequence[Entry], results: Results) -> _Examples:
    lowest = min(entry.episodes["seed"].min() for entry in entries)
    first, worst, failed = [], {}, []
    for entry in entries:
        rows = entry.episodes
        if len(driven := rows[rows["outcome"].isin(DRIVEN)]):
            first += driven[driven["seed"] == lowest].itertuples()
            ranked = heapq.nsmallest(WORST, driven.itertuples(), key=_severity)
            worst[entry.controller] = _strip(ranked, results)
        errors = rows[rows["outcome"] == "error"]
        messages = errors["message"].value_counts().head(_MESSAGES).index
        kinds = [errors[errors["message"] == message] for message in messages]
        for alike in filter(len, [*kinds, rows[rows["outcome"] == "inapplicable"]]):
            failed.append((_example(next(alike.itertuples()), results), len(alike) - 1))
    traced = [row for row in first if _trace(row, results)]
    return _Examples(_strip(traced, results), worst, failed)


def _strip(rows: Sequence[Any], results: Results) -> _Strip:
    traces = [trace for row in rows if (trace := _trace(row, results))]
    return _Strip([_example(row, results) for row in rows], view_box(traces) if traces else None)


def _example(row: Any, results: Results) -> _Example:
    trace, origin = _trace(row, results), results.origins.get((row.env, row.controller))
    command = replay_command(origin, row.seed) if origin and origin.replayable else ""
    return _Example(row, plot(trace) if trace else None, command)


def _trace(row: Any, results: Results) -> Trace | None:
    return results.traces.get(((row.env, row.controller), row.seed))


def _severity(row: Any) -> tuple[int, float, int]:
    return severity_order(row.outcome, row.min_gap, row.impact_speed, row.seed)


def _names_carla(env: str) -> bool:
    try:
        return backend_of(Spec.parse(env)) == CARLA
    except InputError:
        return False


def shell_option(name: str, value: str) -> str:
    """An option that has a one-letter flag, with its value quoted for a POSIX shell."""
    flag = f"--{name}=" if value.startswith("-") else f"-{name[0]} "
    return flag + _quoted(value)


def _quoted(text: str) -> str:
    r"""
    >>> print(_quoted("cvar,epsilon=0.95"), _quoted("my file.py:A"), _quoted("a\tb"))
    cvar,epsilon=0.95 'my file.py:A' $'a\011b'
    """
    if printable(text) == text:
        # zsh takes a word that starts with = for a command's name.
        return (
            f"'{text}'" if text.startswith("=") and shlex.quote(text) == text else shlex.quote(text)
        )
    try:
        content = os.fsencode(text)
    except UnicodeEncodeError:
        content = text.encode(errors="backslashreplace")
    spelt = (chr(b) if 32 <= b < 127 and chr(b) not in "'\\!" else f"\\{b:03o}" for b in content)
    return f"$'{''.join(spelt)}'"
