"""Which controllers the paired tests tell apart, as a compact letter display (Piepho, 2004)."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np

from dro_edl_gym.evaluation.statistics import holm, paired_rates
from dro_edl_perception.arrays import FloatArray

SIGNIFICANT = 0.05
_Sets = set[frozenset[str]]


class Groups(NamedTuple):
    """Of the controllers, by one rate."""

    letters: dict[str, str]
    """Two controllers share a letter exactly if their test does not separate them."""
    apart: int
    """At least so many controllers all differ from each other."""


def find_groups(events: Mapping[str, FloatArray]) -> Groups:
    """McNemar's exact test between every two controllers, Holm-adjusted over all those tests.

    `events` has each controller's 1 or 0 on the same seeds, or NaN where a seed does not count.
    The letters start with the first controller's.
    """
    names = list(events)
    pairs = list(combinations(names, 2))
    adjusted = holm([_mcnemar(events[one] - events[other]) for one, other in pairs])
    differing = [pair for pair, p in zip(pairs, adjusted, strict=True) if p < SIGNIFICANT]
    groups = sorted(
        _largest_alike(names, differing), key=lambda group: sorted(map(names.index, group))
    )
    letters = {
        name: "".join(_letter(index) for index, group in enumerate(groups) if name in group)
        for name in names
    }
    return Groups(letters, _longest_chain(names, set(map(frozenset, differing))))


def _mcnemar(changes: FloatArray) -> float:
    gained, lost = int((changes > 0).sum()), int((changes < 0).sum())
    return paired_rates(gained, lost, int(np.isfinite(changes).sum()))[1] if gained != lost else 1.0


def _largest_alike(names: Sequence[str], differing: Iterable[tuple[str, str]]) -> _Sets:
    """Piepho's insert-and-absorb: split each group that holds both of a pair that differs."""
    groups = {frozenset(names)}
    for one, other in differing:
        torn = {group for group in groups if one in group and other in group}
        groups -= torn
        parts = {group - {name} for group in torn for name in (one, other)}
        groups |= {part for part in parts if not any(part < each for each in groups | parts)}
    return groups


def _longest_chain(names: Sequence[str], differing: _Sets) -> int:
    chains: list[list[str]] = [[]]
    for name in names:
        open_to_it = (c for c in chains if all(frozenset((name, each)) in differing for each in c))
        chains.append([*max(open_to_it, key=len), name])
    return max(map(len, chains))


def _letter(index: int) -> str:
    turn, place = divmod(index, len(ascii_lowercase))
    return f"{ascii_lowercase[place]}{turn or ''}"
