"""The results in the shape that every table and figure starts from."""

from dataclasses import dataclass

import pandas as pd

from dro_edl_gym.evaluation.storage.results import Results
from dro_edl_gym.evaluation.summary import Summary, summarise_columns


@dataclass(frozen=True)
class Entry:
    """One controller in one environment."""

    env: str
    controller: str
    episodes: pd.DataFrame
    summary: Summary
    not_run: int


Comparison = dict[str, list[Entry]]
"""By environment. A pair with no finished episode has no entry."""


def compare(results: Results) -> Comparison:
    """Group the episodes by environment and controller, and summarise each group."""
    comparison: Comparison = {}
    for (env, controller), rows in results.episodes.groupby(["env", "controller"], sort=False):
        not_run = max(results.planned_for((env, controller)) - len(rows), 0)
        entry = Entry(env, controller, rows, summarise_columns(rows), not_run)
        comparison.setdefault(env, []).append(entry)
    return comparison
