import ast
import subprocess
import sys
from pathlib import Path

import pytest

from dro_edl_controllers import BUILT_IN
from dro_edl_gym.evaluation.stress.source import code_hash, controller_modules, environment_modules

ROOT = Path(__file__).parents[4]
CODE = '''
"""A module."""
LIMIT = 2.0
"""Its docstring."""

class Rule(Base):
    def margin(self, x: float, *, scale=None) -> str:
        """A method."""
        if x > LIMIT:  # a comment
            return f"{x!r:>{scale}.2f} η" "{m}" f"{x=}{x:}"
        return {**self.table, "a": [b"", (), ...]}[x:]
'''
DRIVE = """
import sys
import gymnasium as gym
import dro_edl_gym
from dro_edl_gym.evaluation import run_episode

def note(frame, event, _):
    if event == "call" and frame.f_code.co_name.isidentifier() and frame.f_code.co_flags & 1:
        used.add(frame.f_globals.get("__name__", ""))

env = gym.make("DroEdl-Stress-v0", scenario="tiny.toml", perception="oracle", sensors=False)
for name in sys.argv[1:]:
    used = set()
    controller = dro_edl_gym.make_controller(name, env, shield=name == "ppo")
    short = gym.wrappers.TimeLimit(env, 2)
    run_episode(short, controller)  # Whatever is imported or compiled on the way is now there.
    sys.setprofile(note)
    run_episode(short, controller)
    sys.setprofile(None)
    print(*(each for each in used if each.startswith("dro_edl")))
"""


def digest(code):
    return code_hash(ast.parse(code))


def test_the_hash_is_the_same_in_every_python():
    assert digest(CODE)[:16] == "9a48f9c2dac3c45d"


@pytest.mark.parametrize(
    ("old", "new"),
    [("\n", "\r\n"), ("a comment", "another"), ('"""A method."""', ""), ("Its doc", "A doc")],
)
def test_comments_docstrings_and_line_endings_do_not_count(old, new):
    assert digest(CODE.replace(old, new)) == digest(CODE)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *(("2.0", "2"), ("x > L", "x >= L"), ("None", "''"), (".2f", ".3f"), ("!r", "!s")),
        *(('"a"', '"b"'), ("[x:]", "[:x]"), ("        return {", "            return {")),
    ],
)
def test_any_change_of_the_code_counts(old, new):
    assert digest(CODE.replace(old, new)) != digest(CODE)


def test_all_the_code_that_an_episode_runs_is_hashed(tiny):
    names = ["dro-edl-mpc", "ppo"]
    done = subprocess.run([sys.executable, "-c", DRIVE, *names], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for name, line in zip(names, done.stdout.splitlines(), strict=True):
        used, own = set(line.split()), controller_modules(BUILT_IN[name], name == "ppo")
        assert used & (own - environment_modules())
        assert used - own - environment_modules() == set()


def test_the_sensors_and_the_perception_are_hashed_but_no_report_or_training():
    modules = environment_modules()
    for folder in ("dro_edl_gym/sensors", "dro_edl_gym/backends/embedded", "dro_edl_gym/world"):
        files = {file for file in (ROOT / folder).rglob("*.py") if file.stem != "__init__"}
        assert {".".join(f.relative_to(ROOT).with_suffix("").parts) for f in files} <= modules
    assert {"dro_edl_perception.tracking.tracker", "dro_edl_perception.estimator.model"} <= modules
    parts = {part for module in modules for part in module.split(".")}
    assert not parts & {"reporting", "stress", "cli", "training", "carla", "drawing", "mpc"}


@pytest.mark.parametrize(
    ("name", "home"),
    [("cvar", "mpc.controller"), ("mppi", "sampling.mppi"), ("ppo", "learned.policy")],
)
def test_one_controllers_code_is_not_anothers(name, home):
    module = f"dro_edl_controllers.{home}"
    assert module in controller_modules(BUILT_IN[name], False)
    assert module not in controller_modules(BUILT_IN["idm"], False) | environment_modules()
