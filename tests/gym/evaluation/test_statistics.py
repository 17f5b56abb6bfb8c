import math

import pytest
from scipy.stats import binomtest

from dro_edl_gym.evaluation import Episode, summarise
from dro_edl_gym.evaluation.run import Run
from dro_edl_gym.evaluation.settings import Settings
from dro_edl_gym.evaluation.statistics import wilson
from dro_edl_gym.evaluation.table import table
from dro_edl_gym.evaluation.worker import Result


def episode(outcome, seed=0, **metrics):
    return Episode(seed=seed, outcome=outcome, **metrics)


@pytest.mark.parametrize("total", [1, 2, 20, 100, 100_000])
def test_wilson_matches_scipy(total):
    for count in {0, 1, total // 3, total - 1, total}:
        expected = binomtest(count, total).proportion_ci(0.95, "wilson")
        assert wilson(count, total) == pytest.approx((count / total, *expected), abs=1e-12)


def test_rates_are_over_all_episodes_and_means_over_successes():
    summary = summarise(
        [
            episode("success", tracking_cost=10, min_distance=4, min_gap=1, act_ms_median=1),
            episode("success", tracking_cost=30, min_distance=math.inf, min_gap=2, act_ms_median=2),
            episode("collision", tracking_cost=999, min_distance=1, min_gap=0, act_ms_median=9),
            episode("inapplicable"),
            episode("error"),
        ]
    )
    assert (summary.success.value, summary.collision.value) == (0.4, 0.2)
    assert (summary.tracking_cost, summary.min_distance, summary.min_gap) == (20, 4, 1.5)
    assert summary.act_ms == 2
    assert summary.outcomes == {"success": 2, "collision": 1, "inapplicable": 1, "error": 1}


@pytest.mark.parametrize("outcomes", [[], ["inapplicable", "error"]])
def test_a_controller_that_never_drove_has_no_rates(outcomes):
    summary = summarise([episode(outcome) for outcome in outcomes])
    assert (summary.success, summary.collision, summary.tracking_cost) == (None, None, None)


def test_the_table_never_rounds_a_rare_collision_away():
    settings = Settings(envs=("env",), controllers=("mine",), seed=0, episodes=1002)
    run = Run(settings, models={}, workers=1)
    for seed in range(1000):
        outcome = "success" if seed else "collision"
        run.add(Result(settings.pairs[0], episode(outcome, seed, tracking_cost=12.3, min_gap=1)))
    (row,) = table(run)["env"]
    assert row.cells == ("99.9 [99, 99.98]", "0.1 [0.02, 1]", "12", "-", "1.00", "-")
    assert row.others == "2 not run"
