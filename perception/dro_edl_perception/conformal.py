"""Split-conformal prediction for scores that come in groups, such as the objects of a frame.

Scores of one group may depend on each other in any way; only the groups must be exchangeable.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction


def groups_needed(coverage: float) -> int:
    """The fewest groups that give a finite bound. `coverage` is in (0, 1).

    >>> groups_needed(0.9), groups_needed(0.99)
    (9, 99)
    """
    share = _exact(coverage)
    return math.ceil(share / (1 - share))


def conformal_bound(groups: Iterable[Sequence[float]], coverage: float) -> float:
    """A bound that a random score of a new group stays within, with probability `coverage`.

    Each group weighs 1, which its scores share, and the new group weighs 1 at infinity. The
    bound is the `coverage` quantile of that, so it is infinite where there are too few groups.

    >>> conformal_bound([[1.0], [2.0, 3.0, 4.0, 5.0], [6.0]], 0.4)
    4.0
    """
    filled = [group for group in groups if len(group)]
    remaining = _exact(coverage) * (len(filled) + 1)
    for score, size in sorted((score, len(group)) for group in filled for score in group):
        remaining -= Fraction(1, size)
        if remaining <= 0:
            return score
    return math.inf


def _exact(coverage: float) -> Fraction:
    """The decimal that was typed. In binary, 0.9 is a little more and would need 10 groups."""
    return Fraction(str(coverage))
