import sys
from pathlib import Path

import gymnasium as gym
import pytest

from dro_edl_controllers import BUILT_IN
from dro_edl_gym import InputError, make_controller
from dro_edl_gym.plugins import catalogue, find_factory, needs_sensors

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
    """A distribution with a working plug-in, a broken one, and one that has a built-in's name."""
    site = tmp_path / "site"
    (site / "plug-1.dist-info").mkdir(parents=True)
    (site / "plug-1.dist-info/METADATA").write_text("Name: plug\nVersion: 1\n")
    (site / "plug-1.dist-info/entry_points.txt").write_text(
        "[dro_edl.controllers]\nplugged = plug:Mine\nfaulty = absent:Mine\ncvar = plug:Mine\n"
    )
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
    assert list(catalogue()) == [*BUILT_IN, "plugged", "faulty"]
    assert make_controller("plugged", env).gain == 0.7
    with pytest.raises(InputError, match="faulty: loading absent:Mine raised ModuleNotFoundError"):
        make_controller("faulty", env)


@pytest.mark.usefixtures("installed")
def test_a_built_in_name_wins_in_any_letter_case():
    assert find_factory("CVaR") is BUILT_IN["cvar"]


@pytest.mark.parametrize(
    ("name", "needed"), [("cvar", False), ("mine.py:Mine", True), ("mine.py:Told", False)]
)
def test_only_a_controller_that_may_read_the_sensors_needs_them(name, needed):
    assert needs_sensors(find_factory(name)) is needed


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("cvr", {}, 'Did you mean "cvar"'),
        ("gone.py:Mine", {}, "gone.py: no such file"),
        ("mine.py", {}, "name the class after a colon. Choose from: Mine, Told"),
        ("mine.py:Mien", {}, 'it has no "Mien". Did you mean "Mine"'),
        ("no_such.module:Mine", {}, "no_such.module: no such module"),
        ("mine.txt/x:Mine", {}, "neither a module nor a .py file"),
        ("math:pi", {}, "pi cannot be called"),
        ("mine.py:nothing", {}, "NoneType is not a controller"),
        ("mine.py:broken", {}, r"ZeroDivisionError: division by zero \(mine.py, line 17\)"),
        ("mine.py:Mine", {"gian": 1}, '"gian" is not a known option. Did you mean "gain"'),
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


def test_a_vector_of_environments_is_refused():
    envs = gym.make_vec("DroEdl-Confident-v0", 1, perception="oracle", sensors=False)
    with pytest.raises(InputError, match="not a vector of them"):
        make_controller("mine.py:Mine", envs)
