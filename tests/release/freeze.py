"""Pin a release: python tests/release/freeze.py NAMES.txt EXAMPLES

Run it with the release installed, extras included. NAMES.txt has a `module:name` on each line, and
EXAMPLES is the release's examples/. It writes a new folder vVERSION beside this file:

    stored/           Files as a user keeps them.
    trained.tar.xz    More of those, which are too large to keep unpacked.
    expected/         What the release itself showed, and read from them.

Such a folder is never written again. All is the release's own bytes, but for paths of this machine
in errors.log and spec.json, and for the numbers in two checkpoints: see `thin`.
"""

import base64
import contextlib
import dataclasses
import enum
import inspect
import io
import json
import pickle
import re
import shutil
import sys
import tarfile
import tempfile
import zipfile
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

import gymnasium as gym
import numpy as np
import release_readings as read
from release_readings import QUICK, dro_edl

from dro_edl_controllers import InapplicableError, Observation, Task
from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_gym import FeatureWrapper, InputError, SafetyMetrics, ShieldWrapper, make_controller
from dro_edl_gym.evaluation import run_episode, summarise
from dro_edl_perception import Estimate, EvidentialEstimator, Nig, SensorFrame
from dro_edl_perception.kitti import KittiFolder
from dro_edl_perception.tracking import Road
from dro_edl_perception.tracking.recorded import Tracked

EVERY_KEY = """\
version = 1
description = "Every key, and every kind"
time_limit = [14.0, 16.0]

[road]
route = [[0, 0], [30, 0], [55, 8]]
left = [9.0, 11.0]
right = [4.0, 5.0]
kerbs = true

[carla]
town = "Town03"
spawn_point = 2

[ego]
speed = [4.0, 6.0]
across = [-0.4, 0.4]
heading_deg = [-4.0, 4.0]

[lidar]
height = [1.2, 1.9]
beams = 8
columns = 32
fov_deg = [80.0, 100.0]

[camera]
width = 48
height = 24
fov_deg = [70.0, 90.0]

[[obstacles]]
kind = ["car", "van", "truck", "van"]
along = [30.0, 40.0]
across = [6.0, 7.0]
heading_deg = [-10.0, 10.0]
speed = [0.5, 1.0]

[[obstacles]]
kind = "motorcycle"
along = 50.0
across = 3.5
heading_deg = 180.0
speed = [2.0, 3.0]
follow_route = true
length = [2.0, 2.2]
width = 0.8
height = [1.4, 1.5]

[[obstacles]]
kind = "pedestrian"
along = 45.0
across = -4.0
speed = 0.5
waypoints = [{ time = [1.0, 2.0] }, { after = [3.0, 4.0], along = [46.0, 47.0], across = [3, 4] }]

[[variants]]
description = "A barrier"

[[variants.obstacles]]
kind = "barrier"
across = -3.5

[[variants]]
description = "A cyclist"

[[variants.obstacles]]
kind = "cyclist"
along = 12.0
across = 2.5
speed = 3.0
waypoints = [{ time = 2.0, across = 4.5 }]
"""
SHORT = """\
time_limit = 12.0
road = { route = [[0, 0], [40, 0]] }
camera = { width = 192, height = 64 }
lidar = { beams = 32, columns = 64, fov_deg = 60.0 }
obstacles = [
    { along = [17.0, 19.0], across = [-0.5, 0.5] },
    { along = 10.0, across = -4.0, speed = 3.0 },
    { along = 70.0, across = 16.0 },
]
"""
FAULTY = '''\
"""Each gives a row that is not driven to its end."""

from dro_edl_controllers import InapplicableError


class Raises:
    needs_sensors = False

    def act(self, obs):
        raise ValueError('β is "odd", here')


class Declines:
    needs_sensors = False

    def act(self, obs):
        raise InapplicableError("=α is too small")
'''
SHORT_ENV = "DroEdl-Confident-v0,scenario=short.toml,perception=oracle"
BENCH = (
    f"bench -e {SHORT_ENV} -c examples/swerve.py:Swerve -c examples/swerve.py:Swerve,clearance=0 "
    "-c dro-edl-mpc,keepout=footprint -c faulty.py:Raises -c faulty.py:Declines "
    "--episodes 3 --seed 5 --workers 1 --out run"
)
TRACK = "track drive --detector labels --model trained/calibrated.onnx"
POLICY = f"train policy -e {SHORT_ENV} --steps 8192 --every 4096"
POLICIES = {"ppo": POLICY, "sac": f"{POLICY} --algorithm sac --no-uncertainty"}
NETWORKS = {
    "estimator": "train estimator drive --epochs 3",
    "detector": "train detector drive --size 192 --epochs 3",
}


def describe(value):
    if isinstance(value, Mapping):
        return {"entries": {key: describe(each) for key, each in value.items()}}
    if read.is_simple(value):
        return {"value": value}
    if not inspect.isclass(value):
        is_alias = hasattr(value, "__origin__")
        return {} if is_alias else {"parameters": read.parameters(value)}
    found = {"members": read.members(value)}
    if issubclass(value, enum.Enum):
        found["values"] = {each.name: each.value for each in value}
    elif getattr(value, "_is_protocol", False):
        found["protocol"] = True
    elif not issubclass(value, BaseException):
        found["parameters"] = read.parameters(value)
    if issubclass(value, tuple):
        found["unpacks_to"] = value._fields
    found["bases"] = [base.__name__ for base in value.__mro__[1:] if base.__name__ != "Generic"]
    return found


def attributes(instance):
    return sorted(
        {*read.members(type(instance)), *getattr(instance, "__dict__", ())}
        - {name for name in dir(instance) if name.startswith("_")}
    )


def driven(env, seed):
    """Actions that get to the goal. Stored, they no longer depend on the controller."""
    controller = make_controller("dro-edl-mpc", env, keepout="footprint")
    obs, info = env.reset(seed=seed)
    actions = []
    while "outcome" not in info:
        actions.append(np.round(np.asarray(controller.act(obs), float), 2).tolist())
        obs, *_, info = env.step(actions[-1])
    return actions


def environment(env_id, **keywords):
    with gym.make(env_id, **QUICK, **keywords) as env:
        scenes = [read.scene(env, seed) for seed in range(20)]
        # One seed for each variant, told apart by its last actor and the number of them.
        sorts = {}
        for seed, each in enumerate(scenes):
            kind, _, speed = each["actors"][-1]
            sort = kind, len(each["actors"]), each["truth"][-1][1] > 2
            if speed or kind in ("pedestrian", "barrier"):
                sorts.setdefault(sort, seed)
        assert "Traffic" not in env_id or keywords or len(sorts) == 5, sorts
        plans = [(seed, driven(env, seed)) for seed in sorts.values() or [0]]
        weave = [[round(1.2 * np.cos(k / 4), 2), round(0.3 * np.sin(k / 3), 2)] for k in range(20)]
        plans += [(1, [[0.0, 0.0]]), (2, [*weave, [0.5, -0.05]]), (2**32 - 1, [[-1.0, 0.5]])]
        episodes = [
            {"seed": seed, "actions": actions, "gives": read.episode(env, seed, actions)}
            for seed, actions in plans
        ]
    print(env_id, [(each["seed"], each["gives"]["info"]["outcome"]) for each in episodes])
    return {"scenes": scenes, "episodes": episodes, "mounting": read.mounting(env_id, **keywords)}


def kept_values():
    env = SafetyMetrics(gym.make("DroEdl-Confident-v0", scenario="short.toml", **QUICK))
    controller = make_controller("dro-edl-mpc", env, keepout="footprint")
    episodes = [run_episode(env, controller, seed) for seed in range(2)]
    metrics = env.safety_metrics
    obs, _ = env.reset(seed=0)
    controller.reset()
    controller.act(obs)
    folder = KittiFolder("drive")
    frame, label = folder.frame(folder.names[0]), folder.labels(folder.names[0])[0]
    nig = Nig([0.5, -0.25], [2.0, 3.0], [2.5, 4.0], [0.3, 0.1])
    estimate = dataclasses.replace(
        Estimate.from_row(np.arange(1, 14) / 4, (0.1, 0.2, 0.3), (0.4, 0.5, 0.6)),
        z=Nig(-1.0, 2.0, 3.0, 0.5),
        half_height=0.75,
        sparse=True,
    )
    kept = [
        *(Task(dt=0.05, preview=61), episodes[0], summarise(episodes), metrics),
        *(controller.diagnostics, controller.diagnostics.status, Observation(obs)),
        *(estimate, nig, nig.region(0.8), label, label.detection, frame.calibration),
        SensorFrame(frame.image[:4, :6].copy(), frame.points[:5].copy(), frame.calibration),
        *(Tracked("000003", 0.3, {7: estimate}), Road(np.eye(3), np.ones((3, 2)))),
        *(DrEdlCvar(eta=0.8, epsilon=0.95), InputError("a: b. C."), InapplicableError("α ≤ 2")),
        *(Observation(obs).ego, Observation(obs).reference, Observation(obs).corridor),
    ]
    return {type(each).__name__: each for each in kept}


def thin(checkpoint):
    """Repeat each large tensor's first numbers, so that 3 to 5 MB pack into little.

    The pickle in it, with all names, shapes and the run's identity, stays as it was written.
    """
    content = io.BytesIO(checkpoint.read_bytes())
    with zipfile.ZipFile(content) as whole, zipfile.ZipFile(checkpoint, "w") as thinned:
        for name in whole.namelist():
            data = whole.read(name)
            if "/data/" in name and len(data) > 1024:
                data = np.resize(np.frombuffer(data[: 4 * 61], np.uint8), len(data)).tobytes()
            thinned.writestr(name, data)


def store_files():
    """Write a user's files into the working folder, and yield what is read from them."""
    for name, text in {
        "every_key.toml": EVERY_KEY,
        "short.toml": SHORT,
        "faulty.py": FAULTY,
    }.items():
        Path(name).write_text(text, "utf-8")
    yield "scenario", environment("DroEdl-Traffic-v0", scenario="every_key.toml")

    dro_edl(BENCH)
    dro_edl("report run")
    log = Path("run/errors.log")
    log.write_text(re.sub(r'File "[^"]*/', 'File "', log.read_text("utf-8")), "utf-8")
    yield "run", {"command": BENCH, "gives": read.run_folder("run")}

    dro_edl(f"dataset -e {SHORT_ENV} -c examples/swerve.py:Swerve --frames 6 --out drive")
    yield "recording", read.recording("drive")

    Path("trained").mkdir()
    dro_edl(
        "calibrate drive --detector labels --model plain --eta 0.7 --out trained/calibrated.onnx"
    )
    estimator = EvidentialEstimator("trained/calibrated.onnx")
    Path("trained/estimator.pickle").write_bytes(pickle.dumps(estimator))
    yield "model", read.model(estimator)

    dro_edl(f"{TRACK} --out tracks.csv")
    yield "tracks", {"command": TRACK}

    Path("values.pickle").write_bytes(pickle.dumps(kept := kept_values()))
    yield "values", read.values(kept)

    env = SafetyMetrics(gym.make("DroEdl-Confident-v0", **QUICK))
    env = FeatureWrapper(ShieldWrapper(env, keepout="footprint", eta=0.8), uncertainty=False)
    Path("spec.json").write_text(env.spec.to_json().replace(read.SITE, "SITE"), "utf-8")
    yield "spec", read.wrapped_start(env)

    trainings = {name: f"{command} --out trained/{name}" for name, command in POLICIES.items()}
    for name, command in trainings.items():
        dro_edl(command, interrupt_at=Path(f"trained/{name}/progress.csv").exists)
    yield "policy_trainings", trainings
    dro_edl(f"{POLICY} --out trained/finished")
    files = ["finished/policy.onnx", "finished/policy.zip", "sac/checkpoint.zip"]
    yield "policies", {file: read.policy_actions(f"trained/{file}") for file in files}

    trainings = {name: f"{each} --out trained/{name}.onnx" for name, each in NETWORKS.items()}
    for name, command in trainings.items():
        checkpoint = Path(f"trained/{name}.onnx.checkpoint")
        dro_edl(command, interrupt_at=checkpoint.exists)
        thin(checkpoint)
    yield "network_trainings", trainings


def contents(name, data):
    """A file, and all that is packed or encoded in it."""
    yield name, data
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for member in archive.namelist():
                yield from contents(f"{name}/{member}", archive.read(member))
    else:
        for encoded in re.findall(rb'":serialized:": "([^"]*)"', data):
            yield name, base64.b64decode(encoded)


def refuse_local_paths(folder):
    places = (read.SITE, sys.prefix, Path.home(), tempfile.gettempdir(), __file__)
    roots = {f"/{Path(place).resolve().parts[1]}/".encode() for place in places}
    for file in filter(Path.is_file, folder.rglob("*")):
        for name, data in contents(file, file.read_bytes()):
            assert not any(root in data for root in roots), f"{name} has a path of this machine"


def write_json(file, content, *, digits=None):
    if digits:
        content = json.loads(json.dumps(content), parse_float=lambda x: round(float(x), digits))
    lines = (f"{json.dumps(k)}:{json.dumps(v, separators=(',', ':'))}" for k, v in content.items())
    file.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def freeze(names, examples, draft):
    stored, expected = draft / "stored", draft / "expected"
    shutil.copytree(examples, stored / "examples", ignore=shutil.ignore_patterns("__pycache__"))
    expected.mkdir()
    (draft / "ruff.toml").write_text('exclude = ["*"]\n')
    ids = [name for name in gym.registry if name.startswith("DroEdl-")]
    with contextlib.chdir(stored):
        found = dict(store_files())
        found["names"] = {name: describe(read.find(name)) for name in names}
        found["attributes"] = {k: attributes(v) for k, v in read.everyday_objects().items()}
        found["commands"] = read.commands()
        found["spaces"] = {name: read.spaces(name) for name in ids}
        found["environments"] = {name: environment(name) for name in ids}
    for name, content in found.items():
        digits = 7 if name in ("environments", "scenario") else None
        write_json(expected / f"{name}.json", content, digits=digits)
    for cache in list(stored.rglob("__pycache__")):
        shutil.rmtree(cache)
    refuse_local_paths(draft)
    with tarfile.open(draft / "trained.tar.xz", "w:xz", preset=9) as archive:
        for file in sorted(filter(Path.is_file, (stored / "trained").rglob("*"))):
            member = tarfile.TarInfo(file.relative_to(stored).as_posix())
            member.size = file.stat().st_size
            archive.addfile(member, io.BytesIO(file.read_bytes()))
    shutil.rmtree(stored / "trained")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    out = Path(__file__).resolve().with_name(f"v{version('dro-edl-gym')}")
    if out.exists():
        sys.exit(f"{out}: this release is pinned already.")
    with tempfile.TemporaryDirectory() as draft:
        freeze(Path(sys.argv[1]).read_text().split(), Path(sys.argv[2]), Path(draft) / "draft")
        shutil.copytree(Path(draft) / "draft", out)
