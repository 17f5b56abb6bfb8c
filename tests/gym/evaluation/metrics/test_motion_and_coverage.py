"""Time to collision, jerk, and perception against the truth."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely

from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_gym.evaluation.metrics.coverage import Coverage
from dro_edl_gym.evaluation.metrics.motion import Motion, time_to_collision
from dro_edl_gym.world.geometry import corners
from dro_edl_gym.world.scene import Footprint
from dro_edl_perception import Estimate

EGO = Footprint(0, 0, 0, 2.3, 0.95)


def car(x, y=0.0):
    return Footprint(x, y, 0.0, 2.0, 1.0)


def estimate(x, y=0.0, beta=(0.1, 0.1), axis_angle=0.0):
    box = car(x, y)._asdict()
    return Estimate(**box, lam=(2, 5), alpha=(3, 8), beta=beta, axis_angle=axis_angle)


def measured(*steps, travel=0j):
    """Each step is the actors and the estimates. Every actor is about to move by `travel`."""
    coverage = Coverage()
    for actors, estimates in steps:
        rows = np.array([each.row() for each in estimates]).reshape(-1, 13)
        motion = np.array([each.motion() for each in estimates]).reshape(-1, 3)
        coverage.add(EGO, actors, rows, (motion, lambda _: travel))
    return coverage


def share(*steps):
    return measured(*steps).share


def test_time_to_collision_is_when_the_swept_ground_first_meets_the_ego(rng):
    def swept(box, shift):
        return shapely.MultiPoint([*corners(box), *(corners(box) + shift)]).convex_hull

    hits = 0
    for _ in range(300):
        ego = EGO._replace(heading=rng.uniform(-3, 3))
        other = Footprint(*rng.uniform(-20, 20, 2), rng.uniform(-3, 3), *rng.uniform(0.2, 4, 2))
        velocity = -0.3 * np.array(other[:2]) + rng.normal(0, 1.5, 2)
        time, body = time_to_collision(ego, other, *velocity), shapely.Polygon(corners(ego))
        if math.isinf(time):
            assert not swept(other, 1000 * velocity).intersects(body)
        else:
            hits += 1
            assert swept(other, (time + 1e-6) * velocity).intersects(body)
            assert time == 0 or not swept(other, (time - 1e-6) * velocity).intersects(body)
    assert 100 < hits < 280


@pytest.mark.parametrize(("start", "expected"), [(-10.0, 2.0), (-30.0, math.inf), (4.0, math.inf)])
def test_a_crossing_pedestrian_counts_only_if_the_two_would_meet(start, expected):
    def poses(time):
        return [EGO._replace(x=5 * time), Footprint(17.6, start + 3 * time, math.pi / 2, 0.3, 0.3)]

    motion = Motion(0.1, poses(0))
    for step in range(1, 11):
        motion.step(poses(step / 10))
    assert motion.min_ttc == pytest.approx(expected)


@pytest.mark.parametrize(
    ("path", "jerk"),
    [
        (lambda t: (5 * t + t**2, 0), 0),
        (lambda t: (t**3 / 2, 0), 3),
        (lambda t: (10 * math.sin(t / 2), 10 * math.cos(t / 2)), 5**3 / 10**2),
    ],
)
def test_jerk_is_the_paths_third_derivative(path, jerk):
    motion = Motion(0.1, [car(*path(0))])
    for step in range(1, 30):
        motion.step([car(*path(step / 10))])
    assert motion.jerk == pytest.approx(jerk, abs=0.001)


@pytest.mark.parametrize(
    ("along", "across", "covered"), [(0.99, -0.99, 1), (1.01, 0, 0), (0, 1.01, 0)]
)
def test_covered_means_within_the_margin_on_the_estimates_own_axes(along, across, covered):
    believed = estimate(20, 1, beta=(2.0, 0.01), axis_angle=0.7)
    first, second = DrEdlCvar(0.9, 0.9).margin(believed.belief)
    centre = 20 + 1j + np.exp(0.7j) * complex(along * first, across * second)
    assert share(([car(centre.real, centre.imag)], [believed])) == covered


def test_a_missed_obstacle_is_not_covered_even_inside_anothers_margin():
    wide = estimate(20, beta=(100, 100))
    assert share(([car(20, 4)], [wide])) == 1
    assert share(([car(20), car(20, 4)], [wide])) == 0.5
    assert share(([car(20)], [])) == 0


def test_coverage_follows_actors_and_estimates_from_step_to_step():
    assert share(*(([car(20 + 3 * step)], [estimate(20)]) for step in range(4))) == 0.25
    assert share(*(([car(20 + 3 * step)], [estimate(20 + 3 * step)]) for step in range(4))) == 1
    assert share(([car(23)], [estimate(20)]), ([car(23)], [estimate(20, beta=(9, 9))])) == 0.5
    actors, both = [car(10), car(20)], [estimate(10), estimate(20)]
    assert share((actors, both), (actors, both[::-1])) == 1


def test_obstacles_far_ahead_or_left_behind_do_not_count():
    assert share(([car(45), car(-8), car(20)], [estimate(20)])) == 1


def test_a_false_row_and_an_unseen_obstacle_leave_a_good_estimate_its_own():
    # By distance alone, the far car would take the good estimate, and the near one the false row.
    coverage = measured(([car(20), car(90)], [estimate(20.1, 0.1), estimate(10)]))
    assert (coverage.share, coverage.missed, coverage.false_rows) == (1, 0, 1)


@pytest.mark.parametrize(
    ("actors", "rows", "covered", "missed", "false"),
    [
        ([car(20)], [estimate(23.9)], 0, 0, 0),
        ([car(20)], [estimate(24.1)], 0, 1, 1),
        ([car(20)], [estimate(26, beta=(9, 9))], 1, 0, 0),
        ([car(20)], [estimate(20), estimate(20.5)], 1, 0, 1),
        ([car(20), car(30)], [estimate(20)], 0.5, 0.5, 0),
        ([car(20)], [estimate(20), estimate(45), estimate(-9)], 1, 0, 0),
        ([car(20), car(40.2)], [estimate(20), estimate(39.9)], 1, 0, 0),
        ([], [estimate(20), estimate(30)], math.nan, math.nan, 2),
    ],
    ids=[
        *("off but near", "too far off", "far off within its margin", "a duplicate", "unseen"),
        *("false but out of range", "of an obstacle out of range", "an empty road"),
    ],
)
def test_missed_obstacles_and_false_rows(actors, rows, covered, missed, false):
    coverage = measured((actors, rows))
    found = coverage.share, coverage.missed, coverage.false_rows
    assert found == pytest.approx((covered, missed, false), nan_ok=True)


def test_false_rows_are_a_mean_over_all_steps():
    assert measured(([], [estimate(20)]), ([], []), ([], []), ([], [])).false_rows == 0.25


@pytest.mark.parametrize("count", [1, 6, 7])
def test_the_margins_size_is_the_median_over_rows_that_stand_for_an_obstacle(rng, count):
    rows = [estimate(20, beta=tuple(rng.uniform(0.01, 0.2, 2))) for _ in range(count)]
    sizes = [np.linalg.norm(DrEdlCvar(0.9, 0.9).margin(each.belief)) for each in rows]
    coverage = measured(*(([car(20)], [each, estimate(5, 9, beta=(1, 1))]) for each in rows))
    assert coverage.margin == pytest.approx(np.median(sizes))


@pytest.mark.parametrize(
    ("along", "across", "covered"), [(0.99, -0.99, 1), (-1.01, 0, 0), (0, 1.01, 0)]
)
def test_a_forecast_is_judged_by_the_belief_two_seconds_on(along, across, covered):
    motion = {"heading": 0.4, "speed": 3.0, "sideways_speed": -1.0, "velocity_std": (0.5, 0.2)}
    believed = replace(estimate(20, beta=(0.3, 0.05), axis_angle=0.7), **motion)
    later = believed.after(2.0)
    first, second = DrEdlCvar(0.9, 0.9).margin(later.belief)
    truth = complex(later.x, later.y) + np.exp(0.7j) * complex(along * first, across * second)
    coverage = measured(([car(20)], [believed]), travel=truth - 20)
    assert (coverage.share, coverage.forecast_share) == (1, covered)


def test_a_missed_obstacle_has_no_forecast():
    assert measured(([car(20), car(30)], [estimate(20)])).forecast_share == 0.5
