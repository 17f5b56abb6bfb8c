import itertools
import math

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from dro_edl_controllers import Status, Task
from dro_edl_controllers.shield import Shielded, make_shield
from dro_edl_gym.wrappers.shield import ShieldWrapper
from dro_edl_perception import InputError

CAR = "[[obstacles]]\nalong = 30\nlength = 4.4\nwidth = 1.8\n"
NARROW = "[road]\nleft = 2\nright = 2\n"
EGO_RADIUS = math.hypot(Task.half_length, Task.half_width)
CIRCLE = EGO_RADIUS + math.sqrt(2) * math.hypot(2.2, 0.9)


class Steady:
    def __init__(self, pedal=0.0, wheel=0.0):
        self.action = np.array([pedal, wheel], np.float32)

    def act(self, obs):
        return self.action


class Ramming:
    def act(self, obs):
        x, y, heading, _ = obs["ego"]
        towards = (complex(*obs["obstacles"][0, :2]) - complex(x, y)) * np.exp(-1j * heading)
        return [1.0, 2 * np.angle(towards)]


class Erratic:
    """Holds each random action for `hold` steps."""

    def __init__(self, seed, hold):
        actions = np.random.default_rng(seed).uniform((-0.6, -1), 1, (500, 2))
        self._actions = iter(actions.repeat(hold, axis=0))

    def act(self, obs):
        return next(self._actions)


@pytest.fixture(scope="module")
def shielded():
    """Shields are slow to build, so each set of options has one, with a changing driver."""
    built = {}

    def get(driver, **options):
        key = tuple(options.items())
        built[key] = built.get(key) or Shielded(driver, Task(), **options)
        built[key].controller = driver
        built[key].reset()
        return built[key]

    return get


def test_a_straight_driver_is_free_until_it_must_brake_and_stops_at_the_keepout(
    world, drive, shielded
):
    run = drive(world(NARROW + CAR), shielded(Steady()), steps=120)
    first = next(step for step, each in enumerate(run.diagnostics) if each.intervened)
    room = run.distances() - CIRCLE
    shortest = 5**2 / (2 * Task.max_acceleration)
    assert shortest < room[first] < 2 * shortest
    assert not run.actions[:first].any()
    assert run.ego[-1, 3] == pytest.approx(0, abs=0.02)
    assert 0 < room.min() < 0.3


def test_every_plan_ends_at_rest_outside_the_keepout(world, drive, shielded):
    run = drive(world(CAR), shielded(Steady(0.1)), steps=80)
    assert any(each.intervened for each in run.diagnostics)
    for each in run.diagnostics:
        assert each.plan[-1, 3] == pytest.approx(0, abs=0.01)
        assert np.hypot(each.plan[:, 0] - 30, each.plan[:, 1]).min() > CIRCLE


@pytest.mark.parametrize("action", [(0.3, 0.01), (-1.0, 1.0), (1.0, -1.0), (-7.0, 0.0)])
def test_a_safe_action_comes_back_as_it_was(world, shielded, action):
    obs, _ = world(CAR).reset(seed=0)
    shield = shielded(Steady(*action))
    assert shield.act(obs) is shield.controller.action
    assert not shield.diagnostics.intervened


@pytest.mark.parametrize(("road", "gap"), [(NARROW, 7.2), ("", 6.0)])
def test_no_action_that_would_pass_is_nearer_than_the_one_applied(world, shielded, road, gap):
    obs, _ = world(road + CAR.replace("30", f"{CIRCLE + gap}\nacross = 0.4")).reset(seed=0)
    proposed = np.array([1.0, 0.0])
    change = np.linalg.norm(shielded(Steady(*proposed)).act(obs) - proposed)

    def passes(action):
        shield = shielded(Steady(*action))
        return shield.act(obs) is shield.controller.action

    grid = itertools.product(np.linspace(-1, 1, 21), np.linspace(-0.15, 0.15, 7))
    least = min(math.dist(action, proposed) for action in grid if passes(action))
    assert 0.05 < change < least + 0.1


def test_full_throttle_does_not_inch_into_the_keepout(world, drive, shielded):
    scene = "[ego]\nspeed = 1\n" + NARROW + CAR.replace("30", "8")
    run = drive(world(scene), shielded(Steady(1.0)), steps=150)
    room = run.distances() - CIRCLE
    assert room.min() > 0
    assert room[-1] == pytest.approx(room[-60], abs=1e-3)


@pytest.mark.parametrize(
    ("driver", "kerbs"),
    [(Ramming(), False), (Ramming(), True), (Erratic(0, 1), True), (Erratic(1, 10), True)],
)
def test_a_reckless_driver_neither_collides_nor_leaves_the_road(
    world, drive, shielded, driver, kerbs
):
    road = "[road]\nleft = 5.25\nright = 1.75\n" if kerbs else ""
    run = drive(world(road + CAR), shielded(driver, keepout="footprint"), steps=70)
    assert run.outcome in (None, "success")
    assert any(each.intervened for each in run.diagnostics)


def test_the_keepout_grows_with_the_doubt_and_with_eta(world, drive, shielded, belief):
    def stopped_at(std, **options):
        env = world(NARROW, believed=[belief(x=25.0, std=(std, std))])
        return drive(env, shielded(Steady(), **options), steps=70).ego[-1, 0]

    assert stopped_at(0.05) > stopped_at(0.5) + 1 > stopped_at(0.5, eta=0.999) + 2


def test_a_careful_controller_is_left_alone_and_keeps_its_own_diagnostics(
    world, drive, shielded, controller
):
    mpc = controller(keepout="paper")
    alone = drive(world(CAR), mpc)
    behind = drive(world(CAR), shielded(mpc, keepout="footprint"))
    assert behind.outcome == "success"
    assert np.array_equal(alone.actions, behind.actions)
    assert np.array_equal(alone.diagnostics[30].plan, behind.diagnostics[30].plan)


def test_ipopt_makes_the_same_change(world, shielded):
    obs, _ = world(NARROW + CAR.replace("30", str(CIRCLE + 7.2))).reset(seed=0)
    fast, reference = (shielded(Steady(1.0), solver=name).act(obs) for name in ("sqp", "ipopt"))
    assert fast[0] < 0
    # The SQP stops at its first safe plan. This much of the pedal moves the stop by 0.1 m.
    assert fast[0] == pytest.approx(reference[0], abs=0.15)


def test_after_reset_it_acts_like_a_new_one(world, drive, shielded):
    env = world(CAR)
    drive(env, shielded(Ramming()), steps=25)
    used, new = shielded(Steady(0.2)), Shielded(Steady(0.2), Task())
    assert np.array_equal(drive(env, used, steps=60).actions, drive(env, new, steps=60).actions)


def test_a_controller_that_works_in_place_cannot_blind_it(world, drive, shielded):
    class Blinding(Steady):
        def act(self, obs):
            obs["obstacle_mask"][:] = 0
            return self.action

    assert drive(world(NARROW + CAR), shielded(Blinding()), steps=80).distances().min() > CIRCLE


@pytest.mark.parametrize("key", ["ego", "steering", "reference", "corridor", "obstacles"])
def test_it_brakes_on_an_observation_that_it_cannot_use(world, shielded, key):
    obs, _ = world(CAR).reset(seed=0)
    obs[key][0] = np.nan
    shield = shielded(Steady(1.0))
    assert shield.act(obs).tolist() == [-1, 0]
    assert shield.diagnostics.status is Status.FALLBACK
    assert key in shield.diagnostics.reason


def test_a_faulty_action_is_not_hidden(world, shielded):
    with pytest.raises(InputError, match="NaN"):
        shielded(Steady(math.nan)).act(world().reset(seed=0)[0])


@pytest.mark.parametrize(
    ("options", "message"), [({"etta": 0.9}, 'Did you mean "eta"'), ({"eta": 1.0}, "eta: 1.0 is")]
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        make_shield(Task(), **options)


def test_the_wrapper_drives_as_the_shielded_controller_does_and_counts(world, drive, shielded):
    run = drive(world(CAR), shielded(Steady(0.1)), steps=70)
    env = ShieldWrapper(world(CAR))
    env.reset(seed=0)
    steps = [env.step(Steady(0.1).action) for _ in range(70)]
    flags = [each.intervened for each in run.diagnostics]
    assert np.array_equal([obs["last_action"] for obs, *_ in steps], run.actions)
    assert [info["intervened"] for *_, info in steps] == flags
    assert steps[-1][-1]["interventions"] == sum(flags) > 0


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_the_wrapper_passes_the_checker_and_must_come_first(world):
    check_env(ShieldWrapper(world(CAR)), skip_render_check=True)
    with pytest.raises(InputError, match="before any wrapper"):
        ShieldWrapper(gym.wrappers.FlattenObservation(world(CAR)))
