"""A disk that fills, and a Ctrl-C before the command has begun."""

import os
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from dro_edl_gym.cli import main
from dro_edl_gym.evaluation import load_runs

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits and signals")

MODULE = [sys.executable, "-m", "dro_edl_gym"]
SCRIPT = [Path(sysconfig.get_path("scripts")) / "dro-edl"]


def with_files_up_to(size, arguments, folder):
    def limit():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    command = [sys.executable, "-B", *MODULE[1:], *arguments]
    return subprocess.run(command, cwd=folder, preexec_fn=limit, capture_output=True, text=True)


def test_a_run_whose_disk_fills_names_the_file_and_resumes(tmp_path, monkeypatch):
    (tmp_path / "short.toml").write_text("road.route = [[0, 0], [3, 0]]")
    (tmp_path / "mine.py").write_text(
        "class Mine:\n    needs_sensors = False\n    def act(self, obs): return 0, 0"
    )
    env = "DroEdl-Confident-v0,perception=oracle,scenario=short.toml"
    arguments = f"bench -e {env} -c mine.py:Mine --episodes 200 --workers 1 --out run".split()
    failed = with_files_up_to(20_000, arguments, tmp_path)
    assert failed.returncode == 1
    assert failed.stderr.startswith("run/episodes.csv: File too large. Free some space.")
    assert failed.stderr.endswith("the same command with --out run resumes the run.\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    assert 10 < len(load_runs("run")) < 200
    assert main(arguments) == 0
    assert load_runs("run")["seed"].tolist() == list(range(200))


def test_another_command_whose_disk_fills_names_its_output(tmp_path):
    assert main(["dataset", "--frames", "1", "--out", str(tmp_path / "data")]) == 0
    arguments = ["perceive", "data", "--detector", "labels", "--out", "estimates.csv"]
    failed = with_files_up_to(100, arguments, tmp_path)
    assert failed.returncode == 1
    assert failed.stderr.startswith("estimates.csv: File too large. Free some space.")
    assert [file.name for file in tmp_path.iterdir()] == ["data"]


@pytest.mark.parametrize("command", [MODULE, SCRIPT], ids=["module", "script"])
@pytest.mark.parametrize("during", ["gymnasium", "typer", "pandas"])
def test_ctrl_c_during_an_import_is_a_quiet_exit(tmp_path, command, during):
    (tmp_path / f"{during}.py").write_text(
        "import signal\ntry:\n    signal.raise_signal(signal.SIGINT)\n"
        "except KeyboardInterrupt:\n    raise ImportError('as an extension module does')"
    )
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    ended = subprocess.run(
        [*command, "bench"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": path},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        capture_output=True,
    )
    assert (ended.returncode, ended.stderr) == (130, b"")


def test_a_program_that_imports_the_package_keeps_its_ctrl_c():
    check = "assert signal.getsignal(signal.SIGINT) is before"
    code = f"import signal; before = signal.getsignal(signal.SIGINT); import dro_edl_gym; {check}"
    subprocess.run([sys.executable, "-c", code], check=True)
