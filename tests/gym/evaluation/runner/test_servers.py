"""How `--server` deals out episodes. No socket is opened: stand_in.py plays the servers."""

import json
import shutil
from pathlib import Path

import pytest

from dro_edl_gym.evaluation.storage.manifest import Manifest

ENV = "DroEdl-Confident-v0,perception=oracle"


@pytest.fixture
def run_on(launch, monkeypatch):
    monkeypatch.setenv("STAND_IN", "1")
    shutil.copy(Path(__file__).with_name("stand_in.py"), ".")

    def run(*ports, more=()):
        servers = [f"--server=127.0.0.1:{port}" for port in ports]
        given = ["-e", ENV, "-c", "stand_in.py:Straight", "--episodes=8", "--out=out", *more]
        command = launch("bench", *given, *servers)
        _, err = command.communicate(timeout=240)
        assert not list(Path().glob("*.held"))
        return command.returncode, err

    return run


def test_a_dead_server_costs_only_the_episode_that_it_held(run_on, rows, page):
    for name in ("2.up", "3.up", "1.fatal"):
        Path(name).touch()
    code, err = run_on(1, 2, 3)
    assert code == 0
    assert [row["outcome"] for row in rows()] == ["collision", "error", *["collision"] * 6]
    assert "127.0.0.1:1 gets no more episodes" in err
    assert len(list(Path().glob("*.drove"))) == 7
    assert json.loads(Path("out/run.json").read_text())["workers"] == 3
    assert f"-e {ENV},backend=carla " in page().commands[0]


def test_with_no_server_left_the_run_stops_and_another_can_finish_it(run_on, rows):
    for name in ("1.up", "2.fatal"):
        Path(name).touch()
    code, err = run_on(1)
    assert code == 1
    assert "No server is left. out holds 3 of 8 episodes." in err

    Path("2.fatal").replace("2.up")
    assert run_on(2, more=["--retry-errors"])[0] == 0
    assert [row["outcome"] for row in rows()] == ["collision"] * 8
    assert sorted(file.stem for file in Path().glob("2-*.drove")) == [f"2-{n}" for n in range(2, 8)]

    manifest = Manifest.read(Path("out/run.json"))
    embedded = manifest.model_copy(update={"backends": {ENV: "embedded"}})
    assert list(manifest.changes(embedded)) == ["the backend carla, not embedded"]
