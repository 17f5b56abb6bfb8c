"""`dro-edl report` as functions. docs/reference/metrics.md describes the DataFrames' columns."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from dro_edl_controllers.settings import brief
from dro_edl_gym.evaluation.episode import OUTCOMES, Episode
from dro_edl_gym.evaluation.paired import Difference, differences
from dro_edl_gym.evaluation.summary import Summary, summarise_columns
from dro_edl_perception import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

Episodes: TypeAlias = "DataFrame | Iterable[Episode] | Mapping[str, Iterable[Episode]]"


def load_runs(*folders: str | PathLike[str]) -> "DataFrame":
    """Read the episodes of one or more runs.

    An episode that several folders hold counts once. Where one name stands for different files in
    two folders, the folder is added to the name.

    Args:
        *folders: Run folders, as `bench` writes them. They may be unfinished.

    Returns:
        A row for each episode, with `run` (the folder), `env`, `controller` and the fields of
            `Episode`. What was not measured, or is infinite, is NaN.

    Raises:
        InputError: No folder is given, or one holds no readable run.
    """
    from dro_edl_gym.evaluation.storage.results import read_results

    return read_results([Path(folder) for folder in folders]).episodes


def summary_table(episodes: Episodes) -> "DataFrame":
    """Summarise each controller in each environment.

    Args:
        episodes: From `bench` or `load_runs`, or any selection of those rows. Or a list of
            episodes from `run_episode`, or a dict of such lists by the controllers' labels.

    Returns:
        A row for each `env` and `controller`, with the statistics of `Summary` and the counts
            `n_success` to `n_error` and `n_driven`. Columns that end in `_low` and `_high` bound
            95% intervals, and those in `_n` count the episodes that a statistic rests on. Rates are
            fractions.

    Raises:
        InputError: `episodes` holds something else.
    """
    import pandas as pd

    table = _as_frame(episodes)
    rows = [
        {"env": env, "controller": controller, **_flat(summarise_columns(group))}
        for (env, controller), group in table.groupby(["env", "controller"], sort=False)
    ]
    columns = ["env", "controller", *_flat(summarise_columns(table[:0]))]
    return pd.DataFrame(rows, columns=columns)


def paired_comparison(episodes: Episodes, reference: str | None = None) -> "DataFrame":
    """Compare each controller with a reference, seed by seed.

    `success` and `collision` get McNemar's exact test and Tango's score interval. `min_gap` and
    `tracking_cost` get the paired t-test.

    Args:
        episodes: As for `summary_table`.
        reference: A value of the column `controller`. By default the first controller that is not
            built in, else `dro-edl-mpc`, else the first.

    Returns:
        A row for each `env`, `metric` and `controller`, with `reference`, the number of `seeds`
            that count, the `difference` (controller minus reference), its 95% interval from `low`
            to `high`, `p`, and `p_holm`, which is Holm-adjusted over the controllers of one
            environment and metric.

    Raises:
        InputError: `reference` is not among the controllers, or an episode occurs twice.
    """
    import pandas as pd

    return pd.DataFrame(differences(_as_frame(episodes), reference), columns=Difference._fields)


def write_report(
    *folders: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    reference: str | None = None,
) -> Path:
    """Write report.html, the Markdown and LaTeX tables and the figures, as `dro-edl report` does.

    Args:
        *folders: Run folders, which are joined as in `load_runs`.
        out: The folder to write to. By default the run's own, or for several runs a new one under
            `runs/`.
        reference: As for `paired_comparison`.

    Returns:
        The folder that holds report.html.

    Raises:
        InputError: A run cannot be read or has no finished episode, or a file that dro-edl did not
            write would be replaced.
    """
    from dro_edl_gym.evaluation.stress.report import export_any

    paths = [Path(each) for each in folders]
    _, folder = export_any(paths, None if out is None else Path(out), reference)
    return folder


def _as_frame(episodes: Episodes) -> "DataFrame":
    import pandas as pd

    if isinstance(episodes, pd.DataFrame):
        return episodes
    rows = []
    for label, group in episodes.items() if isinstance(episodes, Mapping) else [("", episodes)]:
        for each in group if isinstance(group, Iterable) else [group]:
            if not isinstance(each, Episode):
                raise InputError(
                    f"episodes: {brief(each)} is no Episode. Give a list of those from "
                    "run_episode, or the DataFrame from bench or load_runs."
                )
            rows.append({"env": each.env_id, "controller": label or each.label, **asdict(each)})
    return pd.DataFrame(rows, columns=["env", "controller", *(f.name for f in fields(Episode))])


def _flat(summary: Summary) -> dict[str, Any]:
    nothing = float("nan")
    row: dict[str, Any] = {"episodes": summary.episodes}
    intervals = {
        "success": summary.success,
        "collision": summary.collision,
        "tracking_cost": summary.cost_interval,
        "gap_cvar": summary.gap_cvar,
        "coverage": summary.coverage,
        "forecast_coverage": summary.forecast_coverage,
        "at_fault": summary.at_fault,
    }
    for name, interval in intervals.items():
        names = (name, f"{name}_low", f"{name}_high")
        row.update(zip(names, interval or [nothing] * 3, strict=True))
    for name in (
        *("min_distance", "min_gap", "min_ttc", "jerk", "route_completion"),
        *("circle_violation", "interventions", "act_ms"),
        *("pace", "impact_speed", "margin", "missed", "false_rows"),
    ):
        row[name] = nothing if (value := getattr(summary, name)) is None else value
    row |= {f"n_{outcome}": summary.outcomes.get(outcome, 0) for outcome in OUTCOMES}
    row["n_driven"] = summary.driven
    return row | {f"{name}_n": count for name, count in (summary.samples or {}).items()}
