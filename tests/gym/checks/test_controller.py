import itertools
import random
import sys
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

from dro_edl_controllers import Diagnostics, InapplicableError, Status
from dro_edl_gym import FeatureWrapper, InputError, Observation, check_controller, make_controller
from dro_edl_gym.checks import controller
from dro_edl_gym.cli import main

pytestmark = pytest.mark.filterwarnings("error")
SWERVE = f"{Path(__file__).parents[3] / 'examples/swerve.py'}:Swerve"
SCENE = """
time_limit = 2
ego = {across = 1}
camera = {width = 16, height = 16}
lidar = {beams = 1, columns = 1}
obstacles = [{along = 20, across = 0.3}]
"""


@pytest.fixture
def make(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("scene.toml").write_text(SCENE)
    return lambda sensors=False: gym.make(
        "DroEdl-Confident-v0", scenario="scene.toml", perception="oracle", sensors=sensors
    )


def acting(rule, **members):
    """A controller class whose action is `rule(obs)`."""
    return type("Mine", (), {"act": lambda _, obs: rule(obs), "needs_sensors": False} | members)


def still(obs):
    return 0.0, 0.0


class Tiring:
    def __init__(self):
        self.steps = 0

    def act(self, obs):
        self.steps += 1
        return -0.01 * self.steps, 0.0


class Forgetful(Tiring):
    def reset(self):
        self.steps = 0


class Unforgetting(Tiring):
    def reset(self):
        pass


def in_place(obs):
    obs["obstacles"][:, :2] -= obs["ego"][:2]
    return -1 / np.hypot(*obs["obstacles"][0, :2]).clip(1) * obs["obstacle_mask"][0], 0


def plan(**fields):
    usual = {"status": Status.SOLVED, "violation": 0, "plan": np.zeros((2, 4)), "keepouts": ()}
    return acting(still, diagnostics=Diagnostics(**usual | fields))


@pytest.mark.parametrize(
    "controller",
    ["ppo", SWERVE, Tiring, Forgetful(), acting(in_place), acting(lambda _: [0, random.random()])],
)
def test_a_sound_controller_passes_and_the_generators_are_left_alone(make, controller):
    before = random.getstate()
    check_controller(controller, make())
    assert random.getstate() == before


def test_the_mpc_passes_as_an_object(make):
    env = make()
    controller = make_controller("dro-edl-mpc", env, horizon=20)
    check_controller(controller, env)
    assert controller.diagnostics.status == Status.SOLVED


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (object(), "object is not a controller"),
        (acting(still, act=lambda obs: (0, 0)), r"Define it as act\(self, obs\)"),
        (acting(still, reset=lambda self, obs: None), r"Define it as reset\(self\)"),
        (acting(still, reset=lambda self: 1 / 0), "reset raised ZeroDivisionError"),
        (acting(lambda obs: None), "at step 0 of seed 0, .* lack a return"),
        (acting(lambda obs: np.zeros((1, 2))), r"shape \(2,\)"),
        (acting(lambda obs: (np.zeros(2), None)), "SB3's predict"),
        (acting(lambda obs: (0, np.nan if obs["ego"][0] > 2.2 else 0)), "at step 5 .* NaN"),
        (acting(lambda obs: obs["obstacle"]), 'Did you mean "obstacles"'),
        (acting(lambda obs: obs["lidar"]), "Remove needs_sensors = False"),
        (acting(lambda obs: obs.ego), r"dro_edl_gym.Observation\(obs\)"),
        (acting(lambda obs: sys.exit()), r"raised SystemExit \(test_controller.py, line \d+\)"),
        (acting(lambda o: (0, max(Observation(o).obstacles))), "with no obstacle in sight"),
        (acting(lambda o: (0, [0, 0][len(Observation(o).obstacles)])), "every obstacle row"),
        (acting(lambda o: (0, 1 / Observation(o).ego.speed)), "at a standstill, .*ZeroDivision"),
        (Tiring(), r"from step 0.* Give it a reset\(\)"),
        (Unforgetting, r"A new one does not. Make reset\(\) forget"),
        (acting(lambda obs: np.random.default_rng().random(2)), "So does a new one"),
        (plan(plan=np.zeros((5, 2))), r"diagnostics.plan .* \(N, 4\)"),
        (plan(keepouts=np.zeros((5, 2))), "diagnostics.keepouts"),
        (plan(status="fine"), "diagnostics.status"),
    ],
)
def test_a_fault_is_named_with_its_remedy(make, controller, message):
    with pytest.raises(InputError, match=message) as caught:
        check_controller(controller, make())
    assert "\n" not in str(caught.value)


def inapplicable(obs):
    raise InapplicableError("Alpha is too low.")


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (acting(lambda obs: (-3, 0)), "acceleration reached 3, .* task.max_acceleration"),
        (acting(lambda obs: (0, np.clip(-obs["ego"][1] / 9, -1, 1))), "moved and turned"),
        (acting(still, diagnostics={}), "its diagnostics are a dict"),
        (acting(inapplicable), "inapplicable at step 0.*Alpha is too low"),
    ],
)
def test_what_is_suspect_gives_a_warning(make, controller, message):
    with pytest.warns(UserWarning, match=f"^Mine: .*{message}"):
        check_controller(controller, make())


def test_only_a_controller_that_ignores_the_sensors_is_told_to_decline_them(make):
    check_controller(
        acting(lambda o: (0, o["camera"].mean() / 255), needs_sensors=True), make(True)
    )
    with pytest.warns(UserWarning, match="set needs_sensors = False"):
        check_controller(acting(still, needs_sensors=True), make(True))


def test_a_controller_slower_than_the_step_gives_a_warning(make, monkeypatch):
    clock = SimpleNamespace(perf_counter=itertools.count(step=0.25).__next__)
    monkeypatch.setattr(controller, "time", clock)
    with pytest.warns(UserWarning, match="act takes 250 ms, more than the step of 100 ms"):
        check_controller(acting(still), make())


def test_options_need_a_factory_and_the_observation_must_be_the_environments(make):
    with pytest.raises(InputError, match='Did you mean "clearance"'):
        check_controller(SWERVE, clearence=3)
    with pytest.raises(InputError, match="already made"):
        check_controller(Forgetful(), make(), steps=3)
    with pytest.raises(InputError, match="Leave out the wrapper"):
        check_controller("ppo", FeatureWrapper(make()))


@pytest.mark.usefixtures("make")
def test_the_command_checks_each_controller_whatever_became_of_the_others(capsys):
    Path("mine.py").write_text("class Mine:\n    def act(self, obs): return 0, 2")
    Path("bad.py").write_text("import absent")
    env = "--env=DroEdl-Confident-v0,scenario=scene.toml,perception=oracle"
    assert main(["check", "bad.py:Bad", "-c", "mine.py:Mine", env]) == 1
    out, err = capsys.readouterr()
    assert err.startswith("bad.py: importing it raised ModuleNotFoundError")
    assert out.startswith("mine.py:Mine: warning: its steering reached 2")
    assert main(["check", "ppo", env]) == 0
    assert capsys.readouterr().out == "ppo: passed. Outcome of seed 0: timeout, after 20 steps.\n"
    assert main(["check"]) == 2


def test_a_seeded_reset_and_diagnostics_with_only_a_plan_pass(make):
    seeds = []

    class Seeded:
        needs_sensors = False

        def reset(self, seed):
            self.rng = np.random.default_rng(seed)
            seeds.append(seed)

        def act(self, obs):
            self.diagnostics = Diagnostics(plan=obs["reference"])
            return 0.0, self.rng.normal(0, 0.01)

    check_controller(Seeded(), make())
    assert set(seeds) == {0}
