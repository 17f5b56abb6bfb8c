"""The suite's tables: the ranking, the sweeps, family by condition, and those of `bench`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dro_edl_gym.evaluation.paired import METRICS, differences
from dro_edl_gym.evaluation.reporting.comparison import Comparison, Entry
from dro_edl_gym.evaluation.reporting.numbers import NOTHING, bounded, hundredths, percent
from dro_edl_gym.evaluation.reporting.tables import Cell, Row, Table, paired_table, results_table
from dro_edl_gym.evaluation.storage.manifest import PACKAGE
from dro_edl_gym.evaluation.stress.groups import SIGNIFICANT, Groups, find_groups
from dro_edl_gym.evaluation.stress.standings import Cohort, Standings, pace

_SUCCESS, _COLLISION, _PACE, _ROWS = (
    ("Success", "%"),
    ("Collision", "%"),
    ("Pace", ""),
    ("Rows", ""),
)
_MEASURES = (
    "Success is of all episodes. Collision and Pace (mean speed over cruising speed) are of those "
    "that were driven to an end. In brackets: 95% intervals, Wilson's for rates and Student's for "
    "Pace."
)
RANKING_NOTE = (
    f"In order of success; ties go by collisions, then pace. {_MEASURES} Two controllers differ if "
    "they share no letter under Group: McNemar's exact test, paired by seed and Holm-adjusted over "
    f"all pairs of that column, gives p < {SIGNIFICANT}. The number of distinct groups is how "
    "many controllers were found that all differ from each other: 1 means that no two do."
)


def ranking_table(standings: Sequence[Standings]) -> Table:
    """Success, collisions and pace, with the groups that paired tests separate."""
    sections = {}
    for each in standings:
        for cohort in each.rankings:
            success, collision = (_groups(cohort, outcome) for outcome in ("success", "collision"))
            title = f"{each.env}, {cohort.extent}"
            if len(success.letters) > 1:
                title += f". Distinct groups: {success.apart} by success, "
                title += f"{collision.apart} by collisions"
            rows = sections[title] = _headline_rows(each, cohort.entries)
            for row in rows:
                row.cells.insert(1, Cell(success.letters.get(row.controller, NOTHING)))
                row.cells.insert(3, Cell(collision.letters.get(row.controller, NOTHING)))
    headings = [_SUCCESS, ("Group", ""), _COLLISION, ("Group", ""), _PACE, _ROWS]
    return Table("Ranking", headings, sections, RANKING_NOTE, "Other outcomes")


def sweeps_table(standings: Sequence[Standings]) -> Table:
    """Each sweep's points in order, below the reference on the same seeds."""
    sections = {}
    for each in standings:
        swept = [name for series in each.series if series.option for name in series.members]
        for cohort in each.cohorts:
            if names := [name for name in swept if name in cohort.whole]:
                names = names if each.reference in names else [each.reference, *names]
                entries = sorted(cohort.of(names).entries, key=lambda e: names.index(e.controller))
                sections[f"{each.env}, {cohort.extent}"] = _headline_rows(each, entries)
    headings = [_SUCCESS, _COLLISION, _PACE, _ROWS]
    return Table("Sweeps", headings, sections, _MEASURES, "Other outcomes")


def family_table(standings: Standings) -> Table:
    """A section for each of the leaders, with a row for each family and a column a condition."""
    note = (
        "Successful episodes out of all, over the severities, and how many collided. A dash is a "
        "case that none of these seeds has."
    )
    cohort = standings.leaders
    rows = pd.concat(entry.episodes for entry in cohort.entries)
    if (rows["family"] == "").any():
        note += " An error row that does not name its case counts only in the last cell."
    rows = rows[rows["family"] != ""]
    lowest = rows.groupby("condition")["severity"].min()
    conditions = sorted(lowest.index, key=lambda name: (lowest[name] > 0, name))
    families = sorted(set(rows["family"]))
    sections = {
        f"{standings.marked(entry.controller)} in {standings.env}, {cohort.extent}": list(
            _family_rows(entry, families, conditions)
        )
        for entry in cohort.entries
    }
    headings = [(name, "") for name in (*conditions, "All")]
    return Table("Family by condition", headings, sections, note, subject="Family")


def against_reference(standings: Sequence[Standings]) -> Table:
    """The paired differences of `bench`, each on all the seeds that the two controllers share.

    The sweeps' many points are adjusted by themselves, so that they cost the others no power.
    """
    found = []
    for each in standings:
        names = each.episodes["controller"]
        ranked, reference = names.isin(each.ranked), names == each.reference
        for title, chosen in ((each.env, ranked), (f"Sweeps in {each.env}", ~ranked)):
            rows = each.episodes[chosen | reference]
            rows = rows.assign(env=title, controller=rows["controller"].map(each.marked))
            found += differences(rows, each.marked(each.reference))
    return paired_table(found)


def of_the_ranked(standings: Sequence[Standings], make: Callable[[Comparison], Table]) -> Table:
    """One of the tables of `bench`, for each ranking."""
    return make(
        {
            f"{each.env}, {cohort.extent}": [
                replace(entry, controller=each.marked(entry.controller)) for entry in cohort.entries
            ]
            for each in standings
            for cohort in each.rankings
        }
    )


def provenance_line(standings: Standings) -> str:
    """How many controllers were driven here, and how many are shipped."""
    count, shipped = standings.episodes["controller"].nunique(), standings.shipped.values()
    line = f"Controllers driven here: {count - len(shipped)}."
    if versions := sorted({each.versions.get(PACKAGE, "") for each in shipped}):
        line += (
            f" Shipped: {len(shipped)}, measured with {PACKAGE} {' and '.join(versions)} and "
            "stamped with the same suite, models and source code."
        )
    return line


def _headline_rows(standings: Standings, entries: list[Entry]) -> list[Row]:
    (rows,) = results_table({standings.env: entries}).sections.values()
    driven = Cell("driven", strong=bool(standings.shipped))
    return [
        Row(
            entry.controller,
            [
                Cell(bounded(entry.summary.success, percent)),
                Cell(bounded(entry.summary.collision, percent), _fewer(entry)),
                Cell(bounded(pace(entry), hundredths), _fewer(entry)),
                Cell("shipped") if entry.controller in standings.shipped else driven,
            ],
            row.remark,
        )
        for row, entry in zip(rows, entries, strict=True)
    ]


def _fewer(entry: Entry) -> str:
    driven = entry.summary.driven
    return f"n = {driven}" if 0 < driven < entry.summary.episodes else ""


def _groups(cohort: Cohort, outcome: str) -> Groups:
    events = {}
    for entry in cohort.entries:
        if entry.summary.driven:
            outcomes = entry.episodes["outcome"]
            counts = outcomes.isin(METRICS[outcome])
            events[entry.controller] = np.where(counts, outcomes == outcome, np.nan)
    # The letter a goes to the best.
    sign = -1 if outcome == "success" else 1
    return find_groups(dict(sorted(events.items(), key=lambda item: sign * np.nanmean(item[1]))))


def _family_rows(entry: Entry, families: list[str], conditions: list[str]) -> Iterator[Row]:
    outcomes, of_family, of_condition = (
        entry.episodes[name].to_numpy() for name in ("outcome", "family", "condition")
    )
    everything = np.ones(len(outcomes), bool)
    columns = [*(of_condition == name for name in conditions), everything]
    for name, row in [*((name, of_family == name) for name in families), ("All", everything)]:
        yield Row(name, [_tally(outcomes[row & column].tolist()) for column in columns])


def _tally(outcomes: list[str]) -> Cell:
    if not outcomes:
        return Cell(NOTHING)
    successes, collisions = outcomes.count("success"), outcomes.count("collision")
    detail = f"{collisions} hit" if collisions else ""
    return Cell(f"{successes}/{len(outcomes)}", detail, strong=successes < len(outcomes))
