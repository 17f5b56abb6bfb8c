"""What all five controllers promise."""

import copy
import math

import gymnasium as gym
import numpy as np
import pytest

from dro_edl_controllers import MPCS, InapplicableError, Status, Task
from dro_edl_controllers.mpc import solve_loop, sqp
from dro_edl_controllers.observation import EXTRA_KEYS
from dro_edl_gym import make_controller
from dro_edl_gym.evaluation import run_episode
from dro_edl_perception import InputError

SHORT = "[road]\nroute = [[0, 0], [50, 0]]\n"
CAR = "[[obstacles]]\nalong = 25\nlength = 4.4\nwidth = 1.8\n"
every = pytest.mark.parametrize("name", MPCS)


@every
@pytest.mark.parametrize("keepout", ["paper", "tight", "footprint"])
def test_it_passes_a_car_within_its_limits(world, controller, drive, belief, name, keepout):
    env = world(SHORT + CAR, [belief(x=25.2, y=0.05, shape_std=(0.1, 0.05, 0.03))])
    run = drive(env, controller(name, keepout=keepout))
    assert (run.outcome, run.statuses) == ("success", {Status.SOLVED})
    assert all(env.action_space.contains(action) for action in run.actions)
    assert abs(np.diff(run.actions[:, 1])).max() * 0.6 <= 0.05 + 1e-6
    for step, each in enumerate(run.diagnostics):
        assert each.plan.shape == (41, 4)
        assert each.plan[0] == pytest.approx(run.ego[step])
        assert each.plan[1, :2] == pytest.approx(run.ego[step + 1, :2], abs=0.04)
        assert (len(each.keepouts), each.violation) == (1, pytest.approx(0, abs=1e-3))


def test_the_rules_keep_their_distance_in_order_of_caution(world, controller, drive, belief):
    env = world(SHORT + CAR, [belief(x=25, std=(0.5, 0.5))])
    names = ["single-estimate", "cvar", "moment-edl", "dro-edl-mpc"]
    distances = [drive(env, controller(name)).distances().min() for name in names]
    assert np.all(np.diff(distances) > 0.2)


def test_the_constraint_holds_on_every_state_up_to_the_horizon(world, controller, drive):
    radius = math.hypot(2.3, 0.95) + math.hypot(2.2, 0.9)
    run = drive(world(SHORT + CAR), controller("single-estimate"))
    distances = np.array([np.hypot(e.plan[:, 0] - 25, e.plan[:, 1]) for e in run.diagnostics])
    assert np.all(distances.min(axis=0) >= radius)
    assert distances[:, -1].min() < radius + 0.45


@pytest.mark.parametrize(
    ("name", "solver"), [*((name, "sqp") for name in MPCS), ("dro-edl-mpc", "ipopt")]
)
def test_after_reset_it_acts_exactly_like_a_new_one(world, drive, name, solver):
    driver, env = MPCS[name](Task(), solver=solver), world(SHORT + CAR)
    assert driver.diagnostics is None
    new = drive(env, driver, steps=25).actions
    drive(world("[road]\nleft = 2\n[ego]\nspeed = 8\n" + CAR), driver, steps=25)
    assert np.array_equal(drive(env, driver, steps=25).actions, new)


def test_both_solvers_drive_alike(world, controller):
    env = world(SHORT + CAR)
    fast, reference = (run_episode(env, controller(solver=s), 0) for s in ("sqp", "ipopt"))
    assert fast.outcome == reference.outcome == "success"
    assert fast.tracking_cost == pytest.approx(reference.tracking_cost, rel=0.02)


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e30])
@pytest.mark.parametrize(
    "key",
    ["ego", "steering", "last_action", "reference", "corridor", "obstacles", *EXTRA_KEYS],
)
def test_a_corrupt_observation_gives_braking_along_the_last_plan(
    world, controller, drive, key, value
):
    def corrupt(step, obs):
        if 36 <= step < 66:
            obs[key][...] = value

    run = drive(world(SHORT + CAR), controller(), tamper=corrupt)
    blind = run.diagnostics[36:66]
    assert {each.status for each in blind} == {Status.FALLBACK}
    assert ("obstacles" if key in EXTRA_KEYS else key) in blind[0].reason
    assert np.isfinite(run.actions).all()
    assert all(np.isfinite(each.plan).all() for each in blind)
    assert run.ego[60, 3] == 0
    plan = run.diagnostics[35].plan
    assert abs(np.interp(run.ego[60, 0], plan[:, 0], plan[:, 1]) - run.ego[60, 1]) < 0.25
    assert run.outcome == "success"


@every
def test_a_corrupt_first_observation_gives_straight_braking(world, controller, name):
    obs, _ = world(SHORT + CAR).reset(seed=0)
    driver = controller(name)
    assert driver.act({key: value * np.nan for key, value in obs.items()}).tolist() == [-1, 0]
    assert driver.diagnostics.status == Status.FALLBACK


def test_an_invalid_nig_is_named_and_braked_for(world, controller):
    obs, _ = world(SHORT + CAR).reset(seed=0)
    obs["obstacles"][0, 8] = 0.5
    driver = controller()
    assert driver.act(obs)[0] == -1
    assert "alpha" in driver.diagnostics.reason


@every
@pytest.mark.parametrize("keepout", ["paper", "tight", "footprint"])
@pytest.mark.parametrize("nig", [(1e-30, 2.001, 1e12), (1e12, 1e12, 1e-30)], ids=["vague", "sure"])
def test_the_most_extreme_beliefs_are_driven_with(world, controller, name, keepout, nig):
    obs, _ = world(SHORT + CAR).reset(seed=0)
    obs["obstacles"][0, 7:] = nig * 2
    driver = controller(name, keepout=keepout)
    action = driver.act(obs)
    assert np.isfinite(driver.diagnostics.plan).all()
    assert (action[0] < -0.9) == (nig[0] < 1 and name != "single-estimate")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "keepout"), [("dro-edl-mpc", "footprint"), ("cvar", "tight"), ("w-dro-cvar", "paper")]
)
def test_nonsense_that_is_finite_still_gives_a_valid_action(world, controller, rng, name, keepout):
    env, driver = world(SHORT + CAR), controller(name, keepout=keepout)
    clean, _ = env.reset(seed=0)
    for _ in range(150):
        obs = copy.deepcopy(clean)
        for key in rng.choice(sorted(obs), 2):
            scale = rng.choice([0, 1e-3, 1, 30, 1e4, 1e7, 1e30])
            wrong = rng.random(obs[key].shape) < rng.choice([0.1, 1])
            obs[key][wrong] = scale * rng.uniform(rng.choice([-1, 0]), 1, wrong.sum())
        assert env.action_space.contains(driver.act(obs))
        assert np.isfinite(driver.diagnostics.plan).all()


def test_unused_rows_and_sensors_are_never_read_and_nothing_is_changed(world, controller):
    obs, _ = world(SHORT + CAR).reset(seed=0)
    before = copy.deepcopy(obs)
    clean = controller().act(obs)
    assert all(np.array_equal(obs[key], before[key]) for key in obs)
    obs["obstacles"][1:] = np.nan
    assert np.array_equal(controller().act(obs | {"lidar": np.full((9, 4), np.nan)}), clean)


@pytest.mark.parametrize("failure", ["gives up", "raises", "gives NaN", "ignores the limits"])
def test_a_failed_solve_is_never_applied(world, controller, drive, monkeypatch, failure):
    solve = sqp.Sqp.__call__

    def broken(solver, instance, guess):
        if failure == "raises":
            raise RuntimeError("the solver broke")
        solved = solve(solver, instance, guess)
        solved.inputs[:, :2] = np.nan if failure == "gives NaN" else (1, 0)
        return None if failure == "gives up" else solved

    def break_it(step, obs):
        if step == 0:
            monkeypatch.setattr(sqp.Sqp, "__call__", broken)

    scene = "time_limit = 4\n" + SHORT + CAR.replace("25", "16")
    run = drive(world(scene), controller(), tamper=break_it)
    assert run.statuses == {Status.FALLBACK}
    assert run.ego[-1, 3] == 0
    assert max(each.iterations for each in run.diagnostics) <= 2 * solve_loop.MAX_ITERATIONS


def test_fallback_steps_are_counted(world, controller, monkeypatch):
    monkeypatch.setattr(sqp.Sqp, "__call__", lambda *_: None)
    assert run_episode(world("time_limit = 1"), controller(), 0).fallback_steps == 10


def test_a_plan_that_falls_short_is_solved_again(world, controller):
    obs, _ = world("[road]\nright = 3\n" + CAR.replace("25", "13")).reset(seed=0)
    driver = controller()
    driver.act(obs)
    assert driver.diagnostics.iterations > 1
    assert driver.diagnostics.status == Status.SOLVED


def test_it_carries_on_from_an_action_that_was_not_its_own(world, controller):
    env, driver = world(SHORT + CAR), controller()
    (obs, info), step = env.reset(seed=0), 0
    while "outcome" not in info:
        action, step = driver.act(obs), step + 1
        obs, _, _, _, info = env.step([0.5, -1.0] if 5 <= step < 9 else action)
    assert info["outcome"] == "success"


def test_moment_edl_is_inapplicable_up_to_alpha_2(world, controller, belief):
    obs, _ = world(SHORT, [belief(alpha=1.9)]).reset(seed=0)
    with pytest.raises(InapplicableError):
        controller("moment-edl").act(obs)


@pytest.mark.parametrize("seed", range(3))
def test_the_footprint_keepout_drives_the_street(controller, drive, seed):
    env = gym.make("DroEdl-Street-v0", perception="oracle", sensors=False)
    run = drive(env, controller(keepout="footprint"), seed)
    assert (run.outcome, run.statuses) == ("success", {Status.SOLVED})


@pytest.mark.parametrize("horizon", [5, 100])
def test_other_horizons(world, drive, horizon):
    env = world(SHORT + CAR, preview=101)
    run = drive(env, make_controller("dro-edl-mpc", env, horizon=horizon))
    assert run.outcome == "success"
    assert len(run.diagnostics[0].plan) == horizon + 1


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("cvar", {"horizon": 41}, "preview=42"),
        ("cvar", {"horizon": 2}, "horizon: 2 is out of range"),
        ("cvar", {"horizon": 7.5}, "horizon: 7.5 has a fraction"),
        ("cvar", {"eta": 0.9}, '"eta" is not a known option'),
        ("cvar", {"epsilon": 1}, "epsilon: 1 is out of range.* 0.5 to 0.999999"),
        ("dro-edl-mpc", {"eta": math.nan}, "eta: nan is not finite"),
        ("dro-edl-mpc", {"keepout": "footprnt"}, 'Did you mean "footprint"'),
        ("dro-edl-mpc", {"solvr": "sqp"}, 'Did you mean "solver"'),
    ],
)
def test_a_bad_option_is_refused_with_the_remedy(name, options, message):
    with pytest.raises(InputError, match=message):
        MPCS[name](Task(), **options)


def test_options_reach_the_rule(world, controller):
    obs, _ = world(SHORT + CAR).reset(seed=0)
    obs["obstacles"][0, 7:] = (1, 3, 1) * 2
    sizes = []
    for options in ({}, {"ETA": 0.99}, {"epsilon": 0.99}):
        driver = controller(horizon=5, **options)
        driver.act(obs)
        sizes.append(np.ptp(driver.diagnostics.keepouts[0]))
    assert sizes[0] < min(sizes[1:]) - 1
