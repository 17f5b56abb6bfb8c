"""`dro-edl report` as functions. docs/reference/metrics.md describes the DataFrames' columns."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dro_edl_gym.evaluation.episode import OUTCOMES
from dro_edl_gym.evaluation.paired import Difference, differences
from dro_edl_gym.evaluation.summary import Summary, summarise_columns

if TYPE_CHECKING:
    from pandas import DataFrame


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


def summary_table(episodes: "DataFrame") -> "DataFrame":
    """Summarise each controller in each environment.

    Args:
        episodes: From `bench` or `load_runs`, or any selection of those rows.

    Returns:
        A row for each `env` and `controller`, with the statistics of `Summary` and the counts
            `n_success` to `n_error`. Columns that end in `_low` and `_high` bound 95% intervals.
            Rates are fractions.
    """
    import pandas as pd

    rows = [
        {"env": env, "controller": controller, **_flat(summarise_columns(group))}
        for (env, controller), group in episodes.groupby(["env", "controller"], sort=False)
    ]
    columns = ["env", "controller", *_flat(summarise_columns(episodes[:0]))]
    return pd.DataFrame(rows, columns=columns)


def paired_comparison(episodes: "DataFrame", reference: str | None = None) -> "DataFrame":
    """Compare each controller with a reference, seed by seed.

    `success` and `collision` get McNemar's exact test and Tango's score interval. `min_gap` and
    `tracking_cost` get the paired t-test.

    Args:
        episodes: From `bench` or `load_runs`, or any selection of those rows.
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

    return pd.DataFrame(differences(episodes, reference), columns=Difference._fields)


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
    from dro_edl_gym.evaluation.reporting.export import export

    paths = [Path(each) for each in folders]
    _, folder = export(paths, None if out is None else Path(out), reference)
    return folder


def _flat(summary: Summary) -> dict[str, Any]:
    nothing = float("nan")
    row: dict[str, Any] = {"episodes": summary.episodes}
    intervals = {
        "success": summary.success,
        "collision": summary.collision,
        "tracking_cost": summary.cost_interval,
        "gap_cvar": summary.gap_cvar,
        "coverage": summary.coverage,
    }
    for name, interval in intervals.items():
        names = (name, f"{name}_low", f"{name}_high")
        row.update(zip(names, interval or [nothing] * 3, strict=True))
    for name in (
        *("min_distance", "min_gap", "min_ttc", "jerk", "route_completion"),
        *("circle_violation", "interventions", "act_ms"),
    ):
        row[name] = nothing if (value := getattr(summary, name)) is None else value
    return row | {f"n_{outcome}": summary.outcomes.get(outcome, 0) for outcome in OUTCOMES}
