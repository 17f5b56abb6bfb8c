"""The command line. `bench` itself is tested in evaluation/runner/test_bench.py."""

import re
import shlex
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image, ImageColor, ImageSequence

from dro_edl_controllers import BUILT_IN
from dro_edl_gym import InputError
from dro_edl_gym.cli import main
from dro_edl_gym.drawing import colours

ENV = "DroEdl-Confident-v0,perception=oracle"
SHORT = f"{ENV},scenario=short.toml"
MINE = """
class Mine:
    def __init__(self, fail=False, steering=0.0):
        self.fail, self.steering = fail, steering
    def act(self, obs):
        if self.fail:
            raise KeyError("speed")
        assert obs["camera"].any()
        return 0.0, float(self.steering)
"""


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE)
    Path("short.toml").write_text("time_limit = 0.5\nobstacles = [{along = 25}]")
    Path("bad.toml").write_text('obstacles = [{kind = "motorbike"}]')


def command(line):
    return main(shlex.split(line))


def files():
    return sorted(str(path) for path in Path().rglob("*"))


def test_list_names_every_environment_and_controller_with_a_description(capsys):
    assert command("list") == 0
    named = re.findall(r"^  (\S+)  +\S", capsys.readouterr().out, re.MULTILINE)
    assert named == [*(name for name in gym.registry if name.startswith("DroEdl-")), *BUILT_IN]


def test_with_no_arguments_it_shows_the_commands(capsys):
    assert command("") == 0
    assert "Compare controllers" in capsys.readouterr().out


def test_the_command_starts_without_the_heavy_libraries():
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "dro_edl_gym", "--version"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert ran.stdout == f"dro-edl {version('dro-edl-gym')}\n"
    imported = {line.split()[-1] for line in ran.stderr.splitlines()}
    assert "gymnasium" in imported
    assert not imported & {"torch", "do_mpc", "casadi", "matplotlib", "onnxruntime", "numba"}
    assert not imported & {"pandas", "distributed"}


@pytest.mark.parametrize(("every", "durations"), [(1, [100] * 6), (2, [200] * 3)])
def test_run_saves_a_gif_in_real_time(capsys, every, durations):
    assert command(f"run -e {SHORT} -c mine.py:Mine --out films/a.gif --every {every}") == 0
    assert capsys.readouterr().out.startswith("timeout after 5 steps")
    assert [path.name for path in Path("films").iterdir()] == ["a.gif"]
    with Image.open("films/a.gif") as gif:
        assert [frame.info["duration"] for frame in ImageSequence.Iterator(gif)][:-1] == durations


def test_run_shows_the_plan_and_the_keepout_of_a_built_in_controller():
    assert command(f"run -e {SHORT} --out a.gif") == 0
    with Image.open("a.gif") as gif:
        top_view = np.array(gif.convert("RGB"), int)[:, :640]
    for colour in (colours.PLAN, colours.KEEPOUT):
        assert (abs(top_view - ImageColor.getrgb(colour)).max(axis=2) < 20).sum() > 50


def test_run_finds_a_fresh_name():
    Path("runs").mkdir()
    Path("runs/episode-1.gif").write_text("mine")
    assert command(f"run -e {SHORT} -c mine.py:Mine --every 10") == 0
    assert Path("runs/episode-1.gif").read_text() == "mine"
    assert Path("runs/episode-2.gif").read_bytes().startswith(b"GIF89a")


def test_a_failed_run_leaves_an_earlier_gif_alone():
    Path("a.gif").write_text("mine")
    assert command(f"run -e {SHORT} -c mine.py:Mine,fail=true --out a.gif") == 1
    assert Path("a.gif").read_text() == "mine"


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("bnech", 2, "bnech.*dro-edl --help"),
        ("bench --episode 3", 2, "--episode.*dro-edl bench --help"),
        ("bench --episodes many", 2, "--episodes"),
        ("bench --episodes 0", 1, "--episodes: 0 is out of range. Give 1 to"),
        ("bench --workers 0", 1, "--workers: 0 is out of range. Give 1 to"),
        ("bench --seed -1", 1, "--seed: -1 is out of range. Give 0 to"),
        ("bench --seed 4294967295 --episodes 2", 1, "Give 0 to 4294967294"),
        ("bench --episode-timeout nan", 1, "--episode-timeout: nan is out of range"),
        ("bench --sweep eta", 1, "--sweep: .* Write it as eta=0.5,0.9"),
        ("bench --sweep eta=0.5,inf", 1, "eta: inf is not a finite number"),
        ("bench --sweep eta=1,2 --sweep horizon=3,4", 1, "--sweep: it is given twice"),
        ("bench -c cvar --sweep eta=0.5,0.9", 1, 'no controller has an option "eta"'),
        (
            f'bench -e {ENV} -c cvar --sweep \'epsilon=open("x"+"y"),2\'',
            1,
            "^cvar: epsilon: .*open",
        ),
        ("bench --server 127.0.0.1", 1, '--server: "127.0.0.1" is not HOST:PORT'),
        ("bench --server 127.0.0.1:70000", 1, "is not HOST:PORT"),
        ("bench --server 127.0.0.1:1 --server localhost:1", 1, "localhost:1 is given twice"),
        ("bench --server 127.0.0.1:1 --workers 2", 1, "each CARLA server takes one worker"),
        (f"bench -e {ENV},backend=carla --workers 2", 1, "each CARLA server takes one worker"),
        (f"bench -e {ENV},port=2 --server 127.0.0.1:1", 1, '--server sets "port"'),
        ("bench --server 127.0.0.1:1 --cluster 127.0.0.1:2", 1, "cannot share CARLA servers"),
        ("bench --cluster 127.0.0.1:2 --workers 2", 1, "a cluster has workers of its own"),
        ("bench --cluster ''", 1, "--cluster: the address is empty"),
        ("report", 2, "(?i)folders"),
        ("report gone", 1, "gone: no such folder"),
        ("report .", 1, "it has no episodes.csv"),
        ("bench -c cvar -c cvar", 1, '--controller: "cvar" is given 2 times'),
        ("bench -e Confident", 1, 'Did you mean "DroEdl-Confident-v0"'),
        ("bench -e short.toml", 1, "Write -e .*,scenario=short.toml"),
        (f"bench -e {ENV},sensor=true", 1, '^DroEdl-Confident-v0: "sensor".*"sensors"'),
        (f"bench -e {ENV},scenario=gone.toml", 1, "^gone.toml: no such file"),
        (f"bench -e {ENV},scenario=bad.toml", 1, r'^bad.toml: obstacles\[0\].kind.*"motorcycle"'),
        (f"bench -e {ENV} -c mine.py:Mine -c cvr", 1, 'Did you mean "cvar"'),
        (f"bench -e {ENV} -c 'a\n\x1b[2J'", 1, r"a \\x1b\[2J"),
        (f"bench -e {ENV} -c cvar,epsilon=nan", 1, "epsilon: nan is not a finite number"),
        (f"bench -e {ENV} -c cvar,epsilon=2", 1, "^cvar: epsilon: 2"),
        (f"bench -e {ENV} -c cvar,epsilom=0.9", 1, 'Did you mean "epsilon"'),
        (f"bench -e {ENV} -c mine.py:Mine --out mine.py", 1, "mine.py: this is a file"),
        ("run --out a.mp4", 1, "a.mp4: .* ends in .gif"),
        (f"run -e {ENV} -c mine.py:Mine --out mine.py/a.gif", 1, "its folder is a file"),
        (f"run -e {ENV} -c mine.py:Mine,fail=true --out a.gif", 1, r"'speed' \(mine.py, line 7"),
        (f"run -e {ENV} -c 'mine.py:Mine,steering=\"nan\"' --out a.gif", 1, "seed 0: action"),
    ],
)
def test_bad_input_gives_one_line_and_writes_nothing(capsys, line, code, message):
    before = files()
    assert command(line) == code
    out, err = capsys.readouterr()
    (complaint,) = err.splitlines()
    assert re.search(message, complaint)
    assert (out, files()) == ("", before)


@pytest.mark.parametrize("line", ["--debug bench -e nowhere", "bench -e nowhere --debug"])
def test_debug_lets_the_exception_through(line):
    with pytest.raises(InputError, match="nowhere"):
        command(line)
