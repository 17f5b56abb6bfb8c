"""Differences between controllers, taken seed by seed, since they met the same scenes."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import dro_edl_controllers
from dro_edl_gym.evaluation.episode import DRIVEN, OUTCOMES
from dro_edl_gym.evaluation.statistics import Interval, holm, paired_means, paired_rates
from dro_edl_perception import InputError
from dro_edl_perception.validation.errors import suggestion

if TYPE_CHECKING:
    from pandas import DataFrame

METRICS = {
    "success": OUTCOMES,
    "collision": DRIVEN,
    "min_gap": DRIVEN,
    "tracking_cost": ("success",),
}
"""For each, the outcomes that both controllers must have had for a seed to count."""


class Difference(NamedTuple):
    """`controller` minus `reference`, with its 95% interval."""

    env: str
    metric: str
    controller: str
    reference: str
    seeds: int
    difference: float
    low: float
    high: float
    p: float
    p_holm: float
    """Adjusted for the number of controllers that are compared in this environment and metric."""


def differences(episodes: "DataFrame", reference: str | None = None) -> list[Difference]:
    """An environment in which `reference` did not run has none."""
    names = episodes["controller"].unique().tolist()
    if reference is not None and reference not in names:
        raise InputError(
            f'--reference: "{reference}" is not among the controllers. '
            f"{suggestion(reference, names)}"
        )
    if episodes.duplicated(["env", "controller", "seed"]).any():
        raise InputError(
            "episodes: a controller has one seed twice in one environment, so the seeds do not "
            "pair up. Join runs with load_runs, or give the controllers different names."
        )
    found: list[Difference] = []
    for env, group in episodes.groupby("env", sort=False):
        by_controller = {
            name: rows.set_index("seed")
            for name, rows in group.groupby("controller", sort=False)
            if rows["outcome"].isin(DRIVEN).any()
        }
        chosen = reference or default_reference(list(by_controller))
        if chosen and chosen in by_controller:
            for metric in METRICS:
                found += _family(env, metric, chosen, by_controller)
    return found


def default_reference(names: Sequence[str]) -> str | None:
    """The user's own controller if there is one: it is what they came to compare."""

    def rank(name: str) -> int:
        plain = name.partition(",")[0].strip().casefold()
        if plain not in dro_edl_controllers.BUILT_IN:
            return 0
        return 1 if name == "dro-edl-mpc" else 2 if plain == "dro-edl-mpc" else 3

    return min(names, key=rank, default=None)


def _family(
    env: str, metric: str, reference: str, by_controller: "dict[str, DataFrame]"
) -> Iterator[Difference]:
    tests = {
        name: test
        for name, rows in by_controller.items()
        if name != reference and (test := _test(metric, rows, by_controller[reference]))
    }
    adjusted = holm([p for _, _, p in tests.values()])
    for (name, (seeds, interval, p)), p_holm in zip(tests.items(), adjusted, strict=True):
        yield Difference(env, metric, name, reference, seeds, *interval, p, p_holm)


def _test(
    metric: str, ours: "DataFrame", theirs: "DataFrame"
) -> tuple[int, Interval, float] | None:
    counting = (rows[rows["outcome"].isin(METRICS[metric])] for rows in (ours, theirs))
    first, second = (
        (rows["outcome"] == metric if metric in OUTCOMES else rows[metric]).astype(float)
        for rows in counting
    )
    changes = (first - second).to_numpy()  # pandas pairs them by seed, and leaves NaN for the rest.
    changes = changes[np.isfinite(changes)]
    if not len(changes):
        return None
    if metric in OUTCOMES:
        gained, lost = int((changes > 0).sum()), int((changes < 0).sum())
        return len(changes), *paired_rates(gained, lost, len(changes))
    return len(changes), *paired_means(changes)
