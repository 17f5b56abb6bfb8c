import gymnasium as gym
import numpy as np
import pytest
import shapely

from dro_edl_gym import make_controller
from dro_edl_gym.evaluation import run_episode
from dro_edl_gym.world.jitter import without_jitter

UTM = np.array([456_789.123, 5_428_765.432])
LINE = np.column_stack([np.arange(0, 40.1, 0.5), np.zeros(81)])


def noise(std, count):
    return np.random.default_rng(0).normal(0, std, (count, 2))


def arc(radius, step):
    angles = np.arange(0, np.pi, step / radius)
    return radius * np.column_stack([np.sin(angles), 1 - np.cos(angles)])


@pytest.fixture
def make(tmp_path):
    def make(points, more="", **keywords):
        file = tmp_path / "route.toml"
        file.write_text(f"{more}\n[road]\nleft = 5\nright = 2\nroute = {np.array(points).tolist()}")
        keywords = {"perception": "oracle", "sensors": False, **keywords}
        return gym.make("DroEdl-Confident-v0", scenario=file, **keywords)

    return make


LOGGED = {
    "back at the start": [[0, 0], [-0.01, 0.02], [40, 0]],
    "sideways at the start": [[0, 0], [0.1, -1.4], [40, 0]],
    "back at the end": [[0, 0], [40, 0], [39.99, 0.02]],
    "a step back on the way": [[0, 0], [20, 0], [18.5, 0.2], [40, 0]],
    "standing three times": np.repeat([[0, 0], [20, 0], [40, 0]], 50, axis=0) + noise(0.2, 150),
    "noise all along": LINE + noise(0.15, 81),
    "in UTM": LINE + noise(0.05, 81) + UTM,
}


@pytest.mark.parametrize("points", LOGGED.values(), ids=LOGGED)
def test_a_logged_route_is_driven_at_speed_to_its_end(make, points):
    env = make(points)
    episode = run_episode(env, make_controller("dro-edl-mpc", env))
    scene = env.unwrapped.scene
    assert episode.outcome == "success"
    assert episode.pace > 0.95
    assert scene.route.length == pytest.approx(40, abs=0.7)
    assert env.unwrapped.ground_truth()[0, :2] + scene.origin == pytest.approx(points[-1], abs=0.8)


DRAWN = {
    "corners": [[0, 0], [30, 0], [30, 2], [0, 2], [0, 2], [50, 2.1]],
    "a jog": [[0, 0], [30, 0], [30, 1], [60, 1]],
    "a fine arc": arc(4, 0.1),
    "a corner of a fine line": [*LINE, *(LINE[1:, ::-1] + LINE[-1])],
}


@pytest.mark.parametrize("points", DRAWN.values(), ids=DRAWN)
def test_a_drawn_route_stays_as_it_is(points):
    assert np.array_equal(without_jitter(np.array(points, float)), points)


def test_a_noisy_bend_keeps_its_shape():
    true = arc(15, 0.3)
    cleaned = shapely.LineString(without_jitter(true + noise(0.05, len(true))))
    assert cleaned.hausdorff_distance(shapely.LineString(true)) < 0.25
    assert cleaned.length == pytest.approx(np.pi * 15, rel=0.01)


def test_a_route_in_utm_gives_the_episode_of_the_same_route_at_the_origin(make):
    points = np.array([[0, 0], [30.004, 3.001], [60, 12]])
    more = "obstacles = [{}]"
    near, far = (make(points + at, more, perception="evidential") for at in (0, UTM))
    first, second = near.reset(seed=1)[0], far.reset(seed=1)[0]
    assert first["obstacle_mask"].any()
    for key, value in first.items():
        assert second[key] == pytest.approx(value, rel=1e-4, abs=1e-4)
    assert far.unwrapped.scene.origin == tuple(UTM)
