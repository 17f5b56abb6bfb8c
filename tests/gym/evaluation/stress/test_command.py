"""`dro-edl stress` on a tiny suite, with the oracle."""

import base64
import io
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from dro_edl_gym.cli import main
from dro_edl_gym.evaluation import bench, write_report
from dro_edl_gym.evaluation.runner import run
from dro_edl_gym.evaluation.stress import stamps
from dro_edl_gym.evaluation.stress.suite import STRESS, quick_size, suite_cases
from dro_edl_gym.world.scene import Case

MINE = """
from pathlib import Path

class Mine:
    needs_sensors = False
    def __init__(self, push=0.0):
        self.push = push
    def reset(self, seed):
        with Path("driven.txt").open("a") as file:
            print(seed, file=file)
    def act(self, obs):
        return self.push, 0.0
"""


@pytest.fixture
def stress(tiny):
    Path("mine.py").write_text(MINE)
    return lambda line="": main(
        ["stress", "-e", tiny, "-c", "mine.py:Mine", "--workers=1", "--seed=0", *shlex.split(line)]
    )


@pytest.mark.parametrize("seed", [0, 7, 440])
def test_the_quick_size_is_the_shortest_with_every_family_and_level(seed):
    cases = suite_cases(STRESS)

    def seen(count):
        some = [cases[(seed + index) % len(cases)] for index in range(count)]
        return {case.family for case in some}, {case[1:] for case in some}

    size = quick_size(cases, seed)
    assert seen(size) == seen(len(cases)) != seen(size - 1)


def test_the_quick_size_waits_for_the_last_family():
    cases = [Case("a", "fog", 1), Case("a", "fog", 2), Case("b", "fog", 1), Case("b", "fog", 2)]
    assert [quick_size(cases, seed) for seed in range(2)] == [3, 2]


@pytest.mark.usefixtures("no_suite_figures")
@pytest.mark.parametrize("out", ["", "--out runs/mine"])
def test_the_full_size_goes_on_from_the_quick_one(stress, rows, out):
    assert stress(f"--seed 6 {out}") == 0
    assert Path("driven.txt").read_text().split() == ["6", "7", "8"]
    assert stress(f"--seed 6 --full {out}") == 0
    assert Path("driven.txt").read_text().split() == [str(seed) for seed in range(6, 12)]
    (folder,) = Path("runs").iterdir()
    assert len({(row["family"], row["severity"]) for row in rows(folder)}) == 6
    assert json.loads((folder / "run.json").read_text())["complete"]


@pytest.mark.usefixtures("no_suite_figures")
def test_a_run_is_not_extended_with_other_code(stress, monkeypatch, capsys):
    assert stress("--out out") == 0
    before = Path("out/run.json").read_text()
    monkeypatch.setattr(stamps, "present_source", lambda: "edited")
    assert stress("--out out --full") == 1
    assert "made with the source code of DroEdl-Stress-v0" in capsys.readouterr().err
    assert Path("out/run.json").read_text() == before


def test_the_report_has_its_parts_in_order_and_exports_them(stress, page, capsys):
    assert stress("--full --sweep push=-1,0 --out out") == 0
    lines = capsys.readouterr().out.splitlines()
    ranking = [line.split()[:2] for line in lines if line.startswith("mine.py")][:2]
    assert ranking == [["mine.py:Mine,push=0", "50"], ["mine.py:Mine,push=-1", "0"]]
    shown = page()
    parts = ["table-ranking", "severity", "families", "pace", "table-sweeps", "episodes"]
    assert [value for key, value in shown.attributes if key == "id"][:6] == parts
    assert "script" not in shown.tags
    assert any(command.endswith("-c mine.py:Mine,push=0 --seed 0") for command in shown.commands)

    before = Path("out/report.html").read_bytes()
    assert main(["report", "out"]) == 0
    assert capsys.readouterr().out.splitlines()[0] == lines[0]
    assert Path("out/report.html").read_bytes() == before
    assert "Group" in Path("out/table.tex").read_text()
    assert main(["report", "out", "--reference", "mine.py:Mine,push=0"]) == 0
    table = Path("out/table.md").read_text()
    assert table.index("## Ranking") < table.index("## Family by condition")
    assert "| blocked | **0/1**, 1 hit | **0/2**, 2 hit | **0/3**, 3 hit |" in table
    assert "| open | 1/1 | 2/2 | 3/3 |" in table
    figures = " ".join(file.name for file in Path("out/figures").glob("*.pdf"))
    assert all(part in figures for part in ("-all.", "-fog.", "collisions-against-pace"))


@pytest.mark.usefixtures("no_suite_figures", "no_figures")
def test_the_worst_episodes_show_the_cameras_weather_and_are_those_of_bench(
    stress, tiny, page, rows, capsys
):
    assert stress("--full --out out") == 0
    contrast = {}
    for trace in map(json.loads, Path("out/traces.jsonl").read_text().splitlines()):
        seconds, text = trace["camera"][-1]
        assert 0 < seconds <= 1
        assert ("src", f"data:image/jpeg;base64,{text}") in page().attributes
        image = Image.open(io.BytesIO(base64.b64decode(text)))
        assert image.size == (64, 32)
        contrast[rows()[trace["seed"]]["severity"]] = np.std(image.convert("L"))
    assert contrast["2"] < 0.8 * contrast["0"]

    bench(tiny, "mine.py:Mine", episodes=6, out="plain", workers=1)
    assert rows("plain", timings=False) == rows(timings=False)
    assert "Stress benchmark" in page(write_report("plain")).texts
    assert stress("--full --out plain") == 1
    assert "holds a run of dro-edl bench" in capsys.readouterr().err


@pytest.mark.usefixtures("no_suite_figures")
def test_a_keyword_of_the_environment_can_be_swept(stress, tiny, page, capsys):
    assert stress("--sweep latency=0.1,0.2 --out out") == 0
    out = capsys.readouterr().out
    assert all(f"{tiny},latency={value}, 3 seeds" in out for value in (0.1, 0.2))
    assert "Sweep of latency" in page().texts


def test_a_run_that_is_interrupted_at_once_has_a_page_and_resumes(stress, page, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(run, "_store", interrupt)
        assert stress("--episodes 1 --out out") == 130
    assert any(text.startswith("1 of 1 episodes have not been run") for text in page().texts)
    assert stress("--episodes 1 --out out") == 0
    assert "Ranking" in page().texts


def test_a_controller_that_always_raises_still_gets_a_report(stress, page, capsys):
    Path("mine.py").write_text(MINE.replace("self.push, 0.0", "obs['<b>']"))
    assert stress("--out out") == 1
    assert "mine.py:Mine: 3 error" in capsys.readouterr().out
    assert any("KeyError: '<b>'" in text for text in page().texts)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("-e DroEdl-Confident-v0", "DroEdl-Confident-v0: its scenario file is no suite"),
        ("-e DroEdl-Stress-v0,scenario=gone.toml", "gone.toml"),
        ("-e DroEdl-Stress-v0", "the suites take 3 and"),
        ("--full --episodes 3", "Leave one of them out"),
        ("--episodes 0", "--episodes: 0 is out of range"),
        ("--seed -1", "--seed: -1 is out of range"),
    ],
)
def test_bad_input_is_refused_before_a_folder_is_made(stress, capsys, line, message):
    assert stress(line) == 1
    assert message in capsys.readouterr().err
    assert not Path("runs").exists()
