"""Builds everything once before a run, so that mistakes show early, and makes its manifest."""

import hashlib
import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import gymnasium as gym

from dro_edl_controllers import BUILT_IN
from dro_edl_controllers.registry import WEIGHTS
from dro_edl_gym.env.user_code import describe, find_object, import_module, module_code, split_name
from dro_edl_gym.evaluation.config import RunConfig, ServerAddress, backend_of
from dro_edl_gym.evaluation.pair import Pair, read_pairs
from dro_edl_gym.evaluation.runner.worker import try_reset
from dro_edl_gym.evaluation.storage.manifest import Manifest
from dro_edl_gym.plugins import check_observations
from dro_edl_perception import InputError
from dro_edl_perception.validation.files import user_path

_FILE_KEYWORDS = ("scenario", "perception", "detector")


def preflight(
    settings: RunConfig,
    servers: Sequence[ServerAddress],
    factories: Mapping[str, object] | None = None,
) -> tuple[list[Pair], Manifest]:
    """The pairs with their files, and the manifest of a run of them.

    It takes the first of `servers` that works, and leaves no environment open there.
    """
    pairs = read_pairs(settings.envs, settings.controllers, factories or {})
    _refuse_shared_labels(pairs)
    choices, failures = [server.keywords for server in servers] or [{}], []
    for keywords in choices:
        try:
            models, shapes = _build_all(pairs, settings.seed, keywords)
        except Exception as error:
            failures.append(error)
        else:
            backend = str(keywords.get("backend", "embedded"))
            pairs, manifest = _with_manifest(settings, pairs, models, backend)
            return pairs, manifest.model_copy(update={"keepouts": shapes})
    raise failures[0]


def _refuse_shared_labels(pairs: Sequence[Pair]) -> None:
    texts: dict[str, str] = {}
    for pair in pairs:
        if (other := texts.setdefault(pair.label, pair.controller.text)) != pair.controller.text:
            raise InputError(
                f"--controller: {other} and {pair.controller.text} are both labelled "
                f'"{pair.label}". Give one of them another name=.'
            )


def _build_all(
    pairs: Sequence[Pair], seed: int, keywords: Mapping[str, Any]
) -> tuple[dict[str, dict[str, str]], dict[str, dict[str, str]]]:
    """Returns each environment's models' hashes, and its controllers' keep-out shapes."""
    shapes: dict[str, dict[str, str]] = {}
    hashes: dict[str, dict[str, str]] = {}
    built = {}
    for pair in pairs:
        with pair.make_env(**keywords) as env:
            if pair.env.text not in hashes:
                _first_reset(pair, env, seed)
                hashes[pair.env.text] = env.get_wrapper_attr("model_hashes")() | _code_hashes(pair)
            check_observations(pair.controller.name, pair.factory(), env)
            # A controller knows the environment by its task alone, and an MPC is slow to build.
            if (key := (pair.controller.text, env.get_wrapper_attr("task"))) not in built:
                built[key] = getattr(pair.make_controller(env), "keepout", None)
            if isinstance(shape := built[key], str):
                shapes.setdefault(pair.env.text, {})[pair.controller.text] = shape
    return hashes, shapes


def _first_reset(pair: Pair, env: gym.Env[Any, Any], seed: int) -> None:
    try:
        try_reset(env, seed)
    except (Exception, SystemExit) as error:
        if isinstance(error, InputError) or not (pair.plug_ins() or pair.env.name in pair.objects):
            raise
        raise InputError(
            f"{pair.env.text}: the reset with seed {seed} raised {describe(error)}. Repair it."
        ) from error


def _with_manifest(
    settings: RunConfig, pairs: Sequence[Pair], models: dict[str, dict[str, str]], backend: str
) -> tuple[list[Pair], Manifest]:
    read = cache(Path.read_bytes)  # Pairs that name one file share its bytes.
    pairs = [
        replace(pair, files={key: read(path) for key, path in _named_files(pair).items()})
        for pair in pairs
    ]
    manifest = Manifest.begin(
        settings,
        backends={pair.env.text: backend_of(pair.env, backend) for pair in pairs},
        model_hashes=models,
        scenario_hashes={
            pair.env.text: _sha256(read(user_path(scenario)))
            for pair in pairs
            if (scenario := pair.env_keywords().get("scenario"))
        },
        controller_hashes={
            pair.controller.text: digest for pair in pairs if (digest := _controller_hash(pair))
        },
        labels={p.controller.text: p.label for p in pairs if p.label != p.controller.text},
        from_python=sorted(
            {
                pair.controller.text if name == pair.controller.name else pair.env.text
                for pair in pairs
                for name in pair.objects
            }
        ),
    )
    return pairs, manifest


def _named_files(pair: Pair) -> dict[str, Path]:
    # Every worker has the files of the bundled ids.
    given = pair.env_keywords() if pair.env.name in pair.objects else pair.env.options
    typed = {k: str(given[k]) for k in _FILE_KEYWORDS if isinstance(given.get(k), str | PathLike)}
    # Without a dot or a slash, a model's name is a bundled one's, whatever the folder holds.
    return {
        key: user_path(text)
        for key, text in typed.items()
        if (key == "scenario" or set(text) & set("./\\")) and user_path(text).is_file()
    }


def _controller_hash(pair: Pair) -> str | None:
    """Of the code that defines it. For a built-in MPC, the package's version stands in."""
    if held := pair.objects.get(pair.controller.name):
        return held.sha256
    if pair.source is not None:
        return _sha256(pair.source)
    if (factory := pair.factory()) in BUILT_IN.values():
        return _sha256(WEIGHTS[factory].read_bytes()) if factory in WEIGHTS else None
    code = module_code(inspect.getmodule(factory))
    return None if code is None else _sha256(code)


def _code_hashes(pair: Pair) -> dict[str, str]:
    """Of the user's code in an environment, by what an error calls it."""
    hashes = {}
    if held := pair.objects.get(pair.env.name):
        hashes["registration"] = held.sha256
    for keyword, name in pair.plug_ins().items():
        if held := pair.objects.get(name):
            hashes[f"{keyword} code"] = held.sha256
        elif (source := pair.sources[name]) is not None:
            hashes[f"{keyword} file"] = _sha256(source)
        else:  # The module that is named may only import it from another.
            modules = [import_module(split_name(name)[0]), inspect.getmodule(find_object(name))]
            files = [module_code(each) or b"" for each in dict.fromkeys(modules)]
            hashes[f"{keyword} file"] = _sha256(b"".join(files))
    return hashes


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
