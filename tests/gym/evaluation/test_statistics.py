import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar

from dro_edl_gym.evaluation import Episode, summarise
from dro_edl_gym.evaluation.statistics import (
    holm,
    lower_cvar,
    mean_interval,
    paired_means,
    paired_rates,
    wilson,
)


def episode(outcome, seed=0, **metrics):
    return Episode(seed=seed, outcome=outcome, **metrics)


def covers(intervals, truth):
    return np.mean([low <= truth <= high for _, low, high in intervals])


@pytest.mark.parametrize("total", [1, 2, 20, 100, 100_000])
def test_wilson_matches_scipy(total):
    for count in {0, 1, total // 3, total - 1, total}:
        expected = stats.binomtest(count, total).proportion_ci(0.95, "wilson")
        assert wilson(count, total) == pytest.approx((count / total, *expected), abs=1e-12)


def test_wilson_is_wide_enough_for_shares(rng):
    sums = rng.beta(0.3, 0.1, (1000, 30)).sum(axis=1)
    assert covers((wilson(each, 30) for each in sums), 0.75) > 0.95


def test_paired_means_match_scipy(rng):
    ours = rng.normal(10, 5, 15)
    theirs = ours + rng.normal(0.5, 1, 15)
    expected = stats.ttest_rel(ours, theirs)
    (value, *bounds), p = paired_means(ours - theirs)
    assert value == pytest.approx(ours.mean() - theirs.mean())
    assert (*bounds, p) == pytest.approx((*expected.confidence_interval(), expected.pvalue))


def test_too_few_or_equal_samples_claim_nothing():
    assert math.isnan(mean_interval(np.array([3.0])).low)
    assert math.isnan(paired_means(np.array([3.0]))[1])
    assert paired_means(np.zeros(5)) == ((0, 0, 0), 1)
    assert math.isnan(lower_cvar(np.arange(19.0), 0.1).low)


@pytest.mark.parametrize(
    ("gained", "lost", "total"), [(6, 0, 100), (0, 0, 20), (3, 9, 40), (5, 5, 10), (1, 400, 10**5)]
)
def test_paired_rates_match_the_binomial_test_and_the_score_test(gained, lost, total):
    (value, low, high), p = paired_rates(gained, lost, total)
    assert low < value == (gained - lost) / total < high
    assert p == pytest.approx(stats.binomtest(gained, gained + lost).pvalue if gained else 1)
    for bound in (low, high):
        # The chance of a loss that is likeliest at this difference, found by search.
        def misfit(loss, bound=bound):
            chances = [loss + bound, loss, 1 - 2 * loss - bound]
            return -np.dot([gained, lost, total - gained - lost], np.log(chances))

        limits = max(0, -bound), (1 - bound) / 2
        loss = minimize_scalar(misfit, bounds=limits, options={"xatol": 1e-12}).x
        spread = math.sqrt((2 * loss + bound - bound**2) / total)
        assert abs(value - bound) / spread == pytest.approx(1.96, abs=0.001)


@pytest.mark.parametrize(("gain", "loss"), [(0.02, 0.0), (0.2, 0.1), (0.9, 0.02)])
def test_the_interval_of_paired_rates_covers(rng, gain, loss):
    draws = rng.multinomial(50, [gain, loss, 1 - gain - loss], 1000).tolist()
    assert covers((paired_rates(a, b, 50)[0] for a, b, _ in draws), gain - loss) > 0.91


def test_a_clean_sweep_reaches_the_end_of_the_scale():
    assert paired_rates(20, 0, 20)[0].high == 1
    assert paired_rates(0, 20, 20)[0].low == -1


def test_holm_keeps_false_findings_within_the_level(rng):
    assert holm([0.04, math.nan, 0.001, 0.9]) == pytest.approx(
        [0.08, math.nan, 0.003, 0.9], nan_ok=True
    )
    alarms = np.mean([min(holm(each)) < 0.05 for each in rng.random((4000, 6)).tolist()])
    assert alarms == pytest.approx(0.05, abs=0.012)


def test_cvar_gives_a_sample_on_the_edge_its_share():
    assert lower_cvar(np.arange(25.0)[::-1], 0.1).value == pytest.approx((0 + 1 + 2 / 2) / 2.5)
    assert lower_cvar(np.array([4.0, 2.0, 3.0]), 0.1).value == 2


@pytest.mark.parametrize("size", [20, 100, 1000])
@pytest.mark.parametrize("gaps", [stats.norm(3, 0.5), stats.uniform(1, 2), stats.lognorm(0.8)])
def test_the_interval_of_the_cvar_covers(rng, gaps, size):
    truth = gaps.expect(ub=gaps.ppf(0.1), conditional=True)
    samples = gaps.rvs((600, size), random_state=rng)
    covered = covers((lower_cvar(each, 0.1) for each in samples), truth)
    # With a tail of two episodes, it is wider than it need be.
    assert 0.91 < covered <= (1 if size == 20 else 0.985)


@pytest.mark.parametrize("size", [20, 100])
@pytest.mark.parametrize("rate", [0.05, 0.08, 0.2])
def test_the_interval_of_the_cvar_covers_where_collisions_may_fill_the_tail(rng, rate, size):
    samples = rng.uniform(0, 3, (600, size)) * (rng.random((600, size)) > rate)
    left = max(0.1 - rate, 0)  # of the tail, for the narrowest passes
    truth = left / 0.1 * 3 * left / (1 - rate) / 2
    assert covers((lower_cvar(each, 0.1) for each in samples), truth) > 0.91


def test_success_is_over_all_episodes_collisions_over_the_driven_and_means_over_successes():
    summary = summarise(
        [
            episode("success", tracking_cost=10, min_distance=4, min_gap=1, act_ms_median=1),
            episode("success", tracking_cost=30, min_distance=math.inf, min_gap=2, act_ms_median=2),
            episode("collision", tracking_cost=999, min_distance=1, min_gap=0, act_ms_median=9),
            episode("inapplicable"),
            episode("error"),
        ]
    )
    assert (summary.success.value, summary.collision.value) == (0.4, 1 / 3)
    assert (summary.tracking_cost, summary.min_distance, summary.min_gap) == (20, 4, 1.5)
    assert summary.gap_cvar.value == 0
    assert summary.act_ms == 2
    assert summary.outcomes == {"success": 2, "collision": 1, "inapplicable": 1, "error": 1}


def test_never_being_on_a_collision_course_counts_as_safest():
    times = [1.0, 2.0, 3.0, math.inf, math.inf]
    assert summarise([episode("success", min_ttc=each) for each in times]).min_ttc == 3


@pytest.mark.parametrize("outcomes", [[], ["inapplicable", "error"]])
def test_a_controller_that_never_drove_has_no_rates(outcomes):
    summary = summarise([episode(outcome) for outcome in outcomes])
    assert (summary.success, summary.collision, summary.tracking_cost) == (None, None, None)
