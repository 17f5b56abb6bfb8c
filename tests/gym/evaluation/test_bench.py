"""`dro-edl bench` with real worker processes."""

import csv
import hashlib
import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from html.parser import HTMLParser
from pathlib import Path

import gymnasium as gym
import psutil
import pytest

from dro_edl_gym import InputError, make_controller
from dro_edl_gym.cli import main
from dro_edl_gym.evaluation import run_episode
from dro_edl_gym.evaluation.bench import carry_out, prepare
from dro_edl_gym.evaluation.folder import RunFolder
from dro_edl_gym.evaluation.run import Run
from dro_edl_gym.evaluation.settings import Settings
from dro_edl_gym.evaluation.worker import Job, Worker

pytestmark = pytest.mark.usefixtures("workplace")
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs process groups")

ENV = "DroEdl-Confident-v0,perception=oracle"
STRAIGHT = "drivers.py:Straight"


def arguments(*controllers, out="out", **options):
    flags = [f"--{name}={value}" for name, value in {"out": out, **options}.items()]
    return ["bench", "-e", ENV, *(f"--controller={each}" for each in controllers), *flags]


def rows(folder="out"):
    with Path(folder, "episodes.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def record(folder="out"):
    return json.loads(Path(folder, "run.json").read_text())


def oracle_env():
    return gym.make("DroEdl-Confident-v0", perception="oracle", sensors=False)


class Page(HTMLParser):
    def __init__(self, folder="out"):
        super().__init__()
        self.tags, self.attributes, self.texts = [], set(), []
        self.feed(Path(folder, "report.html").read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes.update(name for name, _ in attrs)

    def handle_data(self, data):
        self.texts.append(data)


def test_a_run_gives_the_table_the_rows_the_record_and_the_report(capsys):
    assert main(arguments(STRAIGHT, episodes=4, seed=7, workers=1)) == 0

    # Wilson's bound for 4 of 4 is 4 / (4 + 1.96²) = 51%.
    out, err = capsys.readouterr()
    assert re.search(rf"{STRAIGHT} +0 \[0, 49\] +100 \[51, 100\] +- +- +- ", out)
    assert f"Report: {Path('out/report.html')}" in out
    assert err == ""

    env = oracle_env()
    for seed, row in zip(range(7, 11), rows(), strict=True):
        alone = run_episode(env, make_controller(STRAIGHT, env), seed)
        assert list(row.values())[:4] == [ENV, STRAIGHT, str(seed), "collision"]
        for name in ("circle_violation", "tracking_cost", "min_distance", "min_gap", "steps"):
            assert float(row[name]) == pytest.approx(getattr(alone, name), abs=1e-6)
        assert row["fallback_steps"] == "0"
        assert 0 < float(row["act_ms_median"]) <= float(row["act_ms_p99"])

    expected = {
        "format_version": 1,
        "settings": {"envs": [ENV], "controllers": [STRAIGHT], "seed": 7, "episodes": 4},
        "model_hashes": {ENV: {}},
        "controller_hashes": {
            STRAIGHT: hashlib.sha256(Path("drivers.py").read_bytes()).hexdigest()
        },
        "complete": True,
    }
    assert {key: record()[key] for key in expected} == expected
    assert record()["versions"]["gymnasium"] == gym.__version__

    page = Page()
    assert "100 [51, 100]" in page.texts
    assert page.tags.count("figure") == 3
    assert not {"script", "link", "img"} & set(page.tags)
    assert not {"src", "href"} & page.attributes


def test_results_do_not_depend_on_the_number_of_workers():
    results = []
    for workers in (1, 3):
        out = f"on{workers}"
        main(arguments("drivers.py:Wanderer", STRAIGHT, episodes=5, workers=workers, out=out))
        untimed = [{k: v for k, v in row.items() if "_ms_" not in k} for row in rows(out)]
        results.append((untimed, Path(out, "traces.json").read_text()))
    assert results[0] == results[1]
    assert len({row["tracking_cost"] for row in rows("on1")[:5]}) == 5


def test_an_episode_of_the_mpc_does_not_depend_on_the_one_before():
    Path("short.toml").write_text("time_limit = 3.0\nobstacles = [{along = [18, 22]}]")
    env = "DroEdl-Confident-v0,scenario=short.toml"
    (pair,) = Settings(envs=(env,), controllers=("dro-edl-mpc",), seed=0, episodes=2).pairs
    worker = Worker()
    first, other, again = (worker.run(Job(pair, seed)).episode for seed in (0, 1, 0))
    assert first.tracking_cost == again.tracking_cost != other.tracking_cost


def test_a_failing_controller_costs_only_its_own_episodes(capsys):
    env = oracle_env()
    failing = [bool(env.reset(seed=seed)[0]["obstacles"][0, 1] > 0) for seed in range(20)]
    first = next(seed for seed in range(18) if failing[seed : seed + 2] == [True, False])
    ways = {
        "raise": ("error", r"RuntimeError: .*gave up.* \(drivers.py, line \d+\)"),
        "nan": ("error", "action.*nan"),
        "exit": ("error", "SystemExit: 3"),
        "kill": ("error", "worker process died"),
        "inapplicable": ("inapplicable", "alpha is too small"),
    }
    controllers = [f"drivers.py:Failing,how='{how}'" for how in ways]
    assert main(arguments(*controllers, seed=first, episodes=2, workers=1)) == 0

    failed, spared = rows()[::2], rows()[1::2]
    for (outcome, message), row in zip(ways.values(), failed, strict=True):
        assert row["outcome"] == outcome
        assert re.search(message, row["message"])
        assert (row["steps"] == "") == (outcome == "error")
    assert [row["outcome"] for row in spared] == ["collision"] * len(ways)
    log, err = Path("out/errors.log").read_text(), capsys.readouterr().err
    assert f"seed {first}\nTraceback" in log
    assert len(err.splitlines()) == 4
    assert "\x1b" not in log + err
    assert "i" not in Page().tags


def test_typed_names_stay_text(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("COLUMNS", "250")
    Path("=1+1.py").write_bytes(Path("drivers.py").read_bytes())
    label = '<u>"é"</u> [/red] :car: {{7*7}} $x^$'
    marked = f"{STRAIGHT},label='{label}\x1b[2J\n'"
    assert main(arguments(marked, "=1+1.py:Straight", episodes=1, workers=1)) == 0

    shown = rf"{STRAIGHT},label='{label}\x1b[2J\n'"
    assert shown in capsys.readouterr().out
    assert shown in Page().texts
    assert "u" not in Page().tags
    assert [row["controller"] for row in rows()] == [marked, "'=1+1.py:Straight"]


def test_editing_a_controller_does_not_change_a_run_under_way():
    settings = Settings(envs=(ENV,), controllers=(STRAIGHT,), seed=0, episodes=1)
    run, folder = prepare(settings, workers=1, out=Path("out"))
    Path("drivers.py").write_text("half written (")
    carry_out(run, folder, on_result=lambda result: None)
    assert [row["outcome"] for row in rows()] == ["collision"]


@pytest.mark.parametrize("name", ["run.json", "episodes.csv", "report.html"])
def test_another_run_is_never_overwritten(name, capsys):
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    assert main(arguments(STRAIGHT)) == 1
    assert "out: this folder already holds a run" in capsys.readouterr().err
    assert {file.name: file.read_text() for file in Path("out").iterdir()} == {name: "mine"}


def test_runs_that_start_together_get_a_folder_each():
    run = Run(Settings(envs=(ENV,), controllers=(STRAIGHT,), seed=0, episodes=1), {}, workers=1)
    paths = {RunFolder.create(None, run).path for _ in range(3)}
    assert paths == set(Path("runs").iterdir())
    assert len(paths) == 3
    with pytest.raises(InputError, match="already holds a run"):
        RunFolder.create(paths.pop(), run)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def hanging_run():
    """The command and its worker, with two of four episodes finished."""
    given = arguments(STRAIGHT, "drivers.py:Hanging,flag=flag", episodes=2, workers=1)
    with subprocess.Popen(
        [sys.executable, "-m", "dro_edl_gym", *given],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell that runs the tests in the background has them ignore Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        try:
            wait_until(lambda: Path("flag").exists() or command.poll() is not None)
            yield command, psutil.Process(int(Path("flag").read_text()))
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(command.pid, signal.SIGKILL)


@posix_only
def test_ctrl_c_keeps_and_reports_what_has_finished():
    with hanging_run() as (command, worker):
        os.killpg(command.pid, signal.SIGINT)
        out, err = command.communicate(timeout=120)
        assert has_ended(worker)
    assert command.returncode == 130
    assert err == "Interrupted. out holds 2 of 4 episodes.\n"
    assert STRAIGHT in out
    assert [row["seed"] for row in rows()] == ["0", "1"]
    assert record()["complete"] is False
    assert "This run was interrupted after 2 of 4 episodes." in Page().texts


@posix_only
def test_a_killed_run_keeps_its_rows_and_leaves_no_worker():
    with hanging_run() as (command, worker):
        command.kill()
        wait_until(lambda: has_ended(worker))
    assert [row["seed"] for row in rows()] == ["0", "1"]
    assert record()["complete"] is False
