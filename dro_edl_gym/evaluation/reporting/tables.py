"""The tables as text, shared by the terminal, the page, Markdown and LaTeX."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dro_edl_gym.evaluation.hints import keepout_hint
from dro_edl_gym.evaluation.paired import Difference
from dro_edl_gym.evaluation.reporting import numbers
from dro_edl_gym.evaluation.reporting.comparison import Comparison, Entry
from dro_edl_gym.evaluation.reporting.numbers import (
    bounded,
    cost,
    hundredths,
    metres,
    percent,
    plain,
    tenths,
)
from dro_edl_gym.evaluation.reporting.sweeps import find_env_sweeps
from dro_edl_gym.evaluation.statistics import Interval
from dro_edl_gym.evaluation.summary import Summary
from dro_edl_gym.evaluation.text import printable
from dro_edl_gym.plugins.spec import typed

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
    subject: str = "Controller"
    """The heading of the rows' names."""


class _Column(NamedTuple):
    text: Callable[[Summary], str]
    statistic: str = ""
    """Its key in the summary's `samples`."""
    expected: Callable[[Summary], int] = lambda summary: summary.driven
    """The count that the table shows elsewhere. If the statistic has another, its cell says so."""


def _successes(summary: Summary) -> int:
    return summary.outcomes.get("success", 0)


_Columns = dict[tuple[str, str], _Column]
_DRIVEN: _Columns = {("n", "driven"): _Column(lambda s: str(s.driven))}
_RESULTS: _Columns = {
    ("Success", "%"): _Column(lambda s: bounded(s.success, percent)),
    ("Collision", "%"): _Column(lambda s: bounded(s.collision, percent)),
    ("Pace", ""): _Column(lambda s: plain(s.pace, hundredths), "pace"),
    **_DRIVEN,
    ("Cost", ""): _Column(lambda s: plain(s.tracking_cost, cost), "tracking_cost", _successes),
    ("Dist.", "m"): _Column(lambda s: plain(s.min_distance, metres), "min_distance", _successes),
    ("Gap", "m"): _Column(lambda s: plain(s.min_gap, metres), "min_gap", _successes),
    ("n", "successful"): _Column(lambda s: str(_successes(s))),
    ("Time", "ms"): _Column(lambda s: plain(s.act_ms, tenths)),
}
_SHIELD: _Columns = {
    ("Interventions", "steps"): _Column(lambda s: plain(s.interventions, tenths), "interventions")
}
_MARGINS: _Columns = {
    ("At fault", "%"): _Column(lambda s: bounded(s.at_fault, percent), "at_fault"),
    ("Impact", "m/s"): _Column(lambda s: plain(s.impact_speed, tenths), "impact_speed"),
    ("Gap CVaR", "m"): _Column(lambda s: bounded(s.gap_cvar, metres), "gap_cvar"),
    ("TTC", "s"): _Column(lambda s: plain(s.min_ttc, hundredths), "min_ttc"),
    ("Jerk", "m/s³"): _Column(lambda s: plain(s.jerk, tenths), "jerk"),
    ("Route", "%"): _Column(lambda s: plain(s.route_completion, percent), "route_completion"),
    **_DRIVEN,
}
_PERCEPTION: _Columns = {
    ("Covered", "%"): _Column(lambda s: bounded(s.coverage, percent), "coverage"),
    ("In 2 s", "%"): _Column(lambda s: bounded(s.forecast_coverage, percent), "forecast_coverage"),
    ("Margin", "m"): _Column(lambda s: plain(s.margin, metres), "margin"),
    ("Missed", "%"): _Column(lambda s: plain(s.missed, percent), "missed"),
    ("False", "rows"): _Column(lambda s: plain(s.false_rows, hundredths), "false_rows"),
    **_DRIVEN,
}
_PAIRED = {
    "success": (("Success", "points"), percent),
    "collision": (("Collision", "points"), percent),
    "min_gap": (("Gap", "m"), metres),
    "tracking_cost": (("Cost", ""), cost),
}


def results_table(comparison: Comparison) -> Table:
    """The main table: success, collisions, pace, cost, distances and time."""
    note = (
        "Success is of all episodes. Collision and Pace (mean speed over cruising speed) are of "
        "the n that were driven to an end. Cost, Dist. (least distance to an estimated centre) and "
        "Gap (least between true footprints) are means over the n successful ones. Time is the "
        "controller's median for a step. In brackets: 95% Wilson intervals."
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
    """Fault and impact speed, the gap's CVaR, time to collision, jerk and route completion."""
    note = (
        "At fault are the collisions that nuPlan's rule puts down to the ego, and Impact is the "
        "mean relative speed of all collisions. Gap CVaR is the mean gap in the worst tenth of the "
        "episodes, a collision being 0. TTC is the median of the episodes' least time to "
        "collision. Jerk is over successful episodes. In brackets: 95% intervals."
    )
    sections = {
        env: [Row(each.controller, _cells(each, _MARGINS)) for each in entries]
        for env, entries in comparison.items()
    }
    return Table("Margins and comfort", list(_MARGINS), sections, note)


def perception_table(comparison: Comparison) -> Table:
    """Coverage, with what it must be read beside. Who drove no episode has no row."""
    note = (
        "Covered is how often a nearby obstacle's true centre lay within its estimate's margin, "
        "and In 2 s the same for the forecast. Margin is that margin's median size. Missed is how "
        "often such an obstacle had no row, and False the mean number of rows with no obstacle."
    )
    sections = {
        env: rows
        for env, entries in comparison.items()
        if (rows := [Row(e.controller, _cells(e, _PERCEPTION)) for e in entries if _perceived(e)])
    }
    return Table("Perception", list(_PERCEPTION), sections, note)


def sweep_tables(comparison: Comparison) -> list[Table]:
    """For each sweep of an environment's keyword: success and collisions, a column a value."""
    note = (
        "Success at each value, with its 95% Wilson interval, and the collisions among the "
        "episodes that were driven to an end."
    )
    tables = []
    for sweep in find_env_sweeps(list(comparison)):
        found = {(e.controller, env): e.summary for env in sweep.values for e in comparison[env]}
        rows = [
            Row(controller, [_outcomes(found.get((controller, env))) for env in sweep.values])
            for controller in dict.fromkeys(controller for controller, _ in found)
        ]
        headings = [(printable(f"{sweep.keyword}={typed(v)}"), "%") for v in sweep.values.values()]
        tables.append(Table(f"Sweep of {sweep.keyword}", headings, {sweep.label: rows}, note))
    return tables


def paired_table(differences: Sequence[Difference]) -> Table:
    """Each controller's paired differences from the reference."""
    note = (
        "Each controller minus the reference, on the n seeds that count for both, with 95% "
        "intervals. p is McNemar's exact test for rates and the paired t-test for means, "
        "Holm-adjusted within a column of one table; bold is p < 0.05. Cost counts where "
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
    cells, summary = [], entry.summary
    for column in columns.values():
        text, count = column.text(summary), (summary.samples or {}).get(column.statistic)
        differs = text != numbers.NOTHING and count not in (None, column.expected(summary))
        cells.append(Cell(text, f"n = {count}" if differs else ""))
    return cells


def _perceived(entry: Entry) -> bool:
    return entry.summary.coverage is not None or entry.summary.false_rows is not None


def _outcomes(summary: Summary | None) -> Cell:
    if summary is None or summary.success is None:
        return Cell(numbers.NOTHING)
    collisions = summary.outcomes.get("collision", 0)
    return Cell(bounded(summary.success, percent), f"{collisions} of {summary.driven} collide")


def _others(entry: Entry) -> str:
    """The outcomes that have no column, counted, with what held the car in the timeouts."""
    counts = {**entry.summary.outcomes, "not run": entry.not_run}
    held = Counter(filter(None, entry.episodes["held_by"][entry.episodes["outcome"] == "timeout"]))
    alike = list(held.values()) == [counts.get("timeout")]
    causes = ", ".join(cause if alike else f"{n} {cause}" for cause, n in held.most_common())
    return ", ".join(
        f"{count} {outcome}" + (f" ({printable(causes)})" if outcome == "timeout" and held else "")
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
