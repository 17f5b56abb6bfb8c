"""Shut frames, in scenes where the answer is plain geometry."""

import math

import pytest

from dro_edl_gym.drives.shut import is_shut

REACH = 1 + math.hypot(2.3 / 5, 0.95)  # from a box's middle to the ego's, with its five discs


@pytest.mark.parametrize("side", [1, -1])
def test_an_obstacle_shuts_the_path_unless_a_metre_sideways_clears_it(straight, box, side):
    assert is_shut(straight, 0, [box(20, side * (REACH - 1.05))])
    assert not is_shut(straight, 0, [box(20, side * (REACH - 0.95))])


def test_one_shift_must_clear_them_all(straight, box):
    left, right = box(15, REACH - 0.5), box(30, 0.5 - REACH)
    assert [is_shut(straight, 0, some) for some in ([left], [right], [left, right])] == [0, 0, 1]


def test_only_the_next_four_seconds_of_the_recording_count(straight, box):
    assert [is_shut(straight, 0, [box(x, 0)]) for x in (44, 46, -6)] == [1, 0, 0]
    assert not is_shut(straight, 5, [box(70, 0)])


def test_keepouts_move_and_grow_with_their_beliefs(straight, box):
    assert [is_shut(straight, 0, [box(15, 0, speed=speed)]) for speed in (10, 5)] == [0, 1]
    assert is_shut(straight, 0, [box(20, -10, sideways_speed=5)])
    assert [is_shut(straight, 0, [box(20, 4, std)]) for std in (0.1, 2)] == [0, 1]
    assert is_shut(straight, 0, [box(30, 4, velocity_std=(1, 1))])
