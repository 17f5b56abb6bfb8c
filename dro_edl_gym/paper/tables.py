"""An experiment's episodes as Markdown, beside the paper's figures."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from dro_edl_gym.evaluation.reporting import numbers
from dro_edl_gym.evaluation.summary import Summary, summarise_columns
from dro_edl_gym.paper.experiments import Experiment

if TYPE_CHECKING:
    from pandas import DataFrame

# Table I of arXiv 2507.05710, measured in CARLA: success [%], collision [%], distance [m].
_PUBLISHED = {
    ("Confident", "single-estimate"): "100, 0, 2.63",
    ("Confident", "cvar"): "100, 0, 4.44",
    ("Confident", "w-dro-cvar"): "29, 0, 7.67",
    ("Confident", "moment-edl"): "78, 0, 2.64",
    ("Confident", "dro-edl-mpc"): "100, 0, 5.03",
    ("Uncertain", "single-estimate"): "0, 100, -",
    ("Uncertain", "cvar"): "53, 44, 6.85",
    ("Uncertain", "w-dro-cvar"): "65, 2, 11.44",
    ("Uncertain", "dro-edl-mpc"): "95, 2, 8.01",
}
_HEADINGS = (
    *("Scene", "Controller", "Success [%]", "Collision [%]", "ℓ > 0 [%]", "Cost"),
    *("Distance [m]", "Gap [m]", "Time [ms]"),
)
_TABLE_NOTE = (
    "Brackets hold 95% intervals. Cost, distance (to the estimated centre) and gap (between the "
    "true bodies) are means over the successful episodes. Time is the median of `act`."
)
_SWEEP_NOTE = (
    "A cell holds success [%], collision [%], and the mean gap between the true bodies in the "
    "successful episodes [m]. A dash means that the controller was never applicable."
)

Summaries = Mapping[str, Mapping[str, Summary]]
"""By scene, then by controller."""


def section(experiment: Experiment, envs: Mapping[str, str], episodes: "DataFrame") -> str:
    """One experiment's table. `envs` maps each row's label to its environment, as typed."""
    groups = dict(iter(episodes.groupby(["env", "controller"])))
    summaries = {
        label: {
            name: summarise_columns(groups[env, controller])
            for name, controller in experiment.controllers.items()
        }
        for label, env in envs.items()
    }
    if experiment.variants:
        rows, note = _sweep(summaries), _SWEEP_NOTE
    else:
        rows, note = _table(summaries, published=experiment.keepout == "paper"), _TABLE_NOTE
    head, *body = rows
    lines = [f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *body)]
    seeds = f"Seeds {episodes['seed'].min()} to {episodes['seed'].max()}."
    if errors := int((episodes["outcome"] == "error").sum()):
        seeds += f" **Episodes that ended in an error: {errors}.** They count as no success."
    return "\n".join([f"## {experiment.title}", "", *lines, "", f"{seeds} {note}", ""])


def _table(summaries: Summaries, published: bool) -> Iterator[list[str]]:
    yield [*_HEADINGS, *["Paper: success, collision, distance"] * published]
    for scene, by_controller in summaries.items():
        for name, summary in by_controller.items():
            yield [
                scene,
                f"`{name}`",
                numbers.bounded(summary.success, numbers.percent),
                numbers.bounded(summary.collision, numbers.percent),
                numbers.plain(summary.circle_violation, numbers.percent),
                numbers.plain(summary.tracking_cost, numbers.cost),
                numbers.plain(summary.min_distance, numbers.metres),
                numbers.plain(summary.min_gap, numbers.metres),
                numbers.plain(summary.act_ms, numbers.tenths),
                *[_PUBLISHED.get((scene, name), numbers.NOTHING)] * published,
            ]


def _sweep(summaries: Summaries) -> Iterator[list[str]]:
    yield ["Scene", *(f"`{name}`" for name in next(iter(summaries.values())))]
    for scene, by_controller in summaries.items():
        yield [scene, *map(_cell, by_controller.values())]


def _cell(summary: Summary) -> str:
    if summary.success is None or summary.collision is None:
        return numbers.NOTHING
    rates = (numbers.percent(rate.value) for rate in (summary.success, summary.collision))
    return ", ".join([*rates, numbers.plain(summary.min_gap, numbers.metres)])
