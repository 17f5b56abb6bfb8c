"""`idm` and `mppi`: their parts against closed forms and the simulator, and their driving."""

import copy

import gymnasium as gym
import numpy as np
import pytest
import shapely
from scipy import stats

from dro_edl_controllers import BUILT_IN, Observation, Status, Task
from dro_edl_controllers.sampling.dynamics import STEP
from dro_edl_controllers.sampling.forecast import Forecast
from dro_edl_controllers.sampling.mppi import MppiOptions, worst_reaches
from dro_edl_controllers.sampling.options import SamplingOptions
from dro_edl_controllers.sampling.rollout import FrenetModel
from dro_edl_gym import check_controller, make_controller
from dro_edl_gym.evaluation import run_episode
from dro_edl_perception import InputError

SHORT = "[road]\nroute = [[0, 0], [50, 0]]\n"
CAR = "[[obstacles]]\nalong = 25\nlength = 4.4\nwidth = 1.8\n"
both = pytest.mark.parametrize("name", ["idm", "mppi"])


def rolled_out(obs, task, acceleration, offsets):
    model = FrenetModel(Observation(obs), task, SamplingOptions())
    return model, model.roll_out(lambda *_: (acceleration, offsets), len(offsets))


@pytest.mark.parametrize(("speed", "acceleration"), [(5, 1.0), (18, 0.0), (14, -3.0)])
def test_a_rollout_is_where_its_commands_take_the_simulated_car(world, speed, acceleration):
    env = world(f"[road]\nroute = [[0, 0], [200, 0]]\n[ego]\nspeed = {speed}")
    task, (obs, _) = env.unwrapped.task, env.reset(seed=0)
    _, expected = rolled_out(obs, task, acceleration, np.array([3.0]))
    for _ in range(round(16 * STEP / task.dt)):
        steering = rolled_out(obs, task, acceleration, np.array([3.0]))[1].steering[0, 0]
        obs, *_ = env.step([acceleration / task.max_acceleration, steering / task.max_steering])
    miss = complex(*obs["ego"][:2]) - expected.place[16, 0]
    assert abs(miss.imag) < 0.1
    assert abs(miss.real) < 0.02 * obs["ego"][0]
    assert obs["ego"][1] > 2.5


def test_a_gap_is_negative_just_where_boxes_overlap_and_never_over_their_distance(
    world, belief, box, rng
):
    obs, _ = world("[ego]\nstart_speed = 0").reset(seed=0)
    model, standing = rolled_out(obs, Task(), 0.0, np.zeros(1))
    poses = rng.uniform((-7, -5, -3), (7, 5, 3), (200, 3))
    estimates = [belief(x=x, y=y, heading=heading) for x, y, heading in poses]
    gaps = Forecast(estimates, model, Task(), SamplingOptions()).gaps(standing).least[:, 0, 0]
    boxes = [box(complex(x, y), heading) for x, y, heading in poses]
    distances = shapely.distance(shapely.box(-2.3, -0.95, 2.3, 0.95), boxes)
    assert 40 < (distances == 0).sum() < 160
    assert np.array_equal(gaps < 0, distances == 0)
    assert np.all(gaps <= distances + 1e-5)
    assert np.all(gaps[distances > 0] >= 0.7 * distances[distances > 0])


@pytest.mark.parametrize("epsilon", [0.5, 0.9])
def test_the_worst_draws_have_the_cvar_of_students_t(belief, rng, epsilon):
    estimate = belief(std=(0.8, 0.3), alpha=3.0, axis_angle=np.pi / 2)
    options = MppiOptions(draws=10_000, epsilon=epsilon)
    tails = worst_reaches([estimate], np.zeros(1), options, rng)[0, 0].mean(axis=-1)
    scales = np.sqrt(np.array(estimate.beta) * (1 + 1 / 4) / 3)[::-1]
    cvar = stats.t(6).expect(lambda x: x, lb=stats.t(6).ppf(epsilon), conditional=True)
    assert tails == pytest.approx(np.outer(scales * cvar, (1, 1)), rel=0.06)


def test_a_drawn_error_of_velocity_adds_up_for_the_growth_time(belief, rng):
    estimate = belief(std=(1e-3, 1e-3), velocity_std=(1.0, 0.5))
    tails = worst_reaches([estimate], np.array([1.0, 1.5, 4.0]), MppiOptions(draws=10_000), rng)
    cvar = stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1
    expected = cvar * np.outer((1, 1.5, 1.5), (1, 0.5))
    assert tails[0].mean(axis=(2, 3)) == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("headway", [1.0, 2.0])
def test_idm_settles_at_its_equilibrium_gap(world, controller, drive, headway):
    """In IDM+ that is s₀ + vT."""
    env = world(f"[road]\nroute = [[0, 0], [300, 0]]\n[ego]\nspeed = 10\n{CAR}speed = 7")
    run = drive(env, controller("idm", headway=headway), steps=200)
    assert run.ego[-1, 3] == pytest.approx(7, abs=0.1)
    assert run.obstacles[0, 0] - run.ego[-1, 0] - 4.5 == pytest.approx(2 + 7 * headway, abs=0.5)


@both
@pytest.mark.parametrize(("speed", "overtakes"), [(3, True), (6, False)])
def test_it_overtakes_only_what_is_slow(world, controller, drive, name, speed, overtakes):
    env = world(f"[road]\nroute = [[0, 0], [90, 0]]\n[ego]\nspeed = 10\n{CAR}speed = {speed}")
    run = drive(env, controller(name))
    assert run.outcome == "success"
    assert (run.ego[-1, 0] > run.obstacles[0, 0]) == overtakes


@both
def test_it_finishes_every_family_of_the_stress_suite_given_the_truth(name):
    env = gym.make("DroEdl-Stress-v0", perception="oracle", sensors=False)
    driver = make_controller(name, env)
    episodes = [run_episode(env, driver, seed) for seed in range(100_000, 100_013)]
    assert len({each.family for each in episodes}) == 13
    assert [each.family for each in episodes if each.outcome != "success"] == []


def test_only_mppi_passes_a_vague_obstacle_wider(world, controller, drive, belief):
    def distance(name, std, **options):
        env = world(SHORT + CAR, [belief(x=25, std=(std, std))])
        return drive(env, controller(name, **options)).distances().min()

    assert distance("idm", 0.7) == distance("idm", 0.01)
    assert distance("idm", 0.01, margin=1.1) == pytest.approx(distance("idm", 0.01) + 1, abs=0.3)
    vague = distance("mppi", 0.7)
    assert vague > distance("mppi", 0.01) + 0.8
    assert vague > distance("mppi", 0.7, risk_weight=0) + 0.8


@pytest.mark.parametrize("options", [{}, {"shield": True, "keepout": "footprint"}])
def test_mppi_draws_by_the_episodes_seed(world, options):
    env = world("time_limit = 2\n" + SHORT + CAR)  # Every seed gives this same scene.
    driver = make_controller("mppi", env, **options)
    first, other, again = (run_episode(env, driver, seed).tracking_cost for seed in (1, 2, 1))
    assert first == again != other


@both
@pytest.mark.parametrize("key", ["ego", "reference", "corridor", "obstacles"])
def test_a_corrupt_observation_gives_braking_along_the_last_plan(
    world, controller, drive, name, key
):
    def corrupt(step, obs):
        if 30 <= step < 55:
            obs[key][...] = np.nan

    run = drive(world(SHORT + CAR), controller(name), tamper=corrupt)
    assert {each.status for each in run.diagnostics[30:55]} == {Status.FALLBACK}
    assert key in run.diagnostics[30].reason
    plan = run.diagnostics[29].plan
    assert run.ego[55, 3] == 0
    assert run.ego[55, 1] == pytest.approx(np.interp(run.ego[55, 0], *plan[:, :2].T), abs=0.25)
    assert run.outcome == "success"


@both
@pytest.mark.filterwarnings("error")
def test_nonsense_that_is_finite_still_gives_a_valid_action(world, controller, rng, name):
    env, driver = world(SHORT + CAR), controller(name)
    clean, _ = env.reset(seed=0)
    for _ in range(300):
        obs = copy.deepcopy(clean)
        for key in rng.choice(sorted(obs), 2):
            scale = rng.choice([0, 1e-3, 1, 30, 1e4, 1e7, 1e30])
            wrong = rng.random(obs[key].shape) < rng.choice([0.1, 1])
            obs[key][wrong] = scale * rng.uniform(rng.choice([-1, 0]), 1, wrong.sum())
        assert env.action_space.contains(driver.act(obs))
        assert np.isfinite(driver.diagnostics.plan).all()


@pytest.mark.parametrize("name", ["fixed-margin", "chance", "idm", "mppi"])
def test_each_rival_passes_the_check(world, name, recwarn):
    check_controller(name, world(SHORT + CAR))
    assert [each.message for each in recwarn if " ms" not in str(each.message)] == []


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("idm", {"margn": 1}, 'Did you mean "margin"'),
        ("idm", {"headway": -1}, "headway: -1 is out of range"),
        ("mppi", {"epsilon": 1}, "epsilon: 1 is out of range"),
        ("mppi", {"samples": 2}, "samples: 2 is out of range.* 16 to"),
    ],
)
def test_a_bad_option_is_refused_with_the_remedy(name, options, message):
    with pytest.raises(InputError, match=message):
        BUILT_IN[name](Task(), **options)
