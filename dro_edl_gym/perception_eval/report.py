"""Error, coverage and margin as text, by class, range and occlusion."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_gym.evaluation.statistics import wilson
from dro_edl_gym.evaluation.text import printable
from dro_edl_gym.perception_eval.matching import MIN_OVERLAP, OCCLUSIONS, distance, occlusion
from dro_edl_gym.perception_eval.scores import Score, ScoreSet, margins, needed_scales
from dro_edl_perception.kitti import Label

_EDGES = (0, 20, 40, 60)  # [m]
_RANGES = (*(f"{near}-{far} m" for near, far in pairwise(_EDGES)), f"over {_EDGES[-1]} m")
_NAME_LENGTH = 24


class Report(NamedTuple):
    """A table and its notes, as `print_sections` takes them."""

    headings: tuple[str, ...]
    sections: list[list[tuple[str, ...]]]
    """Rows of cells, of which the first names the row."""
    notes: list[str]


def report(score_set: ScoreSet, rule: DrEdlCvar, *, detected: bool) -> Report:
    """Tabulate the scores. `detected` says that a detector made the boxes, so some may be wrong."""

    def row(name: str, scores: Sequence[Score], missed: int) -> tuple[str, ...]:
        counts = (len(scores), missed) if detected else (len(scores),)
        return (name, *(f"{count:,}" for count in counts), *_cells(scores, rule))

    def section(group: Callable[[Label], tuple[int, str]]) -> list[tuple[str, ...]]:
        found = defaultdict(list)
        for score in score_set.scores:
            found[group(score.label)].append(score)
        missed = [group(label) for label in score_set.missed]
        keys = sorted({*found, *missed})
        return [row(shown(key[1]), found[key], missed.count(key)) for key in keys]

    sections = [[row("All", score_set.scores, len(score_set.missed))]]
    if sparse := [score for score in score_set.scores if score.estimate.sparse]:
        sections[0].append(row("of these, sparse", sparse, 0))
    sections += map(section, (_by_class, _by_range, _by_occlusion))
    counts = ("Found", "Missed") if detected else ("Count",)
    headings = ("Objects", *counts, "Error\nm", "Error, 90%\nm", "Covered\n%", "Margin\nm")
    return Report(headings, sections, _notes(score_set, rule, detected))


def shown(name: str) -> str:
    """A name from a user's file, as text of a length that fits."""
    text = printable(name)
    return text if len(text) <= _NAME_LENGTH else f"{text[: _NAME_LENGTH - 3]}..."


def left_out(score_set: ScoreSet) -> list[str]:
    """A sentence on the labels that do not count, if there are any."""
    causes = {"without a 3D box": score_set.placeholders, "not selected": score_set.filtered}
    parts = [f"{count:,} {cause}" for cause, count in causes.items() if count]
    return [f"Labels left out: {', '.join(parts)}."] if parts else []


def _by_class(label: Label) -> tuple[int, str]:
    return 0, label.kind


def _by_range(label: Label) -> tuple[int, str]:
    index = bisect_left(_EDGES[1:], distance(label))
    return index, _RANGES[index]


def _by_occlusion(label: Label) -> tuple[int, str]:
    index = occlusion(label)
    return index, f"{index}: {OCCLUSIONS[index]}"


def _cells(scores: Sequence[Score], rule: DrEdlCvar) -> tuple[str, ...]:
    if not scores:
        return ("-",) * 4
    median, high = np.quantile(np.linalg.norm([each.error for each in scores], axis=1), [0.5, 0.9])
    rate = wilson(int(np.sum(needed_scales(scores, rule) <= 1)), len(scores))
    return (
        f"{median:.2f}",
        f"{high:.2f}",
        "{:.1f} [{:.1f}, {:.1f}]".format(*(100 * share for share in rate)),
        f"{np.median(np.linalg.norm(margins(scores, rule), axis=1)):.2f}",
    )


def _notes(score_set: ScoreSet, rule: DrEdlCvar, detected: bool) -> list[str]:
    notes = [
        f"Covered: the true centre is within the margin h on both axes, at eta = {rule.eta} and "
        f"epsilon = {rule.epsilon}. In brackets: 95% Wilson intervals, as if objects were "
        "independent. Error and Margin (the length of h) are medians."
    ]
    frames = defaultdict(list)
    for score, needed in zip(score_set.scores, needed_scales(score_set.scores, rule), strict=True):
        frames[score.frame].append(needed <= 1)
    if frames:
        share = fmean(map(fmean, frames.values()))
        notes.append(f"With every frame weighing the same, {share:.1%} are covered.")
    if detected:
        notes.append(
            f"False positives: {score_set.false_positives:,} in {score_set.frames:,} labelled "
            f"frames. A box finds one label, at an IoU of {MIN_OVERLAP} or more."
        )
    return notes + left_out(score_set)
