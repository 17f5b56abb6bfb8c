"""A run's rows and the current shipped ones, in cohorts that compare like with like."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from dro_edl_gym.evaluation.episode import DRIVEN
from dro_edl_gym.evaluation.paired import default_reference
from dro_edl_gym.evaluation.reporting.comparison import Entry, compare
from dro_edl_gym.evaluation.reporting.page import shell_option
from dro_edl_gym.evaluation.reporting.sweeps import Series, find_series
from dro_edl_gym.evaluation.statistics import Interval, mean_interval
from dro_edl_gym.evaluation.storage.results import Results
from dro_edl_gym.evaluation.stress.shipped import Provenance, ShippedRows, read_shipped
from dro_edl_gym.evaluation.stress.stamps import EnvStamp
from dro_edl_gym.evaluation.summary import summarise_columns
from dro_edl_perception import InputError
from dro_edl_perception.validation.errors import suggestion


class Cohort(NamedTuple):
    """All the controllers that have driven some seeds, on those seeds alone and the best first."""

    seeds: frozenset[int]
    entries: list[Entry]
    whole: set[str]
    """The controllers that have no other seeds."""

    @property
    def crossed(self) -> bool:
        """Whether its seeds have every one of their families at every one of their levels."""
        cases = pd.concat(
            each.episodes[["family", "condition", "severity"]] for each in self.entries
        )
        cases = cases[cases["family"] != ""].drop_duplicates()
        levels = cases[["condition", "severity"]].drop_duplicates()
        return bool(len(cases) == cases["family"].nunique() * len(levels))

    def of(self, controllers: Collection[str]) -> "Cohort":
        entries = [each for each in self.entries if each.controller in controllers]
        return Cohort(self.seeds, entries, self.whole.intersection(controllers))

    @property
    def extent(self) -> str:
        """Its seeds, in words."""
        count, first, last = len(self.seeds), min(self.seeds), max(self.seeds)
        if count == 1:
            return f"seed {first}"
        if count == last - first + 1:
            return f"{count} seeds ({first} to {last})"
        return f"{count} of the seeds {first} to {last}"


class LeftOut(NamedTuple):
    """Shipped rows that do not compare with the run's."""

    text: str
    """Whose, and why."""
    command: str
    """Drives them."""


@dataclass(frozen=True)
class Standings:
    """The comparison in one environment."""

    env: str
    episodes: pd.DataFrame
    """The run's, and the shipped ones on the same seeds."""
    cohorts: list[Cohort]
    """One for each set of seeds that a controller has, the largest first."""
    series: list[Series]
    ranked: set[str]
    """All but the points of a sweep that are shipped or have fewer seeds."""
    reference: str
    shipped: dict[str, Provenance]
    left_out: list[LeftOut]

    @property
    def rankings(self) -> list[Cohort]:
        """The cohorts of the ranked controllers. There is at least one."""
        return [each for cohort in self.cohorts if (each := cohort.of(self.ranked)).whole]

    @property
    def leaders(self) -> Cohort:
        """The first ranking, with one controller for each rule and the reference first."""
        cohort, picked = self.rankings[0], dict[str, Entry]()
        rules = {name: each.label for each in self.series for name in each.members}
        for entry in sorted(
            cohort.entries,
            key=lambda e: (e.controller != self.reference, e.controller != rules[e.controller]),
        ):
            picked.setdefault(rules[entry.controller], entry)
        names = [entry.controller for entry in picked.values()]
        entries = sorted(cohort.of(names).entries, key=lambda e: e.controller != self.reference)
        return cohort._replace(entries=entries)

    def marked(self, controller: str) -> str:
        """Its name in a table that does not otherwise say where its rows are from."""
        return f"{controller} (shipped)" if controller in self.shipped else controller


def is_suite(results: Results) -> bool:
    """Whether every environment is a suite."""
    rows = results.episodes
    return len(rows) > 0 and bool((rows["family"] != "").groupby(rows["env"]).any().all())


def pace(entry: Entry) -> Interval | None:
    """The mean over the driven episodes, with Student's t interval."""
    values = entry.episodes["pace"][entry.episodes["outcome"].isin(DRIVEN)].dropna()
    if not len(values):
        return None
    value, low, high = mean_interval(values.to_numpy())
    return Interval(value, 0.0 if low < 0 else low, high)


def find_standings(results: Results, reference: str | None = None) -> list[Standings]:
    """For each environment that has a finished episode."""
    shipped = read_shipped()
    found = [_standings(each, results, shipped, reference) for each in compare(results).values()]
    names = list(dict.fromkeys(name for each in found for name in each.episodes["controller"]))
    if reference is not None and reference not in names:
        raise InputError(
            f'--reference: "{reference}" is not among the controllers. '
            f"{suggestion(reference, names)}"
        )
    return found


def _standings(
    driven: Sequence[Entry], results: Results, shipped: Sequence[ShippedRows], reference: str | None
) -> Standings:
    env, here = driven[0].env, [entry.controller for entry in driven]
    current, left_out = _comparable(driven, results, shipped)
    entries = list(driven)
    for provenance, rows in current:
        rows = rows.assign(env=env)
        entries.append(Entry(env, provenance.controller, rows, summarise_columns(rows), 0))
    names = [entry.controller for entry in entries]
    series, most = find_series(names), max(len(entry.episodes) for entry in driven)
    ranked = {each.label for each in series if not each.option}
    ranked |= {entry.controller for entry in driven if len(entry.episodes) == most}
    measured = [entry.controller for entry in driven if entry.summary.driven]
    return Standings(
        env=env,
        episodes=pd.concat([entry.episodes for entry in entries], ignore_index=True),
        cohorts=_cohorts(entries),
        series=series,
        ranked=ranked,
        reference=reference if reference in names else default_reference(measured) or here[0],
        shipped={provenance.controller: provenance for provenance, _ in current},
        left_out=left_out,
    )


def _cohorts(entries: Sequence[Entry]) -> list[Cohort]:
    own = {entry.controller: frozenset(entry.episodes["seed"].tolist()) for entry in entries}
    return [
        Cohort(
            seeds,
            sorted((_on(e, seeds) for e in entries if seeds <= own[e.controller]), key=_order),
            {name for name in own if own[name] == seeds},
        )
        for seeds in sorted(dict.fromkeys(own.values()), key=len, reverse=True)
    ]


def _on(entry: Entry, seeds: frozenset[int]) -> Entry:
    """In the order of the seeds, so that the rows of two entries pair up."""
    rows = entry.episodes[entry.episodes["seed"].isin(seeds)].sort_values("seed")
    not_run = entry.not_run if len(rows) == len(entry.episodes) else 0
    return replace(entry, episodes=rows, summary=summarise_columns(rows), not_run=not_run)


def _order(entry: Entry) -> tuple[float, ...]:
    success, collision = entry.summary.success, entry.summary.collision
    if not (success and collision):
        return (1.0,)
    return -success.value, collision.value, -(entry.summary.pace or 0.0)


def _comparable(
    driven: Sequence[Entry], results: Results, shipped: Sequence[ShippedRows]
) -> tuple[list[ShippedRows], list[LeftOut]]:
    """The shipped rows that are current, on the run's seeds; and why the others are left out."""
    first = driven[0]
    origin = results.origins.get((first.env, first.controller))
    manifest = results.manifests.get(Path(first.episodes["run"].iloc[0]))
    stamp = EnvStamp.of_run(manifest, origin.env) if manifest and origin else None
    seeds = {seed for entry in driven for seed in entry.episodes["seed"].tolist()}
    shown = {entry.controller for entry in driven}
    current, reasons = [], dict[str, str]()
    for provenance, rows in shipped:
        if provenance.controller in shown:
            continue
        if stamp is None:
            reason = "only dro-edl stress records the source code that drove a run"
        elif stale := provenance.staleness(stamp):
            reason = f"they were measured with {' and '.join(stale)}"
        elif not (shared := rows["seed"].isin(seeds)).any():
            reason = "they have none of this run's seeds"
        else:
            current.append(ShippedRows(provenance, rows[shared]))
            shown.add(provenance.controller)
            continue
        reasons.setdefault(provenance.controller, reason)
    swept = {name for each in find_series(list(reasons)) if each.option for name in each.members}
    left_out = []
    for reason in dict.fromkeys(reasons.values()):
        if names := [name for name, why in reasons.items() if why == reason and name not in shown]:
            env = origin.env if origin else first.env
            left_out.append(_left_out(names, swept, reason, env, seeds))
    return current, left_out


def _left_out(
    names: Sequence[str], swept: set[str], reason: str, env: str, seeds: set[int]
) -> LeftOut:
    plain = [name for name in names if name not in swept] or list(names)
    more = f" and {len(names) - len(plain)} points of sweeps" if len(plain) < len(names) else ""
    options = [shell_option("env", env), *(shell_option("controller", name) for name in plain)]
    return LeftOut(
        f"The shipped rows of {', '.join(plain)}{more} are left out: {reason}.",
        f"dro-edl stress {' '.join(options)} --seed {min(seeds)} "
        f"--episodes {max(seeds) - min(seeds) + 1}",
    )
