"""The manual: its links hold, its code runs, and it covers the public names and the keys."""

import csv
import importlib
import inspect
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import griffe
import gymnasium as gym
import numpy as np
import pytest
from pydantic import BaseModel

from dro_edl_gym import make_controller
from dro_edl_gym.cli import main
from dro_edl_gym.env import DroEdlEnv
from dro_edl_gym.evaluation import Episode, run_episode
from dro_edl_gym.scenarios import obstacles, schema
from dro_edl_gym.scenarios.loading import load_scenario

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def blocks(name, language="python"):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def run(code, **names):
    exec(code, names)
    return names


PUBLIC = [
    f"{module}.{name}"
    for module, names in re.findall(r"^\| `(.+?)` \| (.+) \|$", page("reference/api.md"), re.M)
    for name in re.findall(r"\w+", names)
]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def build_site(root):
    command = [sys.executable, "-m", "mkdocs", "build", "-f", root / "mkdocs.yml"]
    return subprocess.run([*command, "-d", Path("site").resolve()], capture_output=True, text=True)


def test_the_site_builds_with_no_broken_link():
    built = build_site(ROOT)
    assert built.returncode == 0, built.stderr
    api = Path("site/reference/api.html").read_text("utf-8")
    assert [name for name in PUBLIC if f'id="{name}"' not in api] == []


def test_a_broken_link_fails_the_build(tmp_path):
    root = tmp_path / "project"
    (root / "docs").mkdir(parents=True)
    shutil.copy(ROOT / "docs/site_hooks.py", root / "docs")
    config = (ROOT / "mkdocs.yml").read_text("utf-8")
    (root / "mkdocs.yml").write_text(re.sub(r"\nnav:\n( .*\n)+", "\n", config), "utf-8")
    (root / "README.md").write_text("[fine](docs/page.md#title) [gone](docs/gone.md)")
    (root / "docs/page.md").write_text("# Title\n[code](../moved.py) [part](../README.md#nowhere)")
    built = build_site(root)
    assert built.returncode
    warnings = [line for line in built.stderr.splitlines() if line.startswith("WARNING")]
    assert len(warnings) == 3
    assert all(word in "".join(warnings) for word in ("gone.md", "moved.py", "#nowhere"))


def test_the_pages_that_the_code_names_exist():
    named = {
        name
        for package in ("dro_edl_gym", "controllers", "perception", "benchmarks", "examples")
        for file in (ROOT / package).rglob("*.py")
        for name in re.findall(r"docs/[\w/-]+\.\w+", file.read_text("utf-8"))
    }
    assert named
    assert {name for name in named if not (ROOT / name).is_file()} == set()


@pytest.fixture(scope="module")
def source():
    loader = griffe.GriffeLoader(search_paths=[ROOT, ROOT / "controllers", ROOT / "perception"])
    for package in ("dro_edl_perception", "dro_edl_controllers", "dro_edl_gym"):
        loader.load(package)
    return loader.modules_collection


def undocumented(thing):
    """The docstrings that are missing, and the parameters that they leave out."""
    if not thing.docstring:
        yield thing.path
        return
    members = thing.members if thing.is_class else {}
    call = members.get("__init__", thing)
    if call.is_function and call.lineno:  # A dataclass's own has no line, and its fields count.
        for name in {each.name for each in call.parameters} - {"self", "cls"}:
            if not re.search(rf"^ +\**{name}:", thing.docstring.value, re.M):
                yield f"{thing.path}({name})"
    for name, member in members.items():
        set_in_init = (
            call.lineno
            and call is not thing
            and call.lineno < (member.lineno or 0) <= call.endlineno
        )
        if not name.startswith("_") and not set_in_init:
            yield from undocumented(member)


def test_each_public_name_exists_and_documents_its_arguments(source):
    for module, _, name in (each.rpartition(".") for each in PUBLIC):
        assert hasattr(importlib.import_module(module), name)
    assert [gap for name in PUBLIC for gap in undocumented(source[name])] == []


def test_the_reference_names_every_key():
    tables = [
        table
        for module in (schema, obstacles)
        for name, table in vars(module).items()
        if name.endswith(("Table", "Scenario")) and issubclass(table, BaseModel)
    ]
    keywords = inspect.signature(DroEdlEnv).parameters.values()
    keys = {
        "scenario-files": [key for table in tables for key in table.model_fields],
        "metrics": [field.name for field in fields(Episode) if field.name != "seed"],
        "environment": [
            *(each.name for each in keywords if each.kind is each.KEYWORD_ONLY),
            *gym.make("DroEdl-Confident-v0", perception="oracle").observation_space,
        ],
    }
    for name, wanted in keys.items():
        text = page(f"reference/{name}.md")
        assert wanted
        assert [key for key in wanted if not re.search(rf"[`[]{key}[]`]", text)] == []


def test_the_tutorial_works_as_written(capsys):
    reading, controller = blocks("tutorial.md")
    run(reading)
    assert 25 < float(capsys.readouterr().out.split()[0]) < 37
    Path("mine.py").write_text(controller)
    # Less of each, for speed.
    shorter = {"run": ["--every", "100"], "bench": ["--episodes", "1", "--workers", "1"]}
    commands = re.findall(r"^dro-edl (.*)", page("tutorial.md"), re.M)
    for words in map(shlex.split, commands):
        assert main(words + shorter.get(words[0], [])) == 0
    assert "warning" not in capsys.readouterr().out
    with Path("runs/first/episodes.csv").open() as file:
        outcomes = [row["outcome"] for row in csv.DictReader(file)]
    del outcomes[4]  # Whether 1 m clears the motorcycle is a matter of centimetres.
    assert outcomes == ["success", "collision", *["success"] * 3]
    assert Path("first.gif").is_file()
    assert "mine.py:Mine" in Path("runs/first/table.tex").read_text("utf-8")


def test_the_safety_rule_drives():
    (code,) = blocks("how-to/own-controller.md")
    env = gym.make("DroEdl-Confident-v0", sensors=False)
    assert run_episode(env, run(code)["sigma_mpc"](env.unwrapped.task, sigmas=2)).min_gap > 2


def test_comparing_from_python():
    whole, loop = blocks("how-to/compare.md")
    episodes = run(whole.replace("episodes=3", "episodes=1, workers=1"))["episodes"]
    assert episodes["controller"].tolist() == ["cvar", "ppo"]
    assert "error" not in set(episodes["outcome"])
    assert "against cvar" in Path("paper/results/table.md").read_text("utf-8")
    assert [episode.outcome for episode in run(loop)["episodes"]] == ["success"] * 3


def test_the_scenarios_draw_their_obstacles(rng):
    moving = []
    for text in blocks("how-to/scenarios.md", "toml"):
        Path("mine.toml").write_text(text)
        moving.append([actor.moves for actor in load_scenario("mine.toml").draw(rng).actors])
    assert moving[:3] == [[False], [True, True], []]
    assert len(load_scenario("mine.toml").cases) == 2 * 6


def test_own_perception_reaches_the_observation(capsys):
    (code,) = blocks("how-to/own-perception.md")
    run(code)
    assert "[30. " in capsys.readouterr().out


def test_a_recording_is_tracked_from_python():
    assert main(["dataset", "-e", "DroEdl-Confident-v0", "--frames", "3", "--out", "drive"]) == 0
    (code,) = blocks("how-to/recorded-data.md")
    (belief,) = run(code)["beliefs"].values()
    env = gym.make("DroEdl-Confident-v0", perception="oracle", sensors=False)
    env.reset(seed=0)
    assert belief.x == pytest.approx(env.unwrapped.ground_truth()[1, 0], abs=1.0)


def test_an_own_training_loop_saves_a_controller(tmp_path, monkeypatch):
    pytest.importorskip("stable_baselines3")
    monkeypatch.setenv("SB3_LOGDIR", str(tmp_path))
    code, batched = blocks("how-to/policies.md")
    assert run(batched)["envs"].reset().shape == (128, 144)
    for slow, quick in (("n_steps=256", "n_steps=16"), ("200_000", "1"), ("n_envs=8", "n_envs=4")):
        code = code.replace(slow, quick)
    names = run(code, __name__="__main__")
    env = gym.make("DroEdl-Confident-v0", perception="oracle", sensors=False)
    obs, _ = env.reset(seed=0)
    features = names["FeatureWrapper"](env).observation(obs)
    expected, _ = names["model"].predict(features, deterministic=True)
    assert np.array_equal(make_controller("mine.zip", env).act(obs), expected)
