"""The search for sides, against trying them all."""

import itertools

import numpy as np
import pytest

from dro_edl_controllers.planning.corridor import UNBOUNDED, BlockedInterval, FrenetStations
from dro_edl_controllers.planning.homotopy import LEFT, RIGHT, FrenetState, choose_sides
from dro_edl_controllers.planning.settings import PlannerSettings

SETTINGS = PlannerSettings()
AHEAD = np.arange(1.0, 61.0)
STATIONS = FrenetStations(
    AHEAD, AHEAD + 0j, np.ones(60, complex), np.full(60, -12.0), np.full(60, 12.0)
)
EGO = FrenetState(offset=0.0, heading=0.0, speed=5.0, slope=0.25, smoothing=5)


def block(entry, exit, low, high):
    within = (entry <= AHEAD) & (exit >= AHEAD)
    return BlockedInterval(
        np.where(within, low, UNBOUNDED), np.where(within, high, -UNBOUNDED), entry, exit
    )


def leaves_a_way(blocked, sides):
    """No floor stands higher than a slope of 2 can climb from a ceiling."""
    floor = np.max([STATIONS.lowest, *(blocked[k].high for k in sides if sides[k] == LEFT)], axis=0)
    ceiling = np.min(
        [STATIONS.highest, *(blocked[k].low for k in sides if sides[k] == RIGHT)], axis=0
    )
    return (ceiling - floor[:, None] + 2 * abs(AHEAD - AHEAD[:, None])).min() > 0.08


def test_a_way_is_found_exactly_when_there_is_one(rng):
    verdicts = []
    for _ in range(60):
        entries, lows = rng.integers(10, 30, 7), rng.uniform(-18, 8, 7)
        blocked = {
            key: block(entry, entry + rng.integers(2, 20), low, low + rng.uniform(5, 13))
            for key, (entry, low) in enumerate(zip(entries, lows, strict=True))
        }
        every = (dict(enumerate(each)) for each in itertools.product((LEFT, RIGHT), repeat=7))
        sides, blocker = choose_sides(blocked, STATIONS, EGO, {}, SETTINGS)
        assert (blocker is None) == any(leaves_a_way(blocked, each) for each in every)
        assert leaves_a_way(blocked, sides)
        verdicts.append(blocker is None)
    assert 5 < sum(verdicts) < 55


def test_a_dead_end_behind_many_cheap_choices_is_seen():
    divider, dead_end = block(20, 55, -9.0, -8.0), block(50, 55, -8.5, 12.5)
    posts = [block(at, at, -0.2, 0.2) for at in (24, 29, 34, 39, 44)]
    sides, blocker = choose_sides(
        dict(enumerate([divider, dead_end, *posts])), STATIONS, EGO, {}, SETTINGS
    )
    assert (sides[0], blocker) == (RIGHT, None)


@pytest.mark.parametrize(("shift", "side"), [(0.2, LEFT), (2.5, RIGHT)])
def test_a_side_is_given_up_only_for_a_much_better_one(shift, side):
    blocked = {0: block(35, 45, shift - 4, shift + 4)}
    assert choose_sides(blocked, STATIONS, EGO, {}, SETTINGS)[0] == {0: RIGHT}
    assert choose_sides(blocked, STATIONS, EGO, {0: LEFT}, SETTINGS)[0] == {0: side}
