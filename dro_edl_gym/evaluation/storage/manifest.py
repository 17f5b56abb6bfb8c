"""run.json, a run's manifest: its settings, and the versions and hashes behind its results."""

import json
import platform
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from dro_edl_gym.evaluation.config import RunConfig
from dro_edl_perception import InputError
from dro_edl_perception.validation.files import read_text

FORMAT_VERSION = 2
"""Of the whole folder. Format 1 has fewer columns, and no `labels`."""
PACKAGE = "dro-edl-gym"
_PACKAGES = (
    *(PACKAGE, "casadi", "do-mpc", "gymnasium", "numba"),
    *("numpy", "onnxruntime", "piqp", "scipy", "shapely"),
)
_FILE_LIMIT = 50_000_000  # [bytes]


class Manifest(BaseModel):
    """The content of run.json. Keys that a later release adds are kept. Hashes are SHA-256."""

    model_config = ConfigDict(frozen=True, extra="allow", protected_namespaces=())

    format_version: int
    settings: RunConfig
    versions: dict[str, str] = {}
    backends: dict[str, str] = {}
    scenario_hashes: dict[str, str] = {}
    model_hashes: dict[str, dict[str, str]] = {}
    """These three are by environment."""
    keepouts: dict[str, dict[str, str]] = {}
    """The keep-out shape by environment, and then by each controller that has one."""
    controller_hashes: dict[str, str] = {}
    labels: dict[str, str] = {}
    """By controller as typed, where its rows have another name."""
    from_python: list[str] = []
    """The environments and controllers that only the program that called `bench` knows."""
    started: str = ""
    workers: int | None = None
    """At the last start; None on a cluster."""
    complete: bool = False
    extensible: bool = False
    """Whether the same command with more episodes goes on from this run."""

    @classmethod
    def begin(cls, settings: RunConfig, **fields: Any) -> Self:
        """The manifest of a run that starts now, with the installed versions."""
        versions = {"python": platform.python_version(), "platform": platform.platform()}
        for package in _PACKAGES:
            with suppress(metadata.PackageNotFoundError):
                versions[package] = metadata.version(package)
        return cls(
            format_version=FORMAT_VERSION,
            settings=settings,
            versions=versions,
            started=datetime.now(UTC).isoformat(timespec="seconds"),
            **fields,
        )

    @classmethod
    def read(cls, path: Path) -> Self:
        remedy = "Restore it; without it, dro-edl report can still read episodes.csv."
        text = read_text(path, _FILE_LIMIT)
        try:
            content = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: this is not valid JSON: {error}. {remedy}") from None
        version = content.get("format_version") if isinstance(content, dict) else None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"{path}: format {version} is newer than this release's {FORMAT_VERSION}. "
                f"Upgrade {PACKAGE}."
            )
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"])) or "its content"
            cause = str(first.get("ctx", {}).get("error", first["msg"])).partition(". ")[0]
            raise InputError(f"{path}: {place}: {cause}. {remedy}") from None

    @property
    def controllers(self) -> dict[str, str]:
        """Each controller as typed, by the name of its rows."""
        return {self.labels.get(text, text): text for text in self.settings.controllers}

    def extended_to(self, episodes: int) -> Self:
        """With more seeds still to run, if it is extensible and has fewer."""
        if not self.extensible or episodes <= self.settings.episodes:
            return self
        settings = replace(self.settings, episodes=episodes)
        return self.model_copy(update={"settings": settings, "complete": False})

    def text(self) -> str:
        return json.dumps({**dict(self), "settings": asdict(self.settings)}, indent=2) + "\n"

    def env_identity(self, env: str) -> tuple[object, ...]:
        """What must agree for one name to be the same environment in two runs."""
        models = sorted(self.model_hashes.get(env, {}).items())
        return self.backends.get(env, "embedded"), self.scenario_hashes.get(env), *models

    def controller_identity(self, label: str) -> tuple[object, ...]:
        """What must agree for one name to be the same controller in two runs."""
        text = self.controllers[label]
        return text, self.controller_hashes.get(text), self.versions.get(PACKAGE)

    def changes(self, now: "Manifest") -> Iterator[str]:
        """In words, whatever would make episodes of `now` differ from this run's."""
        yield from setting_changes(self.settings, now.settings)
        if (was := self.versions.get(PACKAGE)) != now.versions.get(PACKAGE):
            yield f"{PACKAGE} {was}, not {now.versions.get(PACKAGE)}"
        for env in self.settings.envs:
            if (was := self.backends.get(env, "embedded")) != now.backends.get(env):
                yield f"the backend {was}, not {now.backends.get(env)}"
            if self.scenario_hashes.get(env) != now.scenario_hashes.get(env):
                yield f"the scenario file of {env} before it changed"
            before, after = self.model_hashes.get(env, {}), now.model_hashes.get(env, {})
            for model in sorted({*before, *after}):
                if before.get(model) != after.get(model):
                    yield f"the {model} of {env} before it changed"
        for controller in self.settings.controllers:
            if self.controller_hashes.get(controller) != now.controller_hashes.get(controller):
                what = "code" if controller in self.from_python else "file"
                yield f"the {what} of {controller} before it changed"
        if self.labels != now.labels:
            yield "other labels for its controllers"


def setting_changes(was: RunConfig, now: RunConfig) -> Iterator[str]:
    """Each difference between two runs' settings, in the command line's words."""
    for flag, before, after in (
        ("-e", was.envs, now.envs),
        ("-c", was.controllers, now.controllers),
        ("--seed", [was.seed], [now.seed]),
        ("--episodes", [was.episodes], [now.episodes]),
    ):
        if before != after:
            old, new = (" ".join(f"{flag} {each}" for each in given) for given in (before, after))
            yield f"{old}, not {new}"
