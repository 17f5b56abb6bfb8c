"""Stamps: all that decides an episode, so that rows from two runs are known to be comparable."""

import hashlib
import json
from collections.abc import Iterator
from typing import Self

from pydantic import BaseModel, ConfigDict

from dro_edl_controllers import BUILT_IN
from dro_edl_controllers.registry import WEIGHTS
from dro_edl_gym.env import DroEdlEnv
from dro_edl_gym.evaluation.config import RunConfig, backend_of
from dro_edl_gym.evaluation.storage.manifest import Manifest
from dro_edl_gym.evaluation.stress.source import (
    controller_modules,
    environment_modules,
    modules_hash,
)
from dro_edl_gym.evaluation.stress.suite import env_keywords, suite_file, suite_hash
from dro_edl_gym.plugins.spec import Spec, typed
from dro_edl_perception import InputError

SUITE, SOURCE = "suite's content", "source code"
"""What `stress` adds to an environment's hashes in run.json."""


class EnvStamp(BaseModel):
    """What decides an environment's part in an episode. Hashes are SHA-256."""

    model_config = ConfigDict(frozen=True)

    backend: str
    keywords: dict[str, str]
    """Those that differ from `DroEdlEnv`'s defaults, but for the scenario and the backend."""
    suite: str
    models: dict[str, str]
    source: str

    @classmethod
    def present(cls, env: str) -> Self:
        """Of an environment as it is typed, with the files and the code as they are now."""
        (pair,) = RunConfig(envs=(env,), controllers=("cvar",), seed=0, episodes=1).pairs
        with pair.make_env() as made:
            hashes = made.get_wrapper_attr("model_hashes")() | _added_hashes(env)
        return cls._of(env, backend_of(pair.env), hashes)

    @classmethod
    def of_run(cls, manifest: Manifest, env: str) -> Self | None:
        """None unless `stress` made the run."""
        hashes = manifest.model_hashes.get(env, {})
        if SUITE not in hashes or SOURCE not in hashes:
            return None
        return cls._of(env, manifest.backends.get(env, "embedded"), hashes)

    @classmethod
    def _of(cls, env: str, backend: str, hashes: dict[str, str]) -> Self:
        try:
            given = env_keywords(env)
        except InputError:  # A user's id, whose registration is among the hashes.
            given = Spec.parse(env).options
        usual = DroEdlEnv.__init__.__kwdefaults__ or {}
        return cls(
            backend=backend,
            keywords={
                key: typed(value)
                for key, value in sorted(given.items())
                if key not in ("scenario", "backend") and (key, value) not in usual.items()
            },
            suite=hashes[SUITE],
            models={name: each for name, each in hashes.items() if name not in (SUITE, SOURCE)},
            source=hashes[SOURCE],
        )

    def differences(self, other: "EnvStamp") -> Iterator[str]:
        """In words, what this has that `other` has not."""
        if self.backend != other.backend:
            yield f"the {self.backend} backend"
        if self.suite != other.suite:
            yield "another suite file"
        if keys := {key for key, _ in self.keywords.items() ^ other.keywords.items()}:
            yield f"another value of {', '.join(sorted(keys))}"
        elif self.models != other.models:
            yield "other models"
        if self.source != other.source:
            yield "other code in the simulator, the perception or the metrics"


class ControllerStamp(BaseModel):
    """What decides a built-in controller's part in an episode. Hashes are SHA-256."""

    model_config = ConfigDict(frozen=True)

    options: str
    source: str
    """It covers the options' defaults."""
    weights: str = ""

    @classmethod
    def present(cls, controller: str) -> Self | None:
        """Of a controller as it is typed, with the code as it is now. None if it is a user's."""
        spec = Spec.parse(controller)
        if (factory := BUILT_IN.get(spec.name.casefold())) is None:
            return None
        options = {key.casefold(): value for key, value in spec.options.items() if key != "name"}
        return cls(
            options=_sha256(json.dumps([spec.name.casefold(), options], sort_keys=True).encode()),
            source=modules_hash(controller_modules(factory, bool(options.get("shield")))),
            weights=_sha256(WEIGHTS[factory].read_bytes()) if factory in WEIGHTS else "",
        )

    def differences(self, other: "ControllerStamp | None") -> Iterator[str]:
        """In words, what this has that `other` has not."""
        if other is None or self.source != other.source:
            yield "other code in the controller"
        if other and self.options != other.options:
            yield "other options"
        if other and self.weights != other.weights:
            yield "other weights"


def present_source() -> str:
    """`EnvStamp.source` of the installed code."""
    return modules_hash(environment_modules())


def stamped(manifest: Manifest) -> Manifest:
    """With the hashes of the suites and the source code, so that no resumed run mixes two."""
    settings = manifest.settings
    envs = {env: manifest.model_hashes[env] | _added_hashes(env) for env in settings.envs}
    built_in = {
        text: _sha256(stamp.model_dump_json().encode())
        for text in settings.controllers
        if (stamp := ControllerStamp.present(text))
    }
    return manifest.model_copy(
        update={"model_hashes": envs, "controller_hashes": manifest.controller_hashes | built_in}
    )


def _added_hashes(env: str) -> dict[str, str]:
    return {SUITE: suite_hash(suite_file(env)), SOURCE: present_source()}


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
