import math

import numpy as np
import pytest
import shapely
from shapely import affinity

from dro_edl_gym.world.geometry import corners, gap, radius, swept_contact, touching
from dro_edl_gym.world.scene import Footprint


def polygon(footprint):
    x, y, heading, length, width = footprint
    upright = shapely.box(-length, -width, length, width)
    return affinity.translate(affinity.rotate(upright, heading, (0, 0), use_radians=True), x, y)


def anywhere(rng):
    return Footprint(*rng.uniform((-4, -4, -7, 0.05, 0.05), (4, 4, 7, 4, 1.5)).tolist())


def test_corners_run_anticlockwise_from_the_front_left():
    northwards = Footprint(10, 20, math.pi / 2, 4, 3)
    assert corners(northwards) == pytest.approx(np.array([(7, 24), (7, 16), (13, 16), (13, 24)]))
    assert radius(northwards) == 5


def test_gap_and_contact_agree_with_shapely(rng):
    pairs = [(anywhere(rng), anywhere(rng)) for _ in range(1500)]
    distances = [polygon(a).distance(polygon(b)) for a, b in pairs]
    assert 300 < distances.count(0) < 1200
    assert [gap(a, b) for a, b in pairs] == pytest.approx(distances, abs=1e-9)
    assert [touching(a, b) for a, b in pairs] == [distance == 0 for distance in distances]


@pytest.mark.parametrize(
    "other",
    [
        pytest.param(Footprint(0, 0, math.pi / 2, 3, 0.1), id="crossing with no corner inside"),
        pytest.param(Footprint(0.5, 0, 1, 0.1, 0.1), id="wholly inside"),
        pytest.param(Footprint(4, 0, 0, 2, 1), id="side on side"),
        pytest.param(Footprint(4, 2, 0, 2, 1), id="corner on corner"),
    ],
)
def test_special_ways_to_touch(other):
    car = Footprint(0, 0, 0, 2, 1)
    assert touching(car, other)
    assert touching(other, car)


def test_sliding_contact_is_contact_with_the_swept_hull(rng):
    verdicts = []
    for _ in range(500):
        a, b = anywhere(rng), anywhere(rng)
        end = a._replace(x=a.x + rng.normal(0, 6), y=a.y + rng.normal(0, 6))
        verdicts.append(swept_contact(a, end, b, b))
        assert verdicts[-1] == (polygon(a) | polygon(end)).convex_hull.intersects(polygon(b))
    assert 100 < sum(verdicts) < 400


def test_turning_contact_agrees_with_fine_sampling(rng):
    passing_contacts = misses = 0
    for _ in range(150):
        starts = np.array([anywhere(rng), anywhere(rng)])
        moves = rng.uniform(-1, 1, (2, 5)) * (6, 6, 2, 0, 0)
        ways = [
            [Footprint(*row) for row in np.linspace(start, start + move, 200).tolist()]
            for start, move in zip(starts, moves, strict=True)
        ]
        gaps = list(map(gap, *ways))
        found = swept_contact(ways[0][0], ways[0][-1], ways[1][0], ways[1][-1])
        if min(gaps) == 0:
            assert found
            passing_contacts += gaps[0] > 0 and gaps[-1] > 0
        elif min(gaps) > 0.1:  # More than the two can close in on each other between samples.
            assert not found
            misses += 1
    assert passing_contacts > 5
    assert misses > 5


def test_a_turn_across_pi_takes_the_short_way():
    start, end = Footprint(0, 0, 3.1, 3, 0.2), Footprint(0, 0, -3.1, 3, 0.2)
    beside = Footprint(0, 2, 0, 0.2, 0.2)
    assert not swept_contact(start, end, beside, beside)


def test_crossing_the_same_ground_at_different_times_is_no_contact():
    east = Footprint(-10, 0, 0, 1, 1), Footprint(10, 0, 0, 1, 1)
    assert not swept_contact(*east, Footprint(0, -1, 0, 1, 1), Footprint(0, 19, 0, 1, 1))
    assert swept_contact(*east, Footprint(0, -10, 0, 1, 1), Footprint(0, 10, 0, 1, 1))
