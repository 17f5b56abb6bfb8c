import csv
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from html.parser import HTMLParser
from pathlib import Path

import gymnasium as gym
import pytest

from dro_edl_gym.evaluation import Episode
from dro_edl_gym.evaluation.config import RunConfig
from dro_edl_gym.evaluation.reporting import export
from dro_edl_gym.evaluation.storage.manifest import Manifest
from dro_edl_gym.evaluation.storage.run_folder import RunFolder


@pytest.fixture
def make_env(tmp_path):
    """An environment with true poses, from the text of a scenario file."""

    def make(scenario, **keywords):
        path = tmp_path / "scene.toml"
        path.write_text(scenario)
        return gym.make(
            "DroEdl-Confident-v0", scenario=path, perception="oracle", sensors=False, **keywords
        )

    return make


@pytest.fixture
def workplace(tmp_path, monkeypatch):
    """A working folder that holds custom.py."""
    shutil.copy(Path(__file__).with_name("custom.py"), tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


class Page(HTMLParser):
    """What a browser would make of a report."""

    def __init__(self, folder="out"):
        super().__init__()
        self.tags, self.attributes, self.texts, self.commands = [], [], [], []
        self._in_code = False
        self.feed(Path(folder, "report.html").read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs
        self._in_code = tag == "code"

    def handle_data(self, data):
        self.texts.append(data)
        if self._in_code:
            self.commands.append(data)
        self._in_code = False


@pytest.fixture
def page():
    return Page


@pytest.fixture
def rows():
    """A run's rows, as the standard library reads them."""

    def read(folder="out", timings=True):
        with Path(folder, "episodes.csv").open(newline="", encoding="utf-8") as file:
            return [
                {name: cell for name, cell in row.items() if timings or "_ms_" not in name}
                for row in csv.DictReader(file)
            ]

    return read


@pytest.fixture
def no_figures(monkeypatch):
    """They are most of a report's time."""
    monkeypatch.setattr(export, "draw", lambda *_: {})


@pytest.fixture
def store(workplace):
    """Writes a run folder from each controller's episodes, without driving any."""

    def write(name, by_controller, env="Env", seed=0, episodes=None, **manifest):
        count = episodes or max(map(len, by_controller.values()))
        settings = RunConfig(envs=(env,), controllers=(*by_controller,), seed=seed, episodes=count)
        Path(name).mkdir(exist_ok=True)
        folder = RunFolder(Path(name), Manifest.begin(settings, **manifest), 1, retry_errors=False)
        for controller, group in by_controller.items():
            for number, fields in enumerate(group, start=seed):
                episode = Episode(**{"seed": number, "outcome": "success", **fields})
                folder.append((env, controller), episode, None, "")
        folder.finish()
        return folder

    return write


@pytest.fixture
def wait_until():
    def wait(condition):
        deadline = time.monotonic() + 240
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.05)

    return wait


@pytest.fixture
def launch(workplace):
    """Starts `dro-edl` in a process group of its own, which ends with the test."""
    if os.name != "posix":
        pytest.skip("needs process groups")
    with ExitStack() as stack:

        def start(*arguments):
            command = subprocess.Popen(
                [sys.executable, "-m", "dro_edl_gym", *arguments],
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                start_new_session=True,
                # A shell that runs the tests in the background has them ignore Ctrl-C.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
            stack.enter_context(command)
            stack.callback(kill_group, command)
            return command

        yield start


def kill_group(command):
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(command.pid, signal.SIGKILL)
