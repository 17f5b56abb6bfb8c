import csv
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from dro_edl_controllers import BUILT_IN
from dro_edl_controllers.learned.policy import BUNDLED
from dro_edl_gym import InputError, make_controller
from dro_edl_gym.cli import main
from dro_edl_gym.evaluation import run_episode
from dro_edl_gym.plugins import catalogue, find_factory, needs_sensors, read_source
from dro_edl_perception.model_file import ModelFile, with_metadata

MINE = """
from __future__ import annotations
from dataclasses import dataclass

@dataclass
class Mine:
    gain: float = {gain}
    def act(self, obs):
        return self.gain, 0.0

class Told(Mine):
    needs_sensors = False
    def __init__(self, task, size):
        self.task, self.size = task, size

def broken():
    return 1 / 0

def nothing():
    pass

class Counting:
    made = []
    def __init__(self, keepout="none"):
        self.steps = 0
        self.made.append(keepout)
    def act(self, obs):
        self.steps += 1
        return -0.25 * self.steps, 0.0
"""


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text(MINE.format(gain=0.1))


@pytest.fixture(scope="module")
def env():
    return gym.make("DroEdl-Confident-v0", perception="oracle", sensors=False, preview=50)


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """Distributions with a working plug-in, broken ones, rivals, and a built-in's name."""
    site = tmp_path / "site"
    for name, entries in {
        "plug": "plugged = plug:Mine\nfaulty = absent:Mine\nCVAR = plug:Mine\ntwin = plug:Mine",
        "rival": "twin = plug:Told\nwhole = plug",
    }.items():
        folder = site / f"{name}-1.dist-info"
        folder.mkdir(parents=True)
        (folder / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
        (folder / "entry_points.txt").write_text(f"[dro_edl.controllers]\n{entries}\n")
    (site / "plug.py").write_text(MINE.format(gain=0.7))
    monkeypatch.syspath_prepend(site)
    yield
    sys.modules.pop("plug", None)


def test_a_class_in_a_file_gets_its_options(env):
    assert make_controller("mine.py:Mine", env).act({}) == (0.1, 0.0)
    assert make_controller("mine.py:Mine", env, gain=0.5).act({}) == (0.5, 0.0)


def test_a_parameter_named_task_gets_the_task(env):
    assert make_controller("mine.py:Told", env, size=1).task.preview == 50


def test_files_of_one_name_stay_apart_and_an_edit_is_seen(env):
    Path("other").mkdir()
    Path("other/mine.py").write_text(MINE.format(gain=0.2))
    gains = [make_controller(name, env).gain for name in ("mine.py:Mine", "other/mine.py:Mine")]
    Path("mine.py").write_text(MINE.format(gain=0.3))
    assert [*gains, make_controller("mine.py:Mine", env).gain] == [0.1, 0.2, 0.3]


def test_a_file_may_import_its_neighbours_and_share_a_librarys_name(env):
    Path("lab").mkdir()
    Path("lab/lab_gains.py").write_text("GAIN = 0.4")
    source = MINE.format(gain="GAIN").replace("\n@", "from lab_gains import GAIN\n@")
    Path("lab/random.py").write_text(source, encoding="utf-8-sig")
    assert make_controller("lab/random.py:Mine", env).gain == 0.4
    assert hasattr(sys.modules["random"], "uniform")


def test_a_module_is_found_in_the_working_folder(env):
    Path("lab_package").mkdir()
    Path("lab_package/mine.py").write_text(MINE.format(gain=0.6))
    assert make_controller("lab_package.mine:Mine", env).gain == 0.6


@pytest.mark.usefixtures("installed")
def test_a_broken_plug_in_does_not_break_the_others(env):
    assert set(catalogue()) == {*BUILT_IN, "plugged", "faulty", "twin", "whole"}
    for name, message in (
        ("faulty", "loading absent:Mine raised ModuleNotFoundError"),
        ("twin", "several installed packages declare this name.* plug:.* or plug:"),
        ("whole", "its entry point plug is no class or function"),
    ):
        with pytest.raises(InputError, match=f"^{name}: {message}"):
            make_controller(name, env)
    assert make_controller("Plugged", env).gain == 0.7


@pytest.mark.usefixtures("installed")
def test_every_kind_of_name_works_in_worker_processes():
    Path("copy.onnx").write_bytes(BUNDLED.read_bytes())
    Path("lab_module.py").write_text(MINE.format(gain=-0.2))
    Path("short.toml").write_text("time_limit = 1\nobstacles = [{along = 15}]")
    names = ["ppo", "copy.onnx", "lab_module:Mine", "mine.py:Mine", "plugged"]
    env = "--env=DroEdl-Confident-v0,scenario=short.toml,perception=oracle,sensors=false"
    flags = ["--episodes=1", "--workers=2", "--out=run", *(f"--controller={n}" for n in names)]
    assert main(["bench", env, *flags]) == 0
    with Path("run/episodes.csv").open(encoding="utf-8-sig") as file:
        rows = {row["controller"]: row for row in csv.DictReader(file)}
    assert [rows[name]["outcome"] for name in names] == ["timeout"] * 5
    ppo, copy, *own = (float(rows[name]["tracking_cost"]) for name in names)
    assert ppo == copy
    assert len({ppo, *own}) == 4


@pytest.mark.usefixtures("installed")
def test_a_built_in_name_wins_in_any_letter_case():
    assert find_factory("CVaR") is BUILT_IN["cvar"]


@pytest.mark.parametrize(
    ("name", "needed"),
    [
        ("cvar", False),
        ("ppo", False),
        (str(BUNDLED), False),
        ("mine.py:Mine", True),
        ("mine.py:Told", False),
    ],
)
def test_only_a_controller_that_may_read_the_sensors_needs_them(name, needed):
    assert needs_sensors(find_factory(name)) is needed


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("cvr", {}, 'Did you mean "cvar"'),
        ("gone.py:Mine", {}, "gone.py: no such file"),
        ("mine.py", {}, "name the class after a colon. Choose from: Mine, Told, Counting"),
        ("mine.py:Mien", {}, 'it has no "Mien". Did you mean "Mine"'),
        ("no_such.module:Mine", {}, "no_such.module: no such module"),
        ("mine.txt/x:Mine", {}, "neither a module nor a .py file"),
        ("math:pi", {}, "pi cannot be called"),
        ("mine.py:nothing", {}, "NoneType is not a controller"),
        ("mine.py:broken", {}, r"ZeroDivisionError: division by zero \(mine.py, line 17\)"),
        ("mine.py:Mine", {"gian": 1}, '"gian" is not a known option. Did you mean "gain"'),
        ("gone.onnx", {}, "gone.onnx: no such file"),
        (int, {}, "is no name or path"),
        ("ppo", {"eta": 0.9}, "It is the shield's: add shield=true"),
        ("ppo", {"sheild": True}, 'Did you mean "shield"'),
        ("ppo", {"shield": "yes"}, "ppo: shield: 'yes' is not valid"),
        ("ppo", {"shield": True, "eta": 2}, "ppo: eta: 2 is out of range"),
        ("ppo", {"shield": True, "theta": 2}, '"theta" is not a known option'),
        ("mine.py:Told", {}, 'the option "size" is missing'),
        ("mine.py:Told", {"task": 1}, '"task" comes from the environment'),
    ],
)
def test_a_wrong_name_or_option_is_explained(env, name, options, message):
    with pytest.raises(InputError, match=message):
        make_controller(name, env, **options)


@pytest.mark.parametrize(
    ("source", "cause"),
    [("\ndef (", "SyntaxError"), ("\nimport absent", "absent"), ("\nraise SystemExit", "Exit")],
)
def test_a_file_that_cannot_be_imported_is_refused_with_the_line(env, source, cause):
    Path("bad.py").write_text(source)
    for _ in range(2):  # A half-run module must not be kept.
        with pytest.raises(InputError, match=rf"bad.py: importing it raised .*{cause}.*line 2"):
            make_controller("bad.py:Mine", env)


def test_a_file_in_utf_16_is_refused_with_the_remedy(env):
    Path("mine.py").write_text(MINE.format(gain=0.1), encoding="utf-16")
    with pytest.raises(InputError, match=r"mine\.py: .* Save the file as UTF-8"):
        make_controller("mine.py:Mine", env)


def test_a_vector_of_environments_is_refused():
    envs = gym.make_vec("DroEdl-Confident-v0", 1, perception="oracle", sensors=False)
    with pytest.raises(InputError, match="not a vector of them"):
        make_controller("mine.py:Mine", envs)


def test_an_onnx_policy_loads_from_its_path_or_its_bytes(env):
    obs, _ = env.reset(seed=0)
    expected = make_controller("ppo", env).act(obs)
    sent = find_factory("not/here.ONNX", read_source(str(BUNDLED)))
    assert np.array_equal(make_controller(BUNDLED, env).act(obs), expected)
    assert np.array_equal(sent(env.unwrapped.task).act(obs), expected)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("kind", "detector", "kind: this ONNX model is no dro-edl policy"),
        ("format_version", "2", "format_version: 2 is newer"),
        ("features", '{"version": 3}', "features: version 3 is newer"),
        ("features", "{", "features: '{' is not a known kind"),
        ("features", '{"version": 1, "uncertainty": false}', r"the network's .*\(1, 62\)"),
    ],
)
def test_an_onnx_file_that_is_no_such_policy_is_refused(env, key, value, message):
    entries = ModelFile(BUNDLED, "policy").properties | {f"dro_edl.{key}": value}
    Path("other.onnx").write_bytes(with_metadata(BUNDLED.read_bytes(), entries))
    with pytest.raises(InputError, match=rf"^other\.onnx: {message}"):
        make_controller("other.onnx", env)


@pytest.fixture
def shields(monkeypatch):
    """Stands in for the shield's solver, and notes the options that it is given."""
    given = []

    class Passing:
        diagnostics, keepout = None, "circle"

        def __init__(self, task, **options):
            given.append(options)

        def reset(self):
            pass

        def __call__(self, obs, action):
            return action

    monkeypatch.setattr("dro_edl_controllers.shield.shielded.make_shield", Passing)
    return given


def test_the_shields_options_go_also_to_a_controller_that_takes_them(env, shields):
    shared = {"eta": 0.8, "epsilon": 0.7, "keepout": "tight"}
    cvar = make_controller("cvar", env, shield=True, horizon=5, gp=False, **shared).controller
    assert (cvar.rule.epsilon, cvar.options.keepout) == (0.7, "tight")
    mine = make_controller("mine.py:Mine", env, shield=True, gain=0.3, **shared)
    assert mine.act({}) == (0.3, 0.0)
    make_controller("mine.py:Counting", env, shield=True, **shared)
    assert find_factory("mine.py:Counting").made == ["tight"]
    assert [{key: options[key] for key in shared} for options in shields] == [shared] * 3
    assert make_controller("mine.py:Mine", env, shield=False).gain == 0.1


@pytest.mark.usefixtures("shields")
def test_behind_the_shield_a_controller_with_no_reset_still_starts_afresh(env):
    controller, pedals = make_controller("mine.py:Counting", env, shield=True), []
    for _ in range(2):
        controller.reset()
        pedals += [controller.act({})[0] for _ in range(2)]
    assert pedals == [-0.25, -0.5] * 2


@pytest.mark.parametrize("name", ["cvar", "ppo", "mine.py:Mine"])
def test_any_controller_takes_a_name_for_its_episodes(env, name):
    short = gym.wrappers.TimeLimit(env, 1)
    assert run_episode(short, make_controller(name, env, name="Ours")).label == "Ours"
    assert run_episode(short, make_controller(name, env)).label == name


def test_a_class_with_a_parameter_called_name_still_gets_it(env):
    Path("own.py").write_text(
        "class Own:\n  act = print\n  def __init__(self, name):\n    self.name = name"
    )
    assert make_controller("own.py:Own", env, name="small").name == "small"


@pytest.mark.parametrize("shield", [False, True])
def test_a_reset_with_a_parameter_seed_is_given_the_episodes(env, shield):
    Path("seeded.py").write_text(
        "class Seeded:\n  seeds = []\n  def reset(self, seed): self.seeds.append(seed)\n"
        "  def act(self, obs): return 0, 0"
    )
    controller = make_controller("seeded.py:Seeded", env, shield=shield)
    for seed in (7, 0):
        run_episode(gym.wrappers.TimeLimit(env, 1), controller, seed)
    assert find_factory("seeded.py:Seeded").seeds == [7, 0]
