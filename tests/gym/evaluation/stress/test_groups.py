from itertools import combinations

import numpy as np
import pytest
from scipy.stats import binomtest

from dro_edl_gym.evaluation.stress.groups import find_groups


def first(count, total=60):
    return (np.arange(total) < count).astype(float)


def separated(events):
    """By SciPy's sign test, and Holm's step-down procedure as he states it."""
    p = {}
    for one, other in combinations(events, 2):
        changes = events[one] - events[other]
        gained, lost = (changes == 1).sum(), (changes == -1).sum()
        p[one, other] = binomtest(gained, gained + lost).pvalue if gained + lost else 1.0
    found = set()
    for rank, pair in enumerate(sorted(p, key=p.get)):
        if p[pair] >= 0.05 / (len(p) - rank):
            break
        found.add(pair)
    return found


@pytest.mark.parametrize("seed", range(5))
def test_two_share_a_letter_exactly_if_the_adjusted_test_does_not_separate_them(seed):
    rng = np.random.default_rng(seed)
    hard = rng.normal(size=150)
    events = {
        f"c{index}": (hard + rng.normal(0, 0.6, 150) < skill).astype(float)
        for index, skill in enumerate(np.linspace(1.5, -0.5, 9))
    }
    events["c3"][rng.random(150) < 0.5] = np.nan
    letters, apart = find_groups(events)
    expected = separated(events)
    assert 0 < len(expected) < 36
    unshared = {(a, b) for a, b in combinations(events, 2) if not {*letters[a]} & {*letters[b]}}
    assert unshared == expected
    assert apart > 1
    assert any({*combinations(some, 2)} <= expected for some in combinations(events, apart))


def test_one_between_two_that_differ_has_the_letters_of_both():
    groups = find_groups({"best": first(50), "between": first(45), "worst": first(40)})
    assert groups == ({"best": "a", "between": "ab", "worst": "b"}, 2)


def test_a_difference_that_stands_alone_is_lost_among_more_comparisons():
    two = {"one": first(50), "other": first(44)}  # p = 2 / 2⁶
    assert find_groups(two).apart == 2
    assert find_groups(two | {"third": first(47)}).apart == 1


def test_equal_controllers_are_seldom_separated(rng):
    trials = [
        find_groups({name: (rng.random(100) < 0.7).astype(float) for name in "abcdef"}).apart > 1
        for _ in range(200)
    ]
    assert np.mean(trials) <= 0.05
