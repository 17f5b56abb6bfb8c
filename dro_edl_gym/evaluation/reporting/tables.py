"""The tables as text, shared by the terminal, the page, Markdown and LaTeX."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dro_edl_gym.evaluation.hints import keepout_hint
from dro_edl_gym.evaluation.paired import Difference
from dro_edl_gym.evaluation.reporting import numbers
from dro_edl_gym.evaluation.reporting.comparison import Comparison, Entry
from dro_edl_gym.evaluation.reporting.numbers import bounded, metres, percent, plain, tenths
from dro_edl_gym.evaluation.statistics import Interval
from dro_edl_gym.evaluation.summary import Summary

_SIGNIFICANT = 0.05


class Cell(NamedTuple):
    """One value, with a smaller line of `detail` below it. `strong` is bold."""

    text: str
    detail: str = ""
    strong: bool = False


class Row(NamedTuple):
    """One controller's cells, with its other outcomes as `remark`, and any keep-out `hint`."""

    controller: str
    cells: list[Cell]
    remark: str = ""
    hint: str = ""


@dataclass(frozen=True)
class Table:
    """One table of the report, independent of its output format."""

    title: str
    headings: list[tuple[str, str]]
    """The name and the unit of each of a row's `cells`."""
    sections: dict[str, list[Row]]
    """By environment."""
    note: str
    """Explains the columns."""
    remarks: str = ""
    """The heading of the rows' remarks."""


_Columns = dict[tuple[str, str], Callable[[Summary], str]]
_RESULTS: _Columns = {
    ("Success", "%"): lambda s: bounded(s.success, percent),
    ("Collision", "%"): lambda s: bounded(s.collision, percent),
    ("Cost", ""): lambda s: plain(s.tracking_cost, numbers.cost),
    ("Dist.", "m"): lambda s: plain(s.min_distance, metres),
    ("Gap", "m"): lambda s: plain(s.min_gap, metres),
    ("Time", "ms"): lambda s: plain(s.act_ms, tenths),
}
_SHIELD: _Columns = {("Interventions", "steps"): lambda s: plain(s.interventions, tenths)}
_MARGINS: _Columns = {
    ("Episodes", ""): lambda s: str(s.episodes),
    ("Gap CVaR", "m"): lambda s: bounded(s.gap_cvar, metres),
    ("TTC", "s"): lambda s: plain(s.min_ttc, metres),
    ("Jerk", "m/s³"): lambda s: plain(s.jerk, tenths),
    ("Route", "%"): lambda s: plain(s.route_completion, percent),
    ("Covered", "%"): lambda s: bounded(s.coverage, percent),
}
_PAIRED = {
    "success": (("Success", "points"), percent),
    "collision": (("Collision", "points"), percent),
    "min_gap": (("Gap", "m"), metres),
    "tracking_cost": (("Cost", ""), numbers.cost),
}


def results_table(comparison: Comparison) -> Table:
    """The main table: success, collisions, cost, distances and time."""
    note = (
        "Rates are of all episodes, with 95% Wilson intervals. Cost, Dist. (least distance to an "
        "estimated centre) and Gap (least between true footprints) are means over successful "
        "episodes. Time is the controller's median for a step."
    )
    columns = _RESULTS
    if any(entry.summary.interventions for entries in comparison.values() for entry in entries):
        columns = columns | _SHIELD
        note += " Interventions are the shield's mean in an episode."
    sections = {
        env: [
            Row(each.controller, _cells(each, columns), _others(each), _hint(each))
            for each in entries
        ]
        for env, entries in comparison.items()
    }
    return Table("Results", list(columns), sections, note, "Other outcomes")


def margins_table(comparison: Comparison) -> Table:
    """The gap's CVaR, time to collision, jerk, route completion and coverage."""
    note = (
        "Gap CVaR is the mean gap in the worst tenth of the episodes, a collision being 0. TTC is "
        "the median of the episodes' least time to collision. Jerk is over successful episodes. "
        "Covered is how often a nearby obstacle's true centre lay within its estimate's margin. "
        "In brackets: 95% intervals."
    )
    sections = {
        env: [Row(each.controller, _cells(each, _MARGINS)) for each in entries]
        for env, entries in comparison.items()
    }
    return Table("Margins and comfort", list(_MARGINS), sections, note)


def paired_table(differences: Sequence[Difference]) -> Table:
    """Each controller's paired differences from the reference."""
    note = (
        "Each controller minus the reference, on the n seeds that count for both, with 95% "
        "intervals. p is McNemar's exact test for rates and the paired t-test for means, "
        "Holm-adjusted within a column of one environment; bold is p < 0.05. Cost counts where "
        "both succeeded, Collision and Gap where both drove to an end."
    )
    by_row: dict[tuple[str, str, str], dict[str, Difference]] = {}
    for each in differences:
        by_row.setdefault((each.env, each.controller, each.reference), {})[each.metric] = each
    sections: dict[str, list[Row]] = {}
    for (env, controller, reference), found in by_row.items():
        cells = [
            _difference(found.get(metric), formatter) for metric, (_, formatter) in _PAIRED.items()
        ]
        sections.setdefault(f"{env}, against {reference}", []).append(Row(controller, cells))
    return Table("Paired differences", [heading for heading, _ in _PAIRED.values()], sections, note)


def _cells(entry: Entry, columns: _Columns) -> list[Cell]:
    return [Cell(text(entry.summary)) for text in columns.values()]


def _others(entry: Entry) -> str:
    """The outcomes that have no column, counted."""
    counts = {**entry.summary.outcomes, "not run": entry.not_run}
    return ", ".join(
        f"{count} {outcome}"
        for outcome, count in counts.items()
        if count and outcome not in ("success", "collision")
    )


def _hint(entry: Entry) -> str:
    return keepout_hint(entry.env, entry.controller, entry.episodes["shut_by"])


def _difference(found: Difference | None, formatter: numbers.Formatter) -> Cell:
    if found is None:
        return Cell(numbers.NOTHING)
    text = bounded(Interval(found.difference, found.low, found.high), formatter)
    sign = "+" if found.difference > 0 and float(text.split()[0]) else ""
    p = "" if math.isnan(found.p_holm) else f"{numbers.p_value(found.p_holm)}, "
    return Cell(sign + text, f"{p}n = {found.seeds}", found.p_holm < _SIGNIFICANT)
