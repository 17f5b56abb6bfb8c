"""Imports go one way, between the packages and within each, and load no more than a run needs."""

import ast
import graphlib
import subprocess
import sys
from collections import Counter, defaultdict
from pathlib import Path

import pytest
from import_graph import own_imports

ROOT = Path(__file__).parents[1]
SIMULATORS = {"gymnasium", "carla", "dro_edl_gym"}
FORBIDDEN = {
    "controllers/dro_edl_controllers": SIMULATORS,
    "perception/dro_edl_perception": SIMULATORS | {"dro_edl_controllers"},
}
FOLDERS = {
    "dro_edl_gym": "world scenarios sensors drawing backends surrogate env wrappers plugins "
    "evaluation checks dataset perception_eval drives rl paper cli",
    "controllers/dro_edl_controllers": "vehicle safety planning mpc sampling shield learned",
    "perception/dro_edl_perception": "validation kitti detector estimator lidar tracking training",
}
"""Each may import only from those before it in its list."""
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


def circles(package):
    """In each folder, a circle among its modules and subfolders, if there is one."""
    graphs = defaultdict(lambda: defaultdict(set))
    for importer, imported in own_imports(package):
        for depth, (one, other) in enumerate(zip(importer, imported, strict=False)):
            if one != other:
                graphs[importer[:depth]][one].add(other)
                break
    found = {}
    for folder, graph in graphs.items():
        try:
            graphlib.TopologicalSorter(graph).prepare()
        except graphlib.CycleError as error:
            found["/".join(folder)] = set(error.args[1])
    return found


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


@pytest.mark.parametrize("package", FOLDERS)
def test_folders_import_only_from_those_before_them(package):
    order = FOLDERS[package].split()
    assert {file.parent.name for file in (ROOT / package).glob("*/__init__.py")} == set(order)
    between = {
        (importer, imported)
        for importer, imported in own_imports(ROOT / package)
        if importer[0] in order and imported[0] in order
    }
    assert between
    assert {(a, b) for a, b in between if order.index(b[0]) > order.index(a[0])} == set()


@pytest.mark.parametrize("package", FOLDERS)
def test_no_module_or_folder_is_in_an_import_circle(package):
    assert circles(ROOT / package) == {}


def test_a_circle_through_a_subfolder_and_a_lazy_import_is_found(tmp_path):
    (tmp_path / "pack/outer/inner").mkdir(parents=True)
    (tmp_path / "pack/outer/inner/one.py").write_text("from pack.outer.loose import f")
    (tmp_path / "pack/outer/inner/two.py").touch()
    (tmp_path / "pack/outer/loose.py").write_text("def f():\n    from pack.outer.inner import two")
    assert circles(tmp_path / "pack") == {"outer": {"inner", "loose"}}


def test_no_module_lies_loose_in_the_gym():
    loose = {file.name for file in (ROOT / "dro_edl_gym").glob("*.py")}
    assert loose == {"__init__.py", "__main__.py"}


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for package in FOLDERS
        for file in (ROOT / package).rglob("*.py")
        for node in ast.parse(file.read_bytes()).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.most_common() if count > 1] == []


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
    assert not loaded & {"scipy", "casadi", "do_mpc", "matplotlib", "onnxruntime", "numba"}


@pytest.fixture(scope="module")
def main_job(tmp_path_factory):
    """What one controlled step loads, run beside a user's controllers.py and perception.py."""
    folder = tmp_path_factory.mktemp("user")
    for name in ("controllers", "perception"):
        (folder / f"{name}.py").write_text("raise SystemExit(f'{__file__} was imported')")
    return loaded_by(ONE_STEP, folder)


def test_the_main_job_loads_no_extra(main_job):
    assert {"casadi", "onnxruntime", "numba"} <= main_job
    assert not main_job & {"torch", "ultralytics", "onnx", "stable_baselines3", "carla", "dask"}


def test_a_users_own_controllers_and_perception_shadow_nothing(main_job):
    assert {"dro_edl_controllers", "dro_edl_perception"} <= main_job
    assert not main_job & {"controllers", "perception"}
