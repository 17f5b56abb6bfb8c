"""Builds everything once before a run, so that mistakes show early, and makes its manifest."""

import hashlib
import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from dro_edl_controllers import BUILT_IN
from dro_edl_controllers.learned.policy import BUNDLED
from dro_edl_gym.evaluation.config import RunConfig, ServerAddress, backend_of
from dro_edl_gym.evaluation.pair import Pair
from dro_edl_gym.evaluation.storage.manifest import Manifest
from dro_edl_gym.plugins import check_observations
from dro_edl_perception import InputError
from dro_edl_perception.validation.files import user_path

_FILE_KEYWORDS = ("scenario", "perception", "detector")


def preflight(settings: RunConfig, servers: Sequence[ServerAddress]) -> tuple[list[Pair], Manifest]:
    """The pairs with their files, and the manifest of a run of them.

    It takes the first of `servers` that works, and leaves no environment open there.
    """
    for pair in settings.pairs:
        if pair.controller.name.startswith("__main__:"):
            raise InputError(
                f"{pair.controller.name}: workers cannot import the running script. "
                "Put the controller in a file of its own, and name it as file.py:Class."
            )
    choices, failures = [server.keywords for server in servers] or [{}], []
    for keywords in choices:
        try:
            models = _build_all(settings, keywords)
        except Exception as error:
            failures.append(error)
        else:
            return _with_manifest(settings, models, str(keywords.get("backend", "embedded")))
    raise failures[0]


def _build_all(settings: RunConfig, keywords: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    """Returns the hashes of each environment's models."""
    hashes: dict[str, dict[str, str]] = {}
    built = set()
    for pair in settings.pairs:
        with pair.make_env(**keywords) as env:
            if pair.env.text not in hashes:
                env.reset(seed=settings.seed)
                hashes[pair.env.text] = env.get_wrapper_attr("model_hashes")()
            check_observations(pair.controller.name, pair.factory(), env)
            # A controller knows the environment by its task alone, and an MPC is slow to build.
            if (key := (pair.controller.text, env.get_wrapper_attr("task"))) not in built:
                pair.make_controller(env)
                built.add(key)
    return hashes


def _with_manifest(
    settings: RunConfig, models: dict[str, dict[str, str]], backend: str
) -> tuple[list[Pair], Manifest]:
    read = cache(Path.read_bytes)  # Pairs that name one file share its bytes.
    pairs = [
        replace(pair, files={key: read(path) for key, path in _named_files(pair).items()})
        for pair in settings.pairs
    ]
    manifest = Manifest.begin(
        settings,
        backends={pair.env.text: backend_of(pair.env, backend) for pair in pairs},
        model_hashes=models,
        scenario_hashes={
            pair.env.text: _sha256(read(user_path(pair.env_keywords()["scenario"])))
            for pair in pairs
        },
        controller_hashes={
            pair.controller.text: _sha256(code)
            for pair in pairs
            if (code := _code(pair)) is not None
        },
    )
    return pairs, manifest


def _named_files(pair: Pair) -> dict[str, Path]:
    typed = {key: str(pair.env.options.get(key, "")) for key in _FILE_KEYWORDS}
    # Without a dot or a slash, a model's name is a bundled one's, whatever the folder holds.
    return {
        key: user_path(text)
        for key, text in typed.items()
        if (key == "scenario" or set(text) & set("./\\")) and user_path(text).is_file()
    }


def _code(pair: Pair) -> bytes | None:
    """The file that defines a controller. For a built-in MPC, the package's version stands in."""
    if pair.source is not None:
        return pair.source
    if (factory := pair.factory()) in BUILT_IN.values():
        return BUNDLED.read_bytes() if factory is BUILT_IN["ppo"] else None
    path = Path(getattr(inspect.getmodule(factory), "__file__", None) or "")
    return path.read_bytes() if path.is_file() else None


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
