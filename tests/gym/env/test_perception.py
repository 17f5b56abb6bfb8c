import hashlib
import math
import shutil
from dataclasses import asdict
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from dro_edl_gym import InputError, Observation
from dro_edl_gym.backends.embedded import EmbeddedBackend
from dro_edl_perception import Detection, Estimate, EvidentialEstimator, NamedDetection
from dro_edl_perception.detector import OnnxDetector

# The ego stands at (100, 50) and looks north, at a car 15 m ahead and 3 m to its left.
SCENE = """
road.route = [[100, 50], [100, 150]]
lidar = {beams = 32, columns = 128}
camera = {width = 160, height = 48}
obstacles = [{along = 15, across = 3}]
"""


@pytest.fixture
def make(tmp_path):
    def make(scenario=SCENE, **keywords):
        path = tmp_path / "scene.toml"
        path.write_text(scenario)
        return gym.make("DroEdl-Confident-v0", scenario=path, **keywords)

    return make


def estimate(**fields):
    box = {"x": 10, "y": 2, "heading": 0.25, "half_length": 2, "half_width": 1}
    return Estimate(**box | {"lam": (1, 2), "alpha": (3, 4), "beta": (5, 6)} | fields)


def perceiving(answer):
    return SimpleNamespace(estimate=lambda frame, detections: answer)


def detecting(answer):
    return SimpleNamespace(detect=lambda frame: answer)


class Spy:
    def __init__(self):
        self.calls = []

    def estimate(self, *given, **named):
        self.calls.append((*given, *named.values()))
        return []


def test_a_users_estimates_reach_the_observation_in_the_world_frame(make):
    mine = estimate(axis_angle=0.5, speed=7, shape_std=(0.1, 0.2, 0.3))
    obs, _ = make(perception=perceiving([mine])).reset(seed=0)
    north = math.pi / 2
    row = [98, 60, north + 0.25, 7, 2, 1, north + 0.5, 1, 3, 5, 2, 4, 6]
    assert obs["obstacles"][0] == pytest.approx(row)
    assert obs["obstacle_shape_std"][0] == pytest.approx([0.1, 0.2, 0.3])


def test_an_extreme_belief_stays_valid_in_float32(make):
    mine = estimate(lam=(1e-300, 1e300), alpha=(1 + 1e-12, 1e300), beta=(1e-300, 1e300), heading=9)
    env = make(perception=perceiving([mine]))
    obs, _ = env.reset(seed=0)
    assert obs in env.observation_space
    assert np.isfinite(Observation(obs).obstacles[0].belief.region(0.9)).all()


def test_perception_is_handed_sensor_data_and_boxes_and_nothing_else(make):
    spy = Spy()
    env = make(perception=spy)
    obs, _ = env.reset(seed=0)
    env.step([0, 0])
    ((frame, (box,)),) = spy.calls
    assert set(vars(frame)) == {"image", "points", "calibration", "time"}
    assert set(vars(frame.calibration)) == {"projection", "lidar_to_camera"}
    assert set(vars(box)) == {"left", "top", "right", "bottom"}
    assert np.array_equal(frame.image, obs["camera"])
    assert np.array_equal(frame.points, obs["lidar"][: len(frame.points)])
    assert not obs["obstacle_mask"].any(), "what perception misses, the controller never learns"


def test_with_a_users_detector_the_true_actors_play_no_part(make):
    spy, boxes = Spy(), [Detection(1, 2, 30, 40), Detection(5, 6, 7, 8)]
    make(perception=spy, detector=detecting(boxes)).reset(seed=0)
    assert spy.calls[0][1] == boxes
    obs, _ = make(detector=detecting([])).reset(seed=0)
    assert not obs["obstacle_mask"].any()


def test_the_default_is_the_bundled_network_on_that_very_data(make):
    spy = Spy()
    make(perception=spy).reset(seed=0)
    (seen,) = EvidentialEstimator().estimate(*spy.calls[0])
    obs, _ = make().reset(seed=0)
    assert obs["obstacles"][0, :2] == pytest.approx([100 - seen.y, 50 + seen.x])


def test_an_object_with_no_lidar_points_gets_a_wide_belief(make):
    obs, _ = make("obstacles = [{along = 130}]", sensors=False, detector="labels").reset(seed=0)
    seen = Observation(obs).obstacles[0]
    region = seen.belief.region(0.95)
    assert region.mu_half_width[0] > 10
    assert (region.mu_half_width + 1.7549833 * region.sigma_max)[0] > abs(seen.x - 130)


def test_only_the_oracle_knows_what_is_behind_the_ego(make):
    behind = "obstacles = [{along = -15}]"
    for perception, rows in (("oracle", 1), ("evidential", 0)):
        obs, _ = make(behind, perception=perception, sensors=False).reset(seed=0)
        assert obs["obstacle_mask"].sum() == rows


@pytest.mark.parametrize(("perception", "frames"), [("oracle", 0), ("evidential", 1)])
def test_without_sensors_only_perception_renders(make, monkeypatch, perception, frames):
    sense, calls = EmbeddedBackend.sense, []
    monkeypatch.setattr(EmbeddedBackend, "sense", lambda self: calls.append(1) or sense(self))
    env = make(perception=perception, sensors=False)
    env.reset(seed=0)
    env.step([0, 0])
    assert len(calls) == frames


def test_a_model_that_works_in_place_spoils_nothing(make):
    def scribble(frame):
        frame.image[:] = frame.points[:] = frame.calibration.projection[:] = 0
        return []

    env, twin = make(detector=SimpleNamespace(detect=scribble)), make(detector=detecting([]))
    assert data_equivalence(env.reset(seed=0), twin.reset(seed=0), exact=True)
    assert data_equivalence(*(asdict(each.unwrapped.snapshot().frame) for each in (env, twin)))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"perception": perceiving(None)}, r"estimate\(\) gave None. Return a list of .*Estimate"),
        ({"perception": perceiving(estimate())}, "Return a list of .*Estimate"),
        ({"perception": perceiving(np.zeros((1, 13)))}, "Return a list of .*Estimate"),
        ({"detector": detecting(None)}, r"detect\(\) gave None. Return a list of .*Detection"),
        ({"detector": detecting([(1, 2, 3, 4)])}, "Return a list of .*Detection"),
        ({"perception": Spy}, "an object with estimate"),
    ],
)
def test_a_users_object_that_does_not_fit_is_told_what_to_give(make, keywords, message):
    with pytest.raises(InputError, match=message):
        make(**keywords).reset(seed=0)


def test_an_invalid_nig_is_refused_and_leaves_no_episode_to_step(make):
    alphas = iter([2, 1])
    env = make(perception=SimpleNamespace(estimate=lambda *_: [estimate(alpha=(2, next(alphas)))]))
    env.reset(seed=0)
    with pytest.raises(InputError, match="Invalid NIG: alpha"):
        env.reset(seed=1)
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0, 0])


def test_the_hash_is_of_the_model_that_was_loaded(make, tmp_path, monkeypatch):
    for home in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(home, str(tmp_path))
    path = shutil.copy(EvidentialEstimator().path, tmp_path / "mine.onnx")
    loaded = hashlib.sha256(path.read_bytes()).hexdigest()
    env = make(perception="~/mine.onnx", detector="labels")
    path.write_bytes(b"trained again")
    assert env.unwrapped.model_hashes() == {"estimator": loaded}


def test_the_default_knows_that_it_undersizes_a_truck_and_the_plain_network_does_not(make):
    truck = 'obstacles = [{kind = "truck", along = 25, across = 2}]'

    def shortfall(perception):
        env = make(truck, perception=perception, detector="labels")
        [seen] = Observation(env.reset(seed=0)[0]).obstacles.values()
        return env.unwrapped.ground_truth()[1, 3] - seen.half_length - 2 * seen.shape_std[0]

    assert shortfall("evidential") < 0 < shortfall("plain")


def test_a_users_rider_and_bike_become_one_estimate_like_the_whole_boxs():
    class Split:
        def detect(self, frame):
            [box] = OnnxDetector().detect(frame)
            third = (box.bottom - box.top) / 3
            return [
                NamedDetection(box.left, box.top, box.right, box.bottom - third, "Person"),
                NamedDetection(box.left, box.top + third, box.right, box.bottom, "motorcycle"),
            ]

    split, whole = (
        gym.make("DroEdl-Uncertain-v0", detector=each).reset(seed=0)[0]["obstacles"]
        for each in (Split(), "bundled")
    )
    assert whole.any()
    np.testing.assert_array_equal(split, whole)
