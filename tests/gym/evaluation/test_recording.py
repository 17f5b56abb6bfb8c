from types import SimpleNamespace

import numpy as np
import pytest

from dro_edl_gym import SafetyMetrics, make_controller
from dro_edl_gym.evaluation import run_episode
from dro_edl_gym.evaluation.recording import TraceRecorder
from dro_edl_gym.evaluation.reporting.trajectories import plot, view_box


def trace_of(env, controller=None):
    env = SafetyMetrics(env)
    recorder = TraceRecorder(env)
    run_episode(env, controller or SimpleNamespace(act=lambda obs: (0, 0)), watch=recorder)
    return recorder.trace()


def points(path_data):
    return np.array([pair.split(",") for pair in path_data.strip("MZ").split()], float)


def test_a_collision_is_shown_even_after_passing_a_nearer_centre(make_env):
    scene = """obstacles = [
        {kind = "pedestrian", along = 10, across = 2},
        {kind = "truck", along = 30, length = 8},
    ]"""
    trace = trace_of(make_env(scene))
    assert np.max(trace.ego, axis=0)[0] == pytest.approx(26, abs=0.5)
    assert np.mean(trace.ego, axis=0) == pytest.approx(trace.path[-1], abs=0.01)


def test_a_controller_that_works_in_place_does_not_move_the_estimates(make_env, workplace):
    env = make_env("obstacles = [{along = 20, across = 4}]")
    trace = trace_of(env, make_controller("custom.py:Planner", env))
    assert np.mean(trace.estimates[0], axis=0) == pytest.approx([20, 4], abs=0.01)
    assert trace.keepouts == [[[23, 7], [17, 7], [17, 1], [23, 1]]]


def test_a_plot_sets_off_to_the_right_with_left_upwards(make_env):
    scene = """
    road.route = [[5, 5], [5, 35]]
    obstacles = [{along = 20, across = 4}]
    """
    trace = trace_of(make_env(scene))
    drawn = plot(trace)
    assert points(drawn.route).tolist() == [[0, 0], [30, 0]]
    assert points(drawn.obstacles).mean(axis=0) == pytest.approx([20, -4], abs=0.01)
    left, top, width, height = view_box([trace])
    assert left < 0 < 30 < left + width
    assert top < -5 < 1 < top + height


def test_only_an_obstacle_that_moves_leaves_a_trail(make_env):
    class Coast:
        def act(self, obs):
            return [0.0, 0.0]

    cars = "{along = 20, across = 5}, {along = 30, across = -5, speed = 2}"
    env = SafetyMetrics(make_env(f"time_limit = 3\nobstacles = [{cars}]"))
    recorder = TraceRecorder(env)
    run_episode(env, Coast(), watch=recorder)
    assert recorder.trace().trails == [[[30, -5], [36, -5]]]
