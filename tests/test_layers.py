"""Each floor imports only from those below it, and a run loads no more than it needs."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SIMULATORS = {"gymnasium", "embreex", "carla", "dro_edl_gym"}
FORBIDDEN = {
    "controllers/dro_edl_controllers": SIMULATORS,
    "perception/dro_edl_perception": SIMULATORS | {"dro_edl_controllers"},
}
ONE_STEP = """
import gymnasium as gym
import dro_edl_gym

env = gym.make("DroEdl-Confident-v0", render_mode="rgb_array")
controller = dro_edl_gym.make_controller("dro-edl-mpc", env)
env.step(controller.act(env.reset(seed=0)[0]))
env.render()
"""


def imports(file):
    """The top-level names that a file imports, also inside functions."""
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def loaded_by(code, folder):
    """The top-level modules that a script in `folder` has loaded by its end."""
    script = folder / "script.py"
    script.write_text(f"{code}\nimport sys\nprint(*sys.modules)")
    done = subprocess.run([sys.executable, script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return {name.partition(".")[0] for name in done.stdout.split()}


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_go_only_downwards(package):
    found = {(file, name) for file in (ROOT / package).rglob("*.py") for name in imports(file)}
    assert any(name == "numpy" for _, name in found)
    assert {(file, name) for file, name in found if name in FORBIDDEN[package]} == set()


def test_the_lower_floors_decide_without_a_simulator(tmp_path):
    code = (
        "import dro_edl_controllers as c, dro_edl_perception as p, dro_edl_perception.kitti\n"
        "p.EvidentialEstimator()\n"
        "c.BUILT_IN['dro-edl-mpc'](task=c.Task())"
    )
    loaded = loaded_by(code, tmp_path)
    assert {"casadi", "onnxruntime"} <= loaded
    assert not loaded & SIMULATORS


def test_importing_the_package_loads_nothing_heavy(tmp_path):
    loaded = loaded_by("import dro_edl_gym", tmp_path)
    assert "gymnasium" in loaded
    assert not loaded & {"scipy", "casadi", "do_mpc", "matplotlib", "onnxruntime", "embreex"}


@pytest.fixture(scope="module")
def main_job(tmp_path_factory):
    """What one controlled step loads, run beside a user's controllers.py and perception.py."""
    folder = tmp_path_factory.mktemp("user")
    for name in ("controllers", "perception"):
        (folder / f"{name}.py").write_text("raise SystemExit(f'{__file__} was imported')")
    return loaded_by(ONE_STEP, folder)


def test_the_main_job_loads_no_extra(main_job):
    assert {"casadi", "onnxruntime", "embreex"} <= main_job
    assert not main_job & {"torch", "ultralytics", "onnx", "stable_baselines3", "carla", "dask"}


def test_a_users_own_controllers_and_perception_shadow_nothing(main_job):
    assert {"dro_edl_controllers", "dro_edl_perception"} <= main_job
    assert not main_job & {"controllers", "perception"}
