"""Runs that are interrupted, killed, started twice or started again with something changed."""

import json
import os
import shutil
import signal
from pathlib import Path

import psutil
import pytest

from dro_edl_gym import InputError
from dro_edl_gym.cli import main
from dro_edl_gym.evaluation import bench
from dro_edl_gym.evaluation.config import RunConfig
from dro_edl_gym.evaluation.storage.manifest import Manifest
from dro_edl_gym.evaluation.storage.run_folder import lock_run_folder

pytestmark = pytest.mark.usefixtures("workplace", "no_figures")

ENV = "DroEdl-Confident-v0,perception=oracle"
GATED = ["bench", "-e", ENV, "-c", "custom.py:Gated,gate=gate", "--episodes=6"]


def contents(folder="out"):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir()}


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def stuck(launch, wait_until):
    """Gives the command and its worker, with two of six episodes finished."""

    def start(*more):
        Path("gate").touch()
        command = launch(*GATED, "--workers=1", *more)
        wait_until(lambda: Path("flag").exists() or command.poll() is not None)
        return command, psutil.Process(int(Path("flag").read_text()))

    return start


def test_ctrl_c_keeps_and_reports_what_has_finished(stuck, rows, page):
    command, worker = stuck("--out=out")
    before = contents()
    with pytest.raises(InputError, match="out: another run is writing here"):
        bench(ENV, GATED[4], episodes=6, out="out")
    assert contents() == before

    os.killpg(command.pid, signal.SIGINT)
    out, err = command.communicate(timeout=240)
    assert has_ended(worker)
    assert command.returncode == 130
    assert err == "Interrupted. out holds 2 of 6 episodes. The same command resumes the run.\n"
    assert "4 not run" in out
    assert [row["seed"] for row in rows()] == ["0", "1"]
    assert any(text.startswith("4 of 6 episodes have not been run") for text in page().texts)


def test_a_killed_run_resumes_to_the_same_rows_and_traces(stuck, rows, wait_until, capsys):
    command, worker = stuck()
    command.kill()
    wait_until(lambda: has_ended(worker))
    (folder,) = Path("runs").iterdir()
    finished = rows(folder)
    assert [row["seed"] for row in finished] == ["0", "1"]
    assert json.loads((folder / "run.json").read_text())["complete"] is False
    for name, half in (("episodes.csv", f'"{ENV}","custom.py:Ga'), ("traces.jsonl", '{"env":')):
        with (folder / name).open("a") as file:
            file.write(half)

    Path("gate").unlink()
    assert main([*GATED, "--workers=2"]) == 0
    assert capsys.readouterr().err == f"Resuming {folder}, which holds 2 of 6 episodes.\n"
    assert main([*GATED, "--workers=1", "--out=whole"]) == 0
    assert rows(folder, timings=False) == rows("whole", timings=False)
    assert rows(folder)[:2] == finished
    assert contents(folder).keys() == contents("whole").keys()
    assert contents(folder)["traces.jsonl"] == contents("whole")["traces.jsonl"]
    assert json.loads((folder / "run.json").read_text())["complete"] is True


def test_a_folder_takes_only_the_run_that_it_holds(rows):
    weights = Path(__file__).parents[4] / "perception/dro_edl_perception/weights"
    shutil.copy(weights / "plain.onnx", "mine.onnx")
    Path("mine.toml").write_text("time_limit = 0.2")
    env = "DroEdl-Confident-v0,scenario=mine.toml,perception=mine.onnx,detector=labels"
    same = {"envs": env, "controllers": "custom.py:Straight", "episodes": 2, "out": "out"}
    bench(**same, workers=1)
    before = contents()

    for change, message in [
        ({"episodes": 3}, "--episodes 2, not --episodes 3"),
        ({"seed": 1}, "--seed 0, not --seed 1"),
        ({"controllers": "cvar"}, "-c custom.py:Straight, not -c cvar"),
        ({"envs": ENV}, f"not -e {ENV}"),
    ]:
        with pytest.raises(InputError, match=f"^out: this folder already holds a run.*{message}"):
            bench(**same | change)
    for name, content, message in [
        ("mine.toml", b"time_limit = 0.3", "the scenario file of"),
        ("mine.onnx", (weights / "estimator.onnx").read_bytes(), "the estimator of"),
        ("custom.py", Path("custom.py").read_bytes() + b"#", "the file of custom.py:Straight"),
    ]:
        original = Path(name).read_bytes()
        Path(name).write_bytes(content)
        with pytest.raises(InputError, match=f"{message}.* before it changed"):
            bench(**same)
        Path(name).write_bytes(original)
    assert contents() == before

    assert len(bench(**same, workers=2, episode_timeout=99)) == 2
    assert contents()["episodes.csv"] == before["episodes.csv"]


@pytest.mark.parametrize("name", ["run.json", "episodes.csv", "report.html"])
def test_other_peoples_files_are_never_overwritten(name, capsys):
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    assert main([*GATED, "--out=out"]) == 1
    assert name in capsys.readouterr().err
    assert contents() == {name: b"mine"}


def test_without_a_folder_only_retrying_goes_back_to_a_finished_run():
    settings = RunConfig(envs=(ENV,), controllers=("cvar",), seed=0, episodes=1)
    manifest = Manifest.begin(settings, backends={ENV: "embedded"}, complete=True)
    with lock_run_folder(None, manifest) as finished:
        (finished / "run.json").write_text(manifest.text())
    with (
        lock_run_folder(None, manifest) as fresh,
        lock_run_folder(None, manifest, even_complete=True) as again,
    ):
        assert fresh != finished == again


def test_runs_that_start_together_get_a_folder_each():
    settings = RunConfig(envs=(ENV,), controllers=("cvar",), seed=0, episodes=1)
    manifest = Manifest.begin(settings, backends={ENV: "embedded"})
    with lock_run_folder(None, manifest) as first:
        (first / "run.json").write_text(manifest.text())
        with lock_run_folder(None, manifest) as second:
            assert {first, second} == set(Path("runs").iterdir())
            assert first != second
