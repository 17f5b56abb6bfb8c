import math

import gymnasium as gym
import numpy as np
import pytest
import shapely

from dro_edl_gym import Observation
from dro_edl_gym.world.route import Route


def curve(x, y, start, end):
    t = np.linspace(start, end, 60)
    return np.column_stack([x(t), y(t)]).round(6)


BEND = np.array([[0, 0], [30, 0], [50, 8], [60, 25]])
ROUTES = {
    "bend": BEND,
    "far out": BEND @ [[0, 1], [-1, 0]] + (-99_000, 99_000),
    "across ±π": curve(lambda t: -t, lambda t: 3 * np.sin(t / 10), 0, 80),
    "lap": curve(lambda t: 15 * np.sin(t), lambda t: 15 - 15 * np.cos(t), 0, math.tau),
    "two laps": curve(lambda t: 15 * np.sin(t), lambda t: 15 * np.cos(t), 0, 2 * math.tau),
    "eight": curve(lambda t: 40 * np.sin(t), lambda t: 18 * np.sin(2 * t), -1, math.tau - 1),
}


@pytest.mark.parametrize("name", ROUTES)
def test_following_the_reference_drives_the_whole_route(name, tmp_path):
    line = shapely.LineString(ROUTES[name])
    path = tmp_path / "route.toml"
    path.write_text(f"[road]\nroute = {ROUTES[name].tolist()}\nleft = 3\nright = 3")
    env = gym.make("DroEdl-Confident-v0", scenario=path, perception="oracle", sensors=False)
    obs, info = env.reset(seed=0)
    feet = []
    while "outcome" not in info:
        assert obs in env.observation_space
        ego, reference = Observation(obs).ego, Observation(obs).reference
        feet.append((reference.x[0], reference.y[0]))
        bearing = math.atan2(reference.y[10] - ego.y, reference.x[10] - ego.x)
        turn = math.remainder(bearing - ego.heading, math.tau)
        obs, *_, info = env.step([5 - ego.speed, 2 * turn])

    assert info["outcome"] == "success"
    assert len(feet) * 0.5 == pytest.approx(line.length, rel=0.04)
    assert shapely.distance(shapely.points(feet), line).max() < 0.01
    assert np.hypot(*np.diff(feet, axis=0).T).max() < 1, "the reference never jumps"
    assert math.dist(obs["ego"][:2], line.coords[-1]) < 1


def test_places_agree_with_shapely(rng):
    for _ in range(20):
        headings = rng.uniform(-math.pi, math.pi) + rng.uniform(-0.5, 0.5, 6).cumsum()
        steps = rng.uniform(5, 20, (6, 1)) * np.column_stack([np.cos(headings), np.sin(headings)])
        points = rng.uniform(-1e4, 1e4, 2) + steps.cumsum(axis=0)
        route, line = Route(points, 5, 5), shapely.LineString(points)
        left_side = line.buffer(9, single_sided=True)
        for station in rng.uniform(7, line.length - 7, 10):
            centre = line.interpolate(station)
            assert route.place(station)[:2] == pytest.approx(centre.coords[0], abs=1e-6)
            point = shapely.Point(centre.coords[0] + rng.uniform(-4, 4, 2))
            across = line.distance(point) * (1 if left_side.contains(point) else -1)
            found = route.locate(point.x, point.y, near=station)
            assert found == pytest.approx((line.project(point), across), abs=1e-6)


def test_a_route_runs_straight_on_past_both_ends():
    route = Route([[0, 0], [10, 0], [10, 10]], 5, 5)
    assert route.place(-3, 1) == pytest.approx((-3, 1, 0))
    assert route.place(25, 1) == pytest.approx((9, 15, math.pi / 2))
    assert route.locate(-3, 1, near=0) == pytest.approx((-3, 1))
    assert route.locate(9, 15, near=20) == pytest.approx((25, 1))


def test_a_crossing_belongs_to_the_stretch_being_driven():
    route = Route([[0, 0], [60, 0], [60, 20], [30, 20], [30, -30]], 5, 5)
    assert route.locate(30.1, 1, near=29) == pytest.approx((30.1, 1))
    assert route.locate(31, 0.1, near=129) == pytest.approx((129.9, 1))


def test_a_route_may_come_back_on_itself():
    route = Route([[0, 0], [40, 0], [0, 0]], 5, 5)
    assert route.locate(36, 1, near=35.5) == pytest.approx((36, 1))
    assert route.locate(36, 1, near=43.5) == pytest.approx((44, -1))


@pytest.mark.parametrize(("x", "y"), [(13, 1), (13, -1), (11, 2), (10.5, -3)])
def test_outside_a_sharp_left_corner_is_to_the_right(x, y):
    route = Route([[0, 0], [10, 0], [0, 2]], 5, 5)
    assert route.locate(x, y, near=9) == pytest.approx((10, -math.hypot(x - 10, y)))


def test_repeated_points_change_nothing():
    route = Route([[0, 0], [0, 0], [0, 10], [0, 10], [0, 20]], [1, 1, 3, 3, 3], 2)
    assert route.length == 20
    assert route.place(0) == pytest.approx((0, 0, math.pi / 2))
    assert route.edges(np.array([-5, 5, 30])).tolist() == [[1, 2], [2, 2], [3, 2]]
