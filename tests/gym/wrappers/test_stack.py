"""Other wrappers on both sides of ours: each pairing is right, or is refused with the remedy."""

import copy
import pickle
from collections import deque
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.utils.env_checker import data_equivalence

from dro_edl_gym import FeatureWrapper, InputError, SafetyMetrics, ShieldWrapper, make_controller
from dro_edl_gym.evaluation import run_episode
from dro_edl_gym.wrappers.stack import PLANNING_KEYS

pytestmark = pytest.mark.filterwarnings("error:ShieldWrapper", "error:FeatureWrapper", "error:ppo")

AHEAD = np.float32([0.5, 0])
FLOORED = SimpleNamespace(act=lambda obs: AHEAD)


@pytest.fixture(scope="module")
def make(tmp_path_factory):
    """Driving ahead hits a car, which the shield does not allow."""
    path = tmp_path_factory.mktemp("scenario") / "car.toml"
    path.write_text("time_limit = 2.5\nobstacles = [{along = 17}]\n")
    return partial(
        gym.make, "DroEdl-Confident-v0", scenario=path, perception="oracle", sensors=False
    )


def drive(env, action=AHEAD, reset=True):
    """Each step's results."""
    if reset:
        env.reset(seed=0)
    results = [env.step(action)]
    while not any(results[-1][2:4]):
        results.append(env.step(action))
    return results


class Skipping(gym.Wrapper):
    def step(self, action):
        first = self.env.step(action)
        return first if any(first[2:4]) else self.env.step(action)


class Negating(gym.Wrapper):
    def step(self, action):
        return self.env.step(-np.asarray(action))


class Shrinking(gym.Wrapper):
    def step(self, action):
        obs, *rest = self.env.step(action)
        return {key: value / 100 for key, value in obs.items()}, *rest


class Forgetful(gym.Wrapper):
    def step(self, action):
        return *self.env.step(action)[:4], {}


class Restarting(gym.Wrapper):
    def step(self, action):
        obs, *rest = self.env.step(action)
        return self.env.reset()[0] if any(rest[1:3]) else obs, *rest


class Late(gym.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.queue = deque([np.zeros(2)])

    def action(self, action):
        self.queue.append(action)
        return self.queue.popleft()


class Cast(gym.ActionWrapper):
    def action(self, action):
        return np.asarray(action, float)


def observing(change):
    return lambda env: wrappers.TransformObservation(env, lambda obs: obs | change(obs), None)


def acting(change):
    return lambda env: wrappers.TransformAction(env, change, None)


def newer(name, *arguments):
    def wrap(env):
        if not hasattr(wrappers, name):
            pytest.skip(f"This Gymnasium has no {name}.")
        return getattr(wrappers, name)(env, *arguments)

    return wrap


def rescaled(low, high):
    return lambda env: wrappers.RescaleAction(env, np.float32(low), np.float32(high))


def relative(obs):
    return {"obstacles": obs["obstacles"] - np.r_[obs["ego"][:2], np.zeros(11)]}


def cases(table):
    return pytest.mark.parametrize("wrap", table.values(), ids=table)


HARMLESS = {
    "clip": wrappers.ClipAction,
    "same scale": rescaled(-1, 1),
    "cast": Cast,
    "never sticky": lambda env: wrappers.StickyAction(env, 0),
    "no delay": lambda env: wrappers.DelayObservation(env, 0),
    "rewards": lambda env: wrappers.NormalizeReward(wrappers.ClipReward(env, -1, 1)),
    "statistics": wrappers.RecordEpisodeStatistics,
    "time": lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 99), flatten=False),
    "autoreset": wrappers.Autoreset,
    "no info": Forgetful,
}
OTHER_SCALE = {"rescale": rescaled(0, 1), "discrete": newer("DiscretizeAction", 3)}
OTHER_ACTIONS = {
    "sticky": lambda env: wrappers.StickyAction(env, 0.25),
    "squashed": acting(np.tanh),
    "halved": acting(lambda action: action / 2),
    "late": Late,
}
OTHER_FORM = {
    "stack": lambda env: wrappers.FrameStackObservation(env, 2),
    "stack of one": lambda env: wrappers.FrameStackObservation(env, 1),
}
OTHER_UNITS = {
    "scaled": observing(lambda obs: {"ego": obs["ego"] / 10}),
    "km/h": observing(lambda obs: {"ego": obs["ego"] * (1, 1, 1, 3.6)}),
    "degrees": observing(lambda obs: {"ego": obs["ego"] * (1, 1, 57.3, 1)}),
    "relative": observing(relative),
}
NO_DICT = {
    "flat": wrappers.FlattenObservation,
    "normalised": lambda env: wrappers.NormalizeObservation(wrappers.FlattenObservation(env)),
    "max and skip": lambda env: wrappers.MaxAndSkipObservation(wrappers.FlattenObservation(env)),
}
DELAY = {"delay": lambda env: wrappers.DelayObservation(env, 2)}
REPEAT = {"repeat": newer("RepeatAction", 3)}


@pytest.fixture(scope="module")
def shield(make):
    """Puts a shield round an environment. It is slow to build, so each has a copy of one."""
    from dro_edl_gym.wrappers import shield

    built = ShieldWrapper(make())._shield
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shield, "make_shield", lambda _: copy.deepcopy(built))
        yield ShieldWrapper


@pytest.fixture(scope="module")
def shielded_path(make, shield):
    assert drive(make())[-1][4]["outcome"] == "collision"
    results = drive(shield(make()))
    assert results[-1][4]["outcome"] == "timeout"
    return [each[0]["ego"] for each in results]


@cases(HARMLESS)
def test_a_harmless_wrapper_inside_ours_changes_nothing(make, shield, shielded_path, wrap):
    path = [each[0]["ego"] for each in drive(shield(wrap(make())))]
    assert np.allclose(path, shielded_path, atol=1e-3)
    features = [[each[0] for each in drive(FeatureWrapper(env))] for env in (make(), wrap(make()))]
    assert np.array_equal(*features)


@cases(OTHER_SCALE | OTHER_ACTIONS | OTHER_FORM | OTHER_UNITS | NO_DICT | DELAY | REPEAT)
def test_the_shield_refuses_what_would_fool_it_and_the_remedy_is_safe(make, shield, wrap):
    with pytest.raises(InputError, match=r"ShieldWrapper.* (inside that|before any) wrapper"):
        shield(wrap(make()))
    env = wrap(shield(make()))
    ahead = AHEAD if env.action_space == make().action_space else np.float32([0.75, 0.5])
    info = drive(env, 7 if isinstance(env.action_space, gym.spaces.Discrete) else ahead)[-1][4]
    assert (info["outcome"], info["interventions"] > 0) == ("timeout", True)


@pytest.mark.parametrize(
    ("wrap", "message"), [(Skipping, "took 2 steps"), (Negating, "actions"), (Shrinking, "units")]
)
def test_what_is_hidden_in_step_is_refused_by_the_first_step(make, shield, wrap, message):
    env = shield(wrap(make()))
    env.reset(seed=0)
    with pytest.raises(InputError, match=f"{message}.* inside that wrapper"):
        env.step(AHEAD)


@pytest.mark.parametrize(
    "wrap",
    [
        acting(lambda action: action + 0.01),
        observing(lambda obs: {"obstacles": obs["obstacles"] + 0.1}),
        observing(lambda obs: {"obstacle_mask": 0 * obs["obstacle_mask"]}),
        lambda env: wrappers.FilterObservation(env, sorted(PLANNING_KEYS)),
    ],
)
def test_noise_inside_the_shield_runs_with_one_warning(make, shield, wrap):
    with pytest.warns(UserWarning, match="may not keep the car safe") as caught:
        drive(wrappers.TimeLimit(shield(wrap(make())), 3))
    assert sum("ShieldWrapper" in str(each.message) for each in caught) == 1


def test_trying_a_wrapper_out_leaves_no_trace(make, shield):
    calls, rng = [], np.random.default_rng(0)

    def spy(action):
        calls.append(rng.random() + np.random.random())  # noqa: NPY002
        return -action

    before = np.random.get_state()  # noqa: NPY002
    with pytest.raises(InputError, match="TransformAction changes the actions"):
        shield(acting(spy)(make()))
    assert (calls, rng.random()) == ([], np.random.default_rng(0).random())
    assert data_equivalence(np.random.get_state(), before)  # noqa: NPY002


def test_an_automatic_reset_inside_ours_starts_a_new_episode(make, shield):
    inside = SafetyMetrics(shield(wrappers.Autoreset(make())))
    outside = wrappers.Autoreset(SafetyMetrics(shield(make())))
    infos = [[r[4] for r in drive(env) + drive(env, reset=False)] for env in (inside, outside)]
    assert repr(infos[0]) == repr(infos[1])
    assert sum("metrics" in info for info in infos[0]) == 2


@cases(HARMLESS | {"rescale": rescaled(0, 1)} | OTHER_ACTIONS | OTHER_UNITS | DELAY)
def test_the_metrics_are_the_same_on_both_sides_of_a_wrapper(make, wrap):
    inside, outside = wrap(SafetyMetrics(make())), SafetyMetrics(wrap(make()))
    for env in inside, outside:
        drive(env, np.float32([0.6, 0.5]) if env.action_space.low[0] == 0 else AHEAD)
    assert repr(outside.safety_metrics) == repr(inside.get_wrapper_attr("safety_metrics"))


@cases(OTHER_FORM | NO_DICT | REPEAT | {"own skip": Skipping})
def test_the_metrics_refuse_steps_that_they_miss_and_run_episode_sees_all(make, wrap):
    with pytest.raises(InputError, match=r"SafetyMetrics.* (inside that|before any) wrapper"):
        drive(SafetyMetrics(wrap(make())))
    env = wrap(make())
    untimed = partial(replace, act_ms_median=0, act_ms_p99=0)
    plain, wrapped = (untimed(run_episode(each, FLOORED)) for each in (make(), env))
    assert repr(wrapped) == repr(plain)
    assert not env.has_wrapper_attr("safety_metrics")


def test_run_episode_knows_the_outcome_and_the_shields_count_or_says_why_not(make, shield):
    assert run_episode(Forgetful(make()), FLOORED).outcome == "collision"
    env = shield(make())
    assert run_episode(env, FLOORED).interventions == drive(env)[-1][4]["interventions"] > 0
    for env in Restarting(make()), SafetyMetrics(Restarting(make())):
        with pytest.raises(InputError, match="a wrapper"):
            run_episode(env, FLOORED)


@cases(OTHER_FORM | OTHER_UNITS | NO_DICT)
def test_the_features_refuse_another_form_or_unit(make, wrap):
    with pytest.raises(InputError, match=r"FeatureWrapper: .*(Leave|Put it inside)"):
        FeatureWrapper(wrap(make()))


def test_the_features_of_a_delayed_observation_are_the_delayed_features(make):
    plain, late = (drive(FeatureWrapper(env)) for env in (make(), DELAY["delay"](make())))
    assert np.array_equal([each[0] for each in late[2:]], [each[0] for each in plain[:-2]])
    with pytest.warns(UserWarning, match="obstacle_motion"):
        FeatureWrapper(wrappers.FilterObservation(make(), sorted(PLANNING_KEYS)), False)


@cases(OTHER_SCALE | OTHER_FORM | OTHER_UNITS)
def test_a_built_in_controller_is_refused_where_its_numbers_would_mean_others(make, wrap):
    with pytest.raises(InputError, match="Leave out the wrapper"):
        make_controller("ppo", wrap(make()))
    with pytest.raises(InputError, match="Leave out the wrapper"):
        run_episode(wrap(make()), make_controller("ppo", make()))


def test_a_teacher_takes_its_task_from_a_learners_environment_but_cannot_drive_it(make):
    env = FeatureWrapper(make())
    teacher = make_controller("ppo", env)
    assert run_episode(env.unwrapped, teacher).steps > 0
    with pytest.raises(InputError, match="FeatureWrapper changes the observation's form"):
        run_episode(env, teacher)
    with pytest.raises(InputError, match="without the wrapper"):
        make_controller("cvar", env, horizon=5).act(env.reset(seed=0)[0])


@cases({"sticky": OTHER_ACTIONS["sticky"], "late": Late} | REPEAT)
def test_a_disturbance_gets_a_warning_and_behind_the_shield_a_refusal(make, wrap):
    with pytest.warns(UserWarning, match="does not allow for"):
        controller = make_controller("ppo", env := wrap(make()))
    assert run_episode(env, controller).steps > 0
    with pytest.raises(InputError, match=r"the shield cannot .* Wrapper\(ShieldWrapper"):
        make_controller("ppo", env, shield=True)


def test_tensors_pass_on_both_sides(make, shield, shielded_path):
    pytest.importorskip("array_api_compat")
    torch = pytest.importorskip("torch")
    convert, ahead = wrappers.NumpyToTorch, torch.tensor(AHEAD)
    for env in convert(SafetyMetrics(shield(make()))), SafetyMetrics(shield(convert(make()))):
        results = drive(env, ahead)
        assert np.array_equal([each[0]["ego"].numpy() for each in results], shielded_path)
        assert results[-1][4]["metrics"]["steps"] == len(results)
    features = (drive(FeatureWrapper(env), ahead)[-1][0] for env in (make(), convert(make())))
    assert np.array_equal(*features)
    assert run_episode(convert(make()), FLOORED).outcome == "collision"


@pytest.mark.parametrize("mode", gym.vector.AutoresetMode)
def test_ours_go_inside_a_vector_whichever_way_it_resets(make, shield, mode):
    envs = gym.vector.SyncVectorEnv(
        [lambda: FeatureWrapper(SafetyMetrics(shield(make())))], autoreset_mode=mode
    )
    for ours in shield, SafetyMetrics, FeatureWrapper, partial(run_episode, controller=FLOORED):
        with pytest.raises(InputError, match=r"not one environment.* wrappers=\["):
            ours(envs)
    info = drive(
        wrappers.vector.RescaleAction(envs, *np.float32([0, 1])), np.float32([[0.75, 0.5]])
    )
    info = info[-1][4].get("final_info", info[-1][4])
    assert (info["outcome"][0], info["metrics"]["steps"][0]) == ("timeout", 25)


def test_a_wrapped_environment_with_learned_perception_is_copied_whole(make):
    env = make(perception="evidential", perceive="continuous", perception_rate=2)
    env = FeatureWrapper(SafetyMetrics(ShieldWrapper(wrappers.TimeLimit(env, 9))))
    unused = pickle.loads(pickle.dumps(env))
    expected = drive(unused)
    env.reset(seed=0)
    for _ in range(4):
        env.step(AHEAD)
    for each in copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env:
        results = drive(each, reset=False)
        assert np.array_equal([r[0] for r in results], [r[0] for r in expected[4:]])
        assert repr(results[-1][1:]) == repr(expected[-1][1:])
    assert expected[-1][4]["interventions"] > 0
