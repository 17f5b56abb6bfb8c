"""What a user's program can see, as JSON values.

freeze.py stores what a release gives, and the tests compare today's with it. Only released names
may be used here.
"""

import contextlib
import csv
import dataclasses
import enum
import hashlib
import importlib
import inspect
import io
import math
import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
import typer

import dro_edl_gym
from dro_edl_controllers import BUILT_IN, Task
from dro_edl_controllers.shield import Shielded
from dro_edl_gym.backends.embedded import EmbeddedBackend
from dro_edl_gym.cli import main
from dro_edl_gym.evaluation import load_runs, paired_comparison, summary_table
from dro_edl_perception import EvidentialEstimator
from dro_edl_perception.detector import OnnxDetector
from dro_edl_perception.kitti import KittiFolder, KittiSequence
from dro_edl_perception.tracking import Tracker

QUICK = {"perception": "oracle", "sensors": False}
SITE = Path(dro_edl_gym.__file__).parents[1].as_posix()


def plain(value):
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, BaseException):
        return {"type": type(value).__name__, "message": str(value)}
    if dataclasses.is_dataclass(value):
        return {each.name: plain(getattr(value, each.name)) for each in dataclasses.fields(value)}
    if hasattr(value, "_asdict"):
        return plain(value._asdict())
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return value


def differences(now, then, tolerance=1e-9, place=""):
    """Where `now` departs from `then`. A mapping may have gained keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        found = [f"{place}/{key} is gone" for key in then if key not in now]
        pairs = [(key, now[key], then[key]) for key in then if key in now]
    elif isinstance(then, list) and isinstance(now, list):
        if len(now) != len(then):
            return [f"{place} has {len(now)} entries, not {len(then)}"]
        found, pairs = [], zip(range(len(then)), now, then, strict=True)
    else:
        same = now == then
        if isinstance(then, float) and isinstance(now, int | float):
            close = math.isclose(now, then, rel_tol=tolerance, abs_tol=tolerance)
            same = close or (math.isnan(now) and math.isnan(then))
        return [] if same else [f"{place} is {now!r}, not {then!r}"]
    for key, new, old in pairs:
        found += differences(new, old, tolerance, f"{place}/{key}")
    return found


def digest(array):
    return [str(array.dtype), list(array.shape), hashlib.sha256(array.tobytes()).hexdigest()]


def table(file):
    with Path(file).open(encoding="utf-8", newline="") as lines:
        return list(csv.DictReader(lines))


def dro_edl(command, *, interrupt_at=None):
    """What the command prints. Ctrl-C comes once `interrupt_at` is true."""

    class Terminal(io.StringIO):
        interrupted = False

        def write(self, text):
            if interrupt_at and not self.interrupted and interrupt_at():
                self.interrupted = True
                raise KeyboardInterrupt
            return super().write(text)

    with contextlib.redirect_stdout(Terminal()) as terminal:
        code = main(shlex.split(command))
    assert code == (130 if interrupt_at else 0), f"dro-edl {command}: exit code {code}"
    return terminal.getvalue()


# Names and commands


def find(name):
    module, _, attribute = name.partition(":")
    return getattr(importlib.import_module(module), attribute)


def is_simple(value):
    if isinstance(value, tuple):
        return all(map(is_simple, value))
    return value is None or isinstance(value, int | float | str)


def parameters(function):
    found = {}
    for name, each in inspect.signature(function).parameters.items():
        found[name] = {"kind": each.kind.name, "required": each.default is each.empty}
        if is_simple(each.default):
            found[name]["default"] = plain(each.default)
    return found


def members(cls):
    """The parameters of each public method, and None for each property and field."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("dro_edl")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    special = {"__call__", "__enter__", "__exit__", "__iter__", "__len__", "__getitem__"}
    return {
        name: parameters(value) if inspect.isroutine(value := getattr(cls, name, None)) else None
        for name in sorted(names)
        if not name.startswith("_") or name in special
    }


def everyday_objects():
    """Those whose attributes no class shows, or whose class has no released name."""
    env = gym.make("DroEdl-Confident-v0", **QUICK).unwrapped
    view = dro_edl_gym.Observation(env.reset(seed=0)[0])
    return {
        "DroEdlEnv": env,
        "DroEdlEnv.snapshot()": env.snapshot(),
        "Observation.ego": view.ego,
        "Observation.reference": view.reference,
        "Observation.corridor": view.corridor,
        "EmbeddedBackend": EmbeddedBackend(Task()),
        "EvidentialEstimator": EvidentialEstimator("plain"),
        "OnnxDetector": OnnxDetector(),
        "KittiFolder": KittiFolder("drive"),
        "KittiSequence": KittiSequence("drive"),
        "Shielded": Shielded(BUILT_IN["ppo"](Task()), Task()),
        "Tracker": Tracker(),
    }


def commands():
    with mock.patch.object(typer.Typer, "__call__", autospec=True) as call:
        main(["--help"])
    return dict(_commands("dro-edl", typer.main.get_command(call.call_args.args[0]), None))


def _commands(name, command, parent):
    context = command.context_class(command, parent=parent, **command.context_settings)
    arguments, flags = [], {}
    for each in command.get_params(context):
        form = {"required": each.required, "repeats": bool(each.multiple or each.nargs == -1)}
        default = each.default.as_posix() if isinstance(each.default, Path) else each.default
        if default is not None and is_simple(default):
            form["default"] = plain(default)
        if each.param_type_name == "argument":
            arguments.append(form)
            continue
        for flag in (*each.opts, *each.secondary_opts):
            spellings = each.opts if flag in each.opts else each.secondary_opts
            flags[flag] = form | {
                "takes_value": not (each.is_flag or each.count),
                "negative": flag in each.secondary_opts,
                "same_as": dict.fromkeys(sorted(spellings), True),
            }
    yield name, {"arguments": arguments, "flags": flags}
    if hasattr(command, "list_commands"):
        for child in command.list_commands(context):
            yield from _commands(f"{name} {child}", command.get_command(context, child), context)


# Environments


def box(space):
    def bound(values):
        rows = values.reshape(-1, values.shape[-1])
        return (rows[0] if (rows == rows[0]).all() else values).tolist()

    limits = {"low": bound(space.low), "high": bound(space.high)}
    return {"shape": list(space.shape), "dtype": str(space.dtype), **limits}


def spaces(env_id):
    found = {}
    for name, keywords in {"default": {}, "no sensors": {"sensors": False}}.items():
        with gym.make(env_id, perception="oracle", **keywords) as env:
            found[name] = {
                "action": box(env.action_space),
                # A list, since FlattenObservation follows the order.
                "observation": [[key, box(each)] for key, each in env.observation_space.items()],
                "task": plain(env.unwrapped.task),
                "perceive": env.spec.kwargs.get("perceive", "once"),
            }
    return found


def scene(env, seed):
    obs, _ = env.reset(seed=seed)
    drawn = env.unwrapped.scene
    return {
        "truth": env.unwrapped.ground_truth().tolist(),
        "ego": obs["ego"].tolist(),
        "time_limit": drawn.time_limit,
        "kerbs": drawn.kerbs,
        "actors": [[each.kind, each.height, each.speed] for each in drawn.actors],
        "lidar": plain(drawn.lidar),
        "camera": plain(drawn.camera),
    }


def episode(env, seed, actions):
    """The last action is held to the end."""
    start = scene(env, seed)
    obs, info = env.reset(seed=seed)
    start |= {key: obs[key].tolist() for key in ("reference", "corridor", "road")}
    moments, rewards, ends = [], [], (False, False)
    while not any(ends):
        obs, reward, *ends, info = env.step(actions[min(len(rewards), len(actions) - 1)])
        rewards.append(reward)
        if any(ends) or len(rewards) % (15 if len(rewards) < 200 else 150) == 0:
            moments.append(
                {
                    "truth": env.unwrapped.ground_truth(),
                    **{key: obs[key] for key in ("ego", "steering", "last_action")},
                    **{key: obs[key][[0, -1]] for key in ("reference", "corridor", "road")},
                    "obstacles": obs["obstacles"][obs["obstacle_mask"] == 1, :6],
                }
            )
    return plain(
        {"start": start, "moments": moments, "rewards": rewards, "ends": ends, "info": info}
    )


def mounting(env_id, **keywords):
    """The calibration that a detector of one's own is handed."""
    frames = []

    class Onlooker:
        def detect(self, frame):
            frames.append(frame)
            return []

        def estimate(self, frame, detections):
            return []

    keywords |= {"detector": Onlooker(), "perception": Onlooker(), "sensors": False}
    with gym.make(env_id, **keywords) as env:
        env.reset(seed=0)
    return plain(frames[0].calibration)


def wrapped_start(env):
    obs, _ = env.reset(seed=0)
    *_, info = env.step([0.0, 0.0])
    return {
        "features": obs.tolist(),
        "wrappers": [[each.name, each.kwargs] for each in env.spec.additional_wrappers],
        "info": dict.fromkeys(info),
        "steps": env.get_wrapper_attr("safety_metrics").steps,
    }


# Stored files


def run_folder(folder):
    episodes = load_runs(folder)
    frames = {
        "episodes": episodes,
        "summary": summary_table(episodes),
        "paired": paired_comparison(episodes, reference="examples/swerve.py:Swerve"),
    }
    rows = {
        name: frame.astype(object).where(frame.notna(), None).to_dict("records")
        for name, frame in frames.items()
    }
    rows["paired"] = {f"{row['metric']} of {row['controller']}": row for row in rows["paired"]}
    return plain(rows)


def drawn_lines(report):
    """The SVG path data of the trajectory plots."""
    return set(re.findall(r'<path class="\w+" d="([^"]+)"', Path(report).read_text("utf-8")))


def recording(path):
    folder, sequence = KittiFolder(path), KittiSequence(path)
    frames = {name: folder.frame(name) for name in folder.names}
    return plain(
        {
            "names": [folder.names, folder.labelled, sequence.names],
            "times": sequence.times,
            "poses": sequence.poses,
            "images": [digest(frame.image) for frame in frames.values()],
            "points": [digest(frame.points) for frame in frames.values()],
            "calibrations": [frame.calibration for frame in frames.values()],
            "labels": [folder.labels(name) for name in frames],
        }
    )


def model(estimator):
    """Sparse estimates do not come from the file's network, so they may get better."""
    folder = KittiFolder("drive")
    estimates = [
        estimate
        for name in folder.names[::2]
        for estimate in estimator.estimate(
            folder.frame(name), [label.detection for label in folder.labels(name)]
        )
    ]
    return plain(
        {
            "metadata": estimator.model.metadata,
            "scales": estimator.scales,
            "estimates": [None if each.sparse else each for each in estimates],
        }
    )


def policy_actions(file):
    with gym.make("DroEdl-Multi-v0", **QUICK) as env:
        controller, actions = dro_edl_gym.make_controller(file, env), []
        env.reset(seed=0)
        for step in range(40):
            obs, *_ = env.step([0.3 * math.cos(step / 5), 0.2 * math.sin(step / 7)])
            actions.append(np.asarray(controller.act(obs), float).tolist())
    return actions


def values(kept):
    """The fields of unpickled objects, and what their methods give."""
    estimate, nig = kept["Estimate"], kept["Nig"]
    results = {
        "after": estimate.after(1.0),
        "row": estimate.row(),
        "uncertainty": [nig.aleatoric, nig.epistemic],
        "region": nig.region(0.9),
        "margin": kept["DrEdlCvar"].margin(nig),
        "pixels": kept["Calibration"].project(np.array([[10.0, 1.0, -0.5]])),
        "ego": kept["Observation"].ego,
    }
    return plain({"fields": kept, "results": results})
