"""`dro-edl report` as functions. docs/reports.md describes the DataFrames' columns."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dro_edl_gym.evaluation.episode import OUTCOMES
from dro_edl_gym.evaluation.paired import Difference, differences
from dro_edl_gym.evaluation.summary import Summary, summarise_columns

if TYPE_CHECKING:
    from pandas import DataFrame


def load_runs(*folders: str | PathLike[str]) -> "DataFrame":
    """A row for each episode of these run folders: `run`, the folder, and those of episodes.csv.

    An episode that several folders hold counts once. Where one name stands for different files in
    two folders, the folder is added to the name.
    """
    from dro_edl_gym.evaluation.storage.results import read_results

    return read_results([Path(folder) for folder in folders]).episodes


def summary_table(episodes: "DataFrame") -> "DataFrame":
    """A row for each environment and controller. `_low` and `_high` bound 95% intervals."""
    import pandas as pd

    rows = [
        {"env": env, "controller": controller, **_flat(summarise_columns(group))}
        for (env, controller), group in episodes.groupby(["env", "controller"], sort=False)
    ]
    columns = ["env", "controller", *_flat(summarise_columns(episodes[:0]))]
    return pd.DataFrame(rows, columns=columns)


def paired_comparison(episodes: "DataFrame", reference: str | None = None) -> "DataFrame":
    """Each controller minus `reference`, seed by seed: a row for each environment and metric.

    By default the reference is the first controller that is not built in, else `dro-edl-mpc`,
    else the first.
    """
    import pandas as pd

    return pd.DataFrame(differences(episodes, reference), columns=Difference._fields)


def write_report(
    *folders: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    reference: str | None = None,
) -> Path:
    """Do what `dro-edl report` does, and return the folder that holds report.html."""
    from dro_edl_gym.evaluation.reporting.export import export

    return export([Path(each) for each in folders], None if out is None else Path(out), reference)[
        1
    ]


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
