"""An SB3 .zip that was trained without our commands, as a controller."""

import copy
import json
import pickle
import sys
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from dro_edl_gym import FeatureWrapper, InputError, make_controller
from dro_edl_gym.plugins import find_factory, needs_sensors, read_source

sb3 = pytest.importorskip("stable_baselines3")
vec = pytest.importorskip("stable_baselines3.common.vec_env")
pytestmark = pytest.mark.usefixtures("with_sb3")


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def only(*keys):
    return lambda env: wrappers.FilterObservation(env, keys)


def flat(*keys):
    return lambda env: wrappers.FlattenObservation(only(*keys)(env) if keys else env)


def camera(env):
    return wrappers.TransformObservation(
        env, lambda o: o["camera"], env.observation_space["camera"]
    )


def save(algorithm, env, steps=0, network=None, **settings):
    is_dict = isinstance(env.observation_space, gym.spaces.Dict)
    small = {"A2C": {}, "PPO": {"n_steps": 8, "batch_size": 8, "n_epochs": 1}}
    settings = {"policy_kwargs": {"net_arch": [8]}, "seed": 0} | settings
    settings |= small.get(algorithm, {"buffer_size": 50})
    network = network or ("MultiInputPolicy" if is_dict else "MlpPolicy")
    model = getattr(sb3, algorithm)(network, env, **settings)
    (model.learn(steps) if steps else model).save("policy.zip")
    return model


def assert_acts_alike(controller, plain, model, wrapped, normalise=lambda seen: seen):
    (obs, _), (seen, _) = plain.reset(seed=1), wrapped.reset(seed=1)
    for _ in range(3):
        expected, _ = model.predict(normalise(seen), deterministic=True)
        assert np.array_equal(controller.act(obs), expected)
        obs, seen = plain.step([1, 1])[0], wrapped.step([1, 1])[0]


@pytest.mark.parametrize(
    ("algorithm", "wrap", "sensors", "settings"),
    [
        ("PPO", only("ego", "obstacles"), False, {}),
        ("PPO", lambda env: env, True, {}),
        ("PPO", only("camera", "steering"), True, {}),
        ("A2C", only("lidar"), True, {}),
        ("PPO", camera, True, {"network": "CnnPolicy"}),
        ("PPO", FeatureWrapper, False, {"use_sde": True}),
        ("SAC", FeatureWrapper, False, {"use_sde": True, "steps": 5}),
        ("TD3", lambda env: FeatureWrapper(env, False), False, {"steps": 5}),
        ("DDPG", lambda env: env, False, {"steps": 5}),
        ("A2C", flat(), False, {}),
        ("PPO", flat(), True, {}),
        ("SAC", flat("steering", "obstacles", "ego"), False, {"steps": 5}),
    ],
)
def test_it_acts_as_its_model_predicts(make_small, algorithm, wrap, sensors, settings):
    model = save(algorithm, wrap(make_small(sensors=sensors)), **settings)
    assert needs_sensors(find_factory("policy.zip")) is sensors
    plain = make_small(sensors=True)  # Keys that it never met must not reach it.
    controller = make_controller(Path("policy.zip"), plain)
    assert_acts_alike(controller, plain, model, wrap(make_small(sensors=sensors)))


@pytest.mark.parametrize(
    ("wrap", "keywords", "message"),
    [
        (only("obstacles"), {"max_obstacles": 3}, r"\(8, 13\), .* is \(3, 13\).* max_obstacles=8"),
        (flat("ego", "reference"), {"preview": 50}, r'"reference" .*\(50, 4\).* preview=41'),
        (FeatureWrapper, {"preview": 30}, "preview=41"),
        (only("camera"), {}, '"camera" .* has only .*ego, .* sensors=True'),
        (
            only("camera"),
            {"sensors": True, "scenario": Path(__file__).parents[4] / "examples/bend.toml"},
            r"\(40, 48, 3\), but the observation's is \(192, 640, 3\). Give the scenario",
        ),
    ],
)
def test_a_missing_key_or_another_shape_is_refused_with_both(make_small, wrap, keywords, message):
    save("PPO", wrap(make_small(sensors=True)))
    env = make_small(**keywords)
    with pytest.raises(InputError, match=rf"^policy\.zip: .*{message}"):
        make_controller("policy.zip", env)
    with pytest.raises(InputError, match=message):
        make_controller("policy.zip", make_small(sensors=True)).act(env.reset(seed=0)[0])


def test_a_flattened_observation_is_recognised_with_any_number_of_rows(make_small):
    sizes = {"max_obstacles": 3, "preview": 5}
    model = save("PPO", flat()(make_small(**sizes)))
    controller = make_controller("policy.zip", make_small(**sizes))
    assert_acts_alike(controller, make_small(**sizes), model, flat()(make_small(**sizes)))


def stacked(env):
    return vec.VecFrameStack(vec.DummyVecEnv([lambda: env]), 2)


def rescaled(env):
    space = gym.spaces.Dict(ego=gym.spaces.Box(-1, 1, (4,)))
    return wrappers.TransformObservation(env, lambda obs: {"ego": np.tanh(obs["ego"])}, space)


def discrete(env):
    return wrappers.TransformAction(env, lambda index: [0, index - 1], gym.spaces.Discrete(3))


@pytest.mark.parametrize(
    ("algorithm", "wrap", "message"),
    [
        ("DQN", discrete, r"actions are Discrete\(3\)"),
        ("PPO", lambda env: wrappers.RescaleAction(env, *np.float32([0, 1])), "actions are Box"),
        ("PPO", lambda _: gym.make("Pendulum-v1"), "actions are Box"),
        ("PPO", lambda env: stacked(FeatureWrapper(env)), r"\(180,\), .* stacks or rescales"),
        ("PPO", lambda env: stacked(only("ego")(env)), r"\(8,\), .* is \(4,\). To run it, write"),
        ("PPO", lambda env: wrappers.NormalizeObservation(FeatureWrapper(env)), "or rescales"),
        ("PPO", rescaled, 'rescaled "ego"'),
    ],
)
def test_a_policy_whose_wrappers_are_unknown_is_refused(make_small, algorithm, wrap, message):
    save(algorithm, wrap(make_small()))
    with pytest.raises(InputError, match=rf"^policy\.zip: .*{message}"):
        make_controller("policy.zip", make_small())


@pytest.mark.parametrize("algorithm", ["PPO", "SAC"])
@pytest.mark.parametrize("wrap", [FeatureWrapper, only("ego", "corridor"), flat()])
def test_vec_normalize_is_noticed_and_its_file_applied(make_small, algorithm, wrap):
    envs = vec.VecNormalize(vec.DummyVecEnv([lambda: wrap(make_small())]))
    model = save(algorithm, envs, steps=8)
    envs.save("statistics.pkl")
    with pytest.raises(InputError, match=r"behind VecNormalize.* normalize=FILE"):
        make_controller("policy.zip", make_small())
    controller = make_controller("policy.zip", make_small(), normalize="statistics.pkl")
    assert_acts_alike(controller, make_small(), model, wrap(make_small()), envs.normalize_obs)
    controller = make_controller("policy.zip", make_small(), normalize=False)
    assert_acts_alike(controller, make_small(), model, wrap(make_small()))


@pytest.mark.parametrize("keys", [("ego",), ("ego", "steering"), ("camera",)])
def test_an_off_policy_model_is_not_taken_for_a_normalised_one(make_small, keys):
    model = save("SAC", only(*keys)(make_small(sensors=True)), steps=12)
    plain = make_small(sensors=True)
    assert_acts_alike(make_controller("policy.zip", plain), plain, model, model.env.envs[0])


@pytest.mark.parametrize("algorithm", ["PPO", "SAC", "TD3"])
@pytest.mark.parametrize("wrap", [FeatureWrapper, only("ego", "corridor")])
@pytest.mark.parametrize("normalised", [False, True])
def test_vec_normalize_is_noticed_after_loading_and_saving(make_small, algorithm, wrap, normalised):
    envs = vec.DummyVecEnv([lambda: wrap(make_small())])
    envs = vec.VecNormalize(envs) if normalised else envs
    early = {} if algorithm == "PPO" else {"learning_starts": 4, "batch_size": 8}
    model = save(algorithm, envs, steps=8, **early)
    type(model).load("policy.zip", envs).save("policy.zip")
    if normalised:
        with pytest.raises(InputError, match=r"behind VecNormalize.* normalize=FILE"):
            make_controller("policy.zip", make_small())
    else:
        controller = make_controller("policy.zip", make_small())
        assert_acts_alike(controller, make_small(), model, wrap(make_small()))


@pytest.mark.parametrize(
    ("algorithm", "network", "settings"),
    [
        ("ARS", "LinearPolicy", {"zero_policy": False}),
        ("ARS", "MlpPolicy", {"zero_policy": False, "policy_kwargs": {"net_arch": [4]}}),
        ("TQC", "MlpPolicy", {"buffer_size": 9}),
        ("CrossQ", "MlpPolicy", {"buffer_size": 9, "policy_kwargs": {"net_arch": [4]}}),
        ("TRPO", "MlpPolicy", {"use_sde": True}),
        ("RecurrentPPO", "MlpLstmPolicy", {"policy_kwargs": {"lstm_hidden_size": 4}}),
    ],
)
def test_sb3_contribs_algorithms_act_as_they_predict_and_so_do_copies(
    make_small, algorithm, network, settings
):
    env, plain = FeatureWrapper(make_small()), make_small()
    model = getattr(pytest.importorskip("sb3_contrib"), algorithm)(network, env, seed=0, **settings)
    model.save("policy.zip")
    controllers, state = [make_controller("policy.zip", plain)], None
    obs, _ = plain.reset(seed=0)
    for clone in copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each)), copy.copy:
        expected, state = model.predict(env.observation(obs), state, deterministic=True)
        assert expected.any()
        assert all(np.array_equal(each.act(obs), expected) for each in controllers)
        controllers.append(clone(controllers[0]))
        obs, *_ = plain.step([1, 1])


def test_a_copy_keeps_its_statistics_and_a_rescaled_action_is_refused(make_small):
    envs = vec.VecNormalize(vec.DummyVecEnv([lambda: FeatureWrapper(make_small())]))
    model = save("PPO", envs, steps=8, use_sde=True)
    envs.save("statistics.pkl")
    controller = make_controller("policy.zip", make_small(), normalize="statistics.pkl")
    Path("statistics.pkl").unlink()
    twin = pickle.loads(pickle.dumps(copy.deepcopy(controller)))
    assert_acts_alike(twin, make_small(), model, FeatureWrapper(make_small()), envs.normalize_obs)
    halves = wrappers.RescaleAction(make_small(), *np.float32([0, 1]))
    with pytest.raises(InputError, match="RescaleAction takes actions in"):
        make_controller("policy.zip", halves, normalize=False)


def test_the_wrong_statistics_are_refused(make_small):
    save("PPO", FeatureWrapper(make_small()))
    vec.VecNormalize(vec.DummyVecEnv([lambda: FeatureWrapper(make_small(), False)])).save(
        "other.pkl"
    )
    for given, message in (
        ("other.pkl", r"it is for \(62,\), but the policy reads \(90,\)"),
        ("policy.zip", "loading it raised"),
        ("gone.pkl", "no such file"),
        (True, "True is not a path"),
    ):
        with pytest.raises(InputError, match=message):
            make_controller("policy.zip", make_small(), normalize=given)


def test_it_loads_from_its_bytes_and_leaves_the_generators_alone(make_small):
    import torch

    model = save("PPO", FeatureWrapper(make_small()), seed=3)
    source = read_source("policy.zip")
    Path("policy.zip").unlink()
    before = torch.get_rng_state()
    controller = find_factory("elsewhere/policy.zip", source)(make_small().unwrapped.task)
    assert torch.equal(torch.get_rng_state(), before)
    assert_acts_alike(controller, make_small(), model, FeatureWrapper(make_small()))


def test_its_own_classes_are_found_beside_it_or_named(make_small, tmp_path):
    Path("lab").mkdir()
    Path("lab/lab_layers.py").write_text("import torch\nclass Bent(torch.nn.Tanh): pass")
    sys.path.append(str(tmp_path / "lab"))
    settings = {"activation_fn": __import__("lab_layers").Bent}
    model = save("PPO", FeatureWrapper(make_small()), policy_kwargs=settings)
    del sys.path[-1], sys.modules["lab_layers"]
    with pytest.raises(InputError, match=r"No module named 'lab_layers'.* beside it"):
        make_controller("policy.zip", make_small())
    controller = make_controller(Path("policy.zip").rename("lab/policy.zip"), make_small())
    assert_acts_alike(controller, make_small(), model, FeatureWrapper(make_small()))


def test_a_file_that_is_no_usable_policy_is_refused(make_small):
    env = FeatureWrapper(make_small())
    env.observation_space.dro_edl_features["version"] = 3
    save("PPO", env)
    Path("cut.zip").write_bytes(Path("policy.zip").read_bytes()[:2000])
    with zipfile.ZipFile("outer.zip", "w") as archive:
        archive.write("policy.zip")
    with zipfile.ZipFile("hollow.zip", "w") as archive:
        archive.writestr("data", json.dumps({}))
        archive.writestr("policy.pth", "")
    for name, message in (
        ("policy.zip", "features: version 3 is newer than 2.* Upgrade"),
        ("cut.zip", "the file is cut off"),
        ("outer.zip", "this archive has no SB3 model at its top, but policy.zip"),
        ("hollow.zip", "loading it raised KeyError"),
        ("policy", "a policy goes by its file. Write policy.zip"),
        ("policy.zip:PPO", "a saved policy goes by its path alone"),
    ):
        with pytest.raises(InputError, match=f"^{name}: {message}"):
            make_controller(name, make_small())
