"""The paper's table as text, shared by the terminal and the report."""

from collections import Counter
from dataclasses import dataclass

from dro_edl_gym.evaluation.episode import Episode
from dro_edl_gym.evaluation.run import Run
from dro_edl_gym.evaluation.statistics import Rate, Summary, summarise
from dro_edl_gym.evaluation.text import printable

HEADINGS = (
    ("Success", "%"),
    ("Collision", "%"),
    ("Cost", ""),
    ("Dist.", "m"),
    ("Gap", "m"),
    ("Time", "ms"),
)
"""The name and the unit of each of a row's `cells`."""
KEY = (
    "In brackets: 95% Wilson intervals. Cost, Dist. (least distance to an estimated centre) and "
    "Gap (least between true footprints) are means over successful episodes. Time is the "
    "controller's median for a step."
)
_NOTHING = "-"
_MESSAGES_SHOWN = 3
_MESSAGE_LENGTH = 300


@dataclass(frozen=True)
class Row:
    controller: str
    summary: Summary
    cells: tuple[str, ...]
    others: str
    """The outcomes that have no column, counted."""
    errors: list[str]
    """The commonest error messages, with their seeds."""


def table(run: Run) -> dict[str, list[Row]]:
    """The rows of each environment. A pair with no finished episode has none."""
    rows: dict[str, list[Row]] = {}
    for (env, controller), episodes in run.episodes.items():
        if episodes:
            summary = summarise(episodes)
            others = _others(summary, run.settings.episodes)
            row = Row(controller, summary, _cells(summary), others, _errors(episodes))
            rows.setdefault(env, []).append(row)
    return rows


def _cells(summary: Summary) -> tuple[str, ...]:
    cost = summary.tracking_cost
    return (
        _rate(summary.success),
        _rate(summary.collision),
        _number(cost, ".1e" if cost and cost >= 1e6 else ".0f" if cost and cost >= 10 else ".1f"),
        _number(summary.min_distance, ".2f"),
        _number(summary.min_gap, ".2f"),
        _number(summary.act_ms, ".1f"),
    )


def _rate(rate: Rate | None) -> str:
    return "{} [{}, {}]".format(*map(_percent, rate)) if rate else _NOTHING


def _percent(fraction: float) -> str:
    """Whole numbers, but one collision in a thousand is never rounded to none."""
    digits = 0
    while 0 < fraction < 1 and round(100 * fraction, digits) in (0, 100):
        digits += 1
    return f"{100 * fraction:.{digits}f}"


def _number(value: float | None, style: str) -> str:
    return _NOTHING if value is None else format(value, style)


def _others(summary: Summary, planned: int) -> str:
    counts = {**summary.outcomes, "not run": planned - summary.episodes}
    return ", ".join(
        f"{count} {outcome}"
        for outcome, count in counts.items()
        if count and outcome not in ("success", "collision")
    )


def _errors(episodes: list[Episode]) -> list[str]:
    failed = [episode for episode in episodes if episode.outcome == "error"]
    lines = []
    for message, count in Counter(each.message for each in failed).most_common(_MESSAGES_SHOWN):
        seed = next(each.seed for each in failed if each.message == message)
        seeds = f"seed {seed} and {count - 1} more" if count > 1 else f"seed {seed}"
        cut = "..." if len(message) > _MESSAGE_LENGTH else ""
        lines.append(f"{seeds}: {printable(message[:_MESSAGE_LENGTH])}{cut}")
    return lines
