import math

import numpy as np
import pytest

from dro_edl_perception.estimator.calibration import conformal_bound, groups_needed


@pytest.mark.parametrize(
    ("count", "coverage", "rank"), [(9, 0.9, 9), (19, 0.9, 18), (20, 0.9, 19), (99, 0.55, 55)]
)
def test_single_scores_give_the_textbook_order_statistic(rng, count, coverage, rank):
    ranks = rng.permutation(count) + 1.0
    assert conformal_bound(ranks[:, None], coverage) == rank


@pytest.mark.parametrize("coverage", [0.01, 0.5, 0.8, 0.9, 0.93, 0.95, 0.999])
def test_the_groups_needed_are_the_fewest_that_give_a_bound(coverage):
    groups = [[1.0, 2.0, 3.0]] * groups_needed(coverage)
    assert conformal_bound(groups, coverage) <= 3
    assert conformal_bound([*groups[1:], [], []], coverage) == math.inf


def test_copies_within_a_group_add_no_evidence(rng):
    groups = rng.random((30, 2))
    copied = [np.repeat(group, rng.integers(1, 9)) for group in groups]
    assert conformal_bound(copied, 0.8) == conformal_bound(groups, 0.8)


@pytest.mark.parametrize("coverage", [0.5, 0.8, 0.9])
def test_any_groups_are_covered_on_average_over_which_one_is_new(rng, coverage):
    """Exchangeability makes every group as likely as any other to be the one left out."""
    for _ in range(20):
        sizes = rng.integers(1, 8, rng.integers(10, 25))
        groups = [rng.integers(0, 20) + rng.integers(0, 3, size) for size in sizes]
        shares = [
            np.mean(new <= conformal_bound(groups[:index] + groups[index + 1 :], coverage))
            for index, new in enumerate(groups)
        ]
        assert np.mean(shares) >= coverage - 1e-12
