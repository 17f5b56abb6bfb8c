"""`dro-edl bench` with real worker processes."""

import hashlib
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest

from dro_edl_controllers.learned.policy import BUNDLED
from dro_edl_gym import InputError, make_controller
from dro_edl_gym.cli import main
from dro_edl_gym.evaluation import bench, load_runs, run_episode
from dro_edl_gym.evaluation.config import RunConfig, expand_sweep
from dro_edl_gym.evaluation.runner import pool
from dro_edl_gym.evaluation.runner.pool import run_locally
from dro_edl_gym.evaluation.runner.preflight import preflight
from dro_edl_gym.evaluation.runner.worker import Job, Setup, Worker, ready_controller

pytestmark = pytest.mark.usefixtures("workplace")

ENV = "DroEdl-Confident-v0,perception=oracle"
STRAIGHT = "custom.py:Straight"


def arguments(*controllers, out="out", **options):
    flags = [f"--{name}={value}" for name, value in {"out": out, **options}.items()]
    return ["bench", "-e", ENV, *(f"--controller={each}" for each in controllers), *flags]


def oracle_env():
    return gym.make("DroEdl-Confident-v0", perception="oracle", sensors=False)


def failing_seed():
    """On it `Failing` fails, and on the next it does not."""
    env = oracle_env()
    failing = [bool(env.reset(seed=seed)[0]["obstacles"][0, 1] > 0) for seed in range(20)]
    return next(seed for seed in range(18) if failing[seed : seed + 2] == [True, False])


def test_a_run_gives_the_table_the_rows_the_manifest_and_the_report(capsys, rows, page):
    assert main(arguments(STRAIGHT, episodes=4, seed=7, workers=1)) == 0

    # Wilson's bound for 4 of 4 is 4 / (4 + 1.96²) = 51%.
    out, err = capsys.readouterr()
    assert re.search(rf"{STRAIGHT} +0 \[0, 49\] +100 \[51, 100\] +1.00 +4 +- +- +- +0 ", out)
    assert f"Report: {Path('out/report.html')}" in out
    assert err == ""

    env = oracle_env()
    for seed, row in zip(range(7, 11), rows(), strict=True):
        alone = run_episode(env, make_controller(STRAIGHT, env), seed)
        assert list(row.values())[:4] == [ENV, STRAIGHT, str(seed), "collision"]
        for name in row.keys() - {"env", "controller", "outcome"}:
            if not row[name]:
                assert name in ("family", "condition", "severity", "shut_by", "held_by", "message")
            elif "_ms_" not in name:
                assert float(row[name]) == pytest.approx(getattr(alone, name), abs=1e-6)
        assert row["fallback_steps"] == "0"
        assert 0 < float(row["act_ms_median"]) <= float(row["act_ms_p99"])

    def sha256(path):
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()

    expected = {
        "format_version": 2,
        "settings": {"envs": [ENV], "controllers": [STRAIGHT], "seed": 7, "episodes": 4},
        "backends": {ENV: "embedded"},
        "scenario_hashes": {ENV: sha256(env.spec.kwargs["scenario"])},
        "model_hashes": {ENV: {}},
        "controller_hashes": {STRAIGHT: sha256("custom.py")},
        "complete": True,
    }
    manifest = json.loads(Path("out/run.json").read_text())
    assert {key: manifest[key] for key in expected} == expected
    assert manifest["versions"]["gymnasium"] == gym.__version__

    report = page()
    assert "100 [51, 100]" in report.texts
    assert len(report.commands) == 3
    assert not {"script", "link"} & set(report.tags)
    targets = [value for name, value in report.attributes if name in ("src", "href")]
    assert {target.startswith(("#", "data:")) for target in targets} == {True}


@pytest.mark.usefixtures("no_figures")
def test_results_do_not_depend_on_the_number_of_workers(rows):
    results = []
    for workers in (1, 3):
        out = f"on{workers}"
        main(arguments("custom.py:Wanderer", STRAIGHT, episodes=5, workers=workers, out=out))
        results.append((rows(out, timings=False), Path(out, "traces.jsonl").read_text()))
    assert results[0] == results[1]
    assert len({row["tracking_cost"] for row in rows("on1")[:5]}) == 5


def test_an_episode_of_the_mpc_does_not_depend_on_the_one_before():
    Path("short.toml").write_text("time_limit = 3.0\nobstacles = [{along = [18, 22]}]")
    env = "DroEdl-Confident-v0,scenario=short.toml"
    pairs = RunConfig(envs=(env,), controllers=("dro-edl-mpc",), seed=0, episodes=2).pairs
    worker = Worker(Setup(pairs, episode_timeout=600))
    first, other, again = (worker.run(Job(0, seed)).episode for seed in (0, 1, 0))
    assert first.tracking_cost == again.tracking_cost != other.tracking_cost


@pytest.mark.usefixtures("no_figures")
def test_a_failing_controller_costs_only_its_own_episodes(capsys, rows, page):
    ways = {
        "raise": ("error", r"RuntimeError: .*gave up.* \(custom.py, line \d+\)"),
        "nan": ("error", "action.*nan"),
        "exit": ("error", "SystemExit: 3"),
        "kill": ("error", "worker process died"),
        "crash": ("error", "worker process died|access violation"),
        "inapplicable": ("inapplicable", "alpha is too small"),
    }
    controllers = [f"custom.py:Failing,how='{how}'" for how in ways]
    first = failing_seed()
    assert main(arguments(*controllers, seed=first, episodes=2, workers=1)) == 0

    failed, spared = rows()[::2], rows()[1::2]
    for (outcome, message), row in zip(ways.values(), failed, strict=True):
        assert row["outcome"] == outcome
        assert re.search(message, row["message"])
        assert (row["steps"] == "") == (outcome == "error")
    assert [row["outcome"] for row in spared] == ["collision"] * len(ways)
    log, err = Path("out/errors.log").read_text(), capsys.readouterr().err
    assert f"seed {first}\nTraceback" in log
    assert re.search(r'custom.py", line \d+,? in act', log.partition("how='crash'")[2])
    assert len(err.splitlines()) == 5
    assert "\x1b" not in log + err
    assert "i" not in page().tags


@pytest.mark.usefixtures("no_figures")
def test_a_hang_costs_one_row_that_says_where(rows, monkeypatch):
    monkeypatch.setattr(pool, "CLOSE_SECONDS", 0.1)
    Path("short.toml").write_text("time_limit = 0.2\nobstacles = [{along = 20, across = 3}]")
    envs = [f"{ENV},scenario=short.toml", f"{ENV},scenario=right.toml"]
    Path("right.toml").write_text(Path("short.toml").read_text().replace("= 3", "= -3"))
    bench(envs, "custom.py:Failing,how=hang", episodes=1, workers=1, episode_timeout=4, out="out")

    hung, spared = rows()
    line = 1 + Path("custom.py").read_text().partition("re.match")[0].count("\n")
    assert (hung["outcome"], spared["outcome"]) == ("error", "timeout")
    assert f"after 4 s (custom.py, line {line})" in hung["message"]
    assert f'custom.py", line {line} in act' in Path("out/errors.log").read_text()


@pytest.mark.usefixtures("no_figures")
def test_a_run_in_which_every_episode_fails_has_failed(capsys):
    given = arguments("custom.py:Failing,how=raise", seed=failing_seed(), episodes=1, workers=1)
    assert main(given) == 1
    assert "every episode failed" in capsys.readouterr().err


def test_editing_its_files_does_not_change_a_run_under_way():
    Path("mine.toml").write_text("time_limit = 0.3")
    env = f"{ENV},scenario=mine.toml"
    pairs, _ = preflight(RunConfig(envs=(env,), controllers=(STRAIGHT,), seed=0, episodes=1), [])
    for name in ("custom.py", "mine.toml"):
        Path(name).write_text("half written (")
    (result,) = run_locally(Setup(pairs, 600), iter([Job(0, 0)]), workers=1)
    assert (result.episode.outcome, result.episode.steps) == ("timeout", 3)


def test_a_controller_without_reset_is_made_under_each_episodes_seed():
    (pair,) = RunConfig(envs=(ENV,), controllers=("custom.py:Wanderer",), seed=0, episodes=1).pairs
    env = pair.make_env()
    first, other = ready_controller(pair, 1, env), ready_controller(pair, 2, env)
    assert ready_controller(pair, 1, env, used=other).steering == first.steering != other.steering


def test_a_policy_that_cannot_read_an_environment_is_refused_before_the_run():
    shutil.copy(BUNDLED, "policy.onnx")
    with pytest.raises(InputError, match=r"^policy\.onnx: .*reference"):
        bench([ENV, f"{ENV},preview=2"], "policy.onnx", out="out")
    assert not Path("out").exists()


def test_a_script_needs_no_main_guard_and_gets_a_dataframe():
    Path("script.py").write_text(f"""
from dro_edl_gym.evaluation import bench
episodes = bench(
    "{ENV}", ["custom.py:Steered", "{STRAIGHT}"], sweep="steering=0,0.5", episodes=1, workers=1
)
print(episodes[["controller", "outcome"]].to_json(orient="values"))
""")
    ran = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, check=True)
    assert json.loads(ran.stdout) == [
        ["custom.py:Steered,steering=0", "collision"],
        ["custom.py:Steered,steering=0.5", "timeout"],
        [STRAIGHT, "collision"],
    ]
    assert "result of my own" in ran.stderr


def test_a_sweep_leaves_alone_who_lacks_the_option_or_sets_it():
    controllers = ["dro-edl-mpc,horizon=10", "cvar", "dro-edl-mpc,eta=0.7"]
    assert expand_sweep([ENV], controllers, "eta=0.5, 0.9", {})[1] == (
        "dro-edl-mpc,horizon=10,eta=0.5",
        "dro-edl-mpc,horizon=10,eta=0.9",
        "cvar",
        "dro-edl-mpc,eta=0.7",
    )


def test_a_sweep_of_a_keyword_varies_the_environments_that_do_not_set_it():
    envs, controllers = expand_sweep([ENV, f"{ENV},fog=30"], ["cvar"], "fog=200,50", {})
    assert (envs, controllers) == ((f"{ENV},fog=200", f"{ENV},fog=50", f"{ENV},fog=30"), ("cvar",))


@pytest.mark.usefixtures("no_figures")
def test_a_name_labels_the_rows_and_each_value_of_a_sweep(page, capsys):
    given = arguments("custom.py:Steered,name=Ours", sweep="steering=0,0.01", episodes=1, workers=1)
    assert main(given) == main(given) == 0
    assert "holds 2 of 2 episodes" in capsys.readouterr().err
    assert load_runs("out")["controller"].tolist() == ["Ours,steering=0", "Ours,steering=0.01"]
    assert all("custom.py:Steered,steering=0" in command for command in page().commands)


@pytest.mark.parametrize(
    ("controllers", "message"),
    [
        ([3], "is not text, a class or a function"),
        ([], "none is given"),
        (["cvar,name=a", "ppo,name=a"], 'both labelled "a"'),
        ("cvar,name=true", "True is no label"),
        ("__main__:Mine", 'it has no "Mine"'),
        ([lambda: 0, lambda: 1], "two different ones are called"),
    ],
)
def test_python_is_told_how_to_name_a_controller(controllers, message):
    with pytest.raises(InputError, match=message):
        bench(ENV, controllers)


def test_the_manifest_records_the_keepout_shape_that_each_controller_uses():
    street = "DroEdl-Street-v0,perception=oracle"
    plain, tight, shielded = "cvar,horizon=5", "cvar,horizon=5,keepout=tight", "ppo,shield=true"
    settings = RunConfig(
        envs=(ENV, street), controllers=(plain, tight, shielded, STRAIGHT), seed=0, episodes=1
    )
    assert json.loads(preflight(settings, [])[1].text())["keepouts"] == {
        ENV: {plain: "paper", tight: "tight", shielded: "paper"},
        street: {plain: "footprint", tight: "tight", shielded: "footprint"},
    }
