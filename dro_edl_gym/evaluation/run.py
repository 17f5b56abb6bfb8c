"""A comparison's results, and the record of how they were made."""

import hashlib
import platform
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata

from dro_edl_gym.evaluation.episode import Episode
from dro_edl_gym.evaluation.settings import Settings
from dro_edl_gym.evaluation.trace import Gallery
from dro_edl_gym.evaluation.worker import Result

_PLOTTED_SEEDS = 3
_PACKAGES = (
    *("dro-edl-gym", "casadi", "do-mpc", "embreex", "gymnasium"),
    *("numpy", "onnxruntime", "piqp", "scipy", "shapely"),
)

Key = tuple[str, str]
"""An environment and a controller, both as typed."""


class Run:
    """All that the table, the report and the run folder are made from."""

    def __init__(self, settings: Settings, models: dict[str, dict[str, str]], workers: int) -> None:
        self.settings = settings
        self.models = models
        """For each environment, the SHA-256 of its models by name."""
        self.workers = workers
        self.started = datetime.now(UTC).isoformat(timespec="seconds")
        self.versions = _versions()
        self.controller_files = {
            pair.controller.text: hashlib.sha256(pair.source).hexdigest()
            for pair in settings.pairs
            if pair.source is not None
        }
        keys = [(env, controller) for env in settings.envs for controller in settings.controllers]
        self._episodes: dict[Key, dict[int, Episode]] = {key: {} for key in keys}
        self.galleries = {key: Gallery(settings.seeds[:_PLOTTED_SEEDS]) for key in keys}

    @property
    def planned(self) -> int:
        return len(self._episodes) * self.settings.episodes

    @property
    def finished(self) -> int:
        return sum(map(len, self._episodes.values()))

    @property
    def episodes(self) -> dict[Key, list[Episode]]:
        """In the order of the settings and the seeds, whatever the order of finishing."""
        return {
            key: [by_seed[seed] for seed in sorted(by_seed)]
            for key, by_seed in self._episodes.items()
        }

    def add(self, result: Result) -> None:
        key, episode = (result.pair.env.text, result.pair.controller.text), result.episode
        self._episodes[key][episode.seed] = episode
        if result.trace:
            self.galleries[key].offer(episode.seed, episode.outcome, result.trace)


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "platform": platform.platform()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
