"""A release's examples, as they were then, still run, and so do the values in its docs."""

import math
import re
import runpy
import tomllib
from pathlib import Path

import gymnasium as gym
import pytest
from release_readings import QUICK, dro_edl

from dro_edl_gym import make_controller
from dro_edl_gym.evaluation import run_episode

pytestmark = pytest.mark.usefixtures("release", "stored")
OUTCOME = "(success|collision|off_road|timeout)"


@pytest.fixture
def env(stored):
    with gym.make("DroEdl-Confident-v0", scenario="short.toml", **QUICK) as made:
        yield made


def test_controller_in_a_file_passes_the_check_and_arrives(env):
    dro_edl("check examples/swerve.py:Swerve -e DroEdl-Confident-v0,perception=oracle")
    controller = make_controller("examples/swerve.py:Swerve", env, clearance=4)
    assert run_episode(env, controller, 0).outcome == "success"


def test_safety_rule_decides_the_size_of_the_keepouts():
    widths = []
    with gym.make("DroEdl-Confident-v0", **QUICK) as env:
        for sigmas in (0, 1000):
            rule = "examples/safety_rule.py:sigma_mpc"
            controller = make_controller(rule, env, sigmas=sigmas, horizon=5)
            assert all(map(math.isfinite, controller.act(env.reset(seed=0)[0])))
            (outline,) = controller.diagnostics.keepouts
            widths.append(outline[:, 1].max() - outline[:, 1].min())
    assert widths[1] > widths[0] + 0.1


def test_installed_plugin_is_found_by_its_name(env, monkeypatch):
    package = Path("examples/plugin_package").resolve()
    project = tomllib.loads((package / "pyproject.toml").read_text())["project"]
    ((group, names),) = project["entry-points"].items()
    info = package / "dro_edl_stop_short-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Name: {project['name']}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[{group}]\nstop-short = {names['stop-short']}\n")
    monkeypatch.syspath_prepend(package)
    episode = run_episode(env, make_controller("stop-short", env, gap=3), 0)
    assert episode.outcome == "timeout"


@pytest.mark.parametrize(
    ("script", "line", "count"),
    [
        ("drive.py", rf"{OUTCOME} at x = \d+ m", 1),
        ("own_perception.py", rf"seed \d: [\d.]+ m off, {OUTCOME}", 2),
        ("measure_policy.py", rf"seed \d: {OUTCOME}, least gap [\d.]+ m, cost \d+", 5),
    ],
    ids=["drive", "own_perception", "measure_policy"],
)
def test_script_runs_to_its_end(script, line, count, capsys):
    runpy.run_path(f"examples/{script}", run_name="__main__")
    assert len(re.findall(line, capsys.readouterr().out)) == count


@pytest.mark.parametrize("file", ["bend.toml", "small_camera.toml"])
def test_scenario_gives_observations_within_its_space(file):
    with gym.make("DroEdl-Confident-v0", scenario=f"examples/{file}", perception="oracle") as env:
        assert env.reset(seed=0)[0] in env.observation_space


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("single-estimate", {"keepout": "tight", "solver": "ipopt", "gp": False}),
        ("cvar", {"epsilon": 0.95, "keepout": "footprint", "solver": "sqp"}),
        ("w-dro-cvar", {"epsilon": 0.95, "theta": 0.2}),
        ("moment-edl", {"epsilon": 0.95, "coefficient": 0.4}),
        ("dro-edl-mpc", {"epsilon": 0.95, "eta": 0.8, "keepout": "paper", "shield": False}),
    ],
    ids=lambda value: value if isinstance(value, str) else "options",
)
def test_built_in_mpc_takes_its_documented_options(name, options, env):
    controller = make_controller(name, env, horizon=5, **options)
    assert all(map(math.isfinite, controller.act(env.reset(seed=0)[0])))


@pytest.mark.parametrize(
    "keywords",
    [
        {"perception": "plain", "detector": "labels", "perceive": "once", "backend": "embedded"},
        {"perception": "trained/calibrated.onnx", "detector": "bundled", "preview": 60},
        {"perception": "evidential", "detector": "blind", "perceive": "continuous"},
    ],
    ids=lambda keywords: keywords["detector"],
)
def test_environment_takes_its_documented_values(keywords):
    scenario = "examples/small_camera.toml"
    with gym.make("DroEdl-Confident-v0", scenario=scenario, **keywords) as env:
        assert env.reset(seed=0)[0] in env.observation_space
