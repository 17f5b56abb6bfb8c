"""What one or more run folders hold, as one comparison."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from dro_edl_gym.evaluation.pair import Key
from dro_edl_gym.evaluation.recording import Trace
from dro_edl_gym.evaluation.storage.episodes_csv import COLUMNS, IDENTITY, read_episodes
from dro_edl_gym.evaluation.storage.files import EPISODES, FILES, MANIFEST, TRACES
from dro_edl_gym.evaluation.storage.manifest import Manifest
from dro_edl_gym.evaluation.storage.traces import read_traces
from dro_edl_gym.surrogate.model import KIND as SURROGATE
from dro_edl_perception import InputError

_SAYS_SO = re.compile(rf"perception\s*=\s*{SURROGATE}\s*(,|$)", re.IGNORECASE)


class Origin(NamedTuple):
    """What a pair's episodes were run with."""

    env: str
    controller: str
    backend: str
    replayable: bool = True
    """Whether the command line can find both."""


@dataclass(frozen=True)
class Results:
    """Keys are as in `episodes`: as typed, unless two folders mean different things by a name.

    An environment whose perception is a surrogate always says so.
    """

    episodes: pd.DataFrame
    manifests: dict[Path, Manifest]
    origins: dict[Key, Origin]
    seeds: dict[Key, list[range]]
    """Those that were to be run."""
    traces: dict[tuple[Key, int], Trace]

    @property
    def planned(self) -> int:
        return sum(self.planned_for(key) for key in self.seeds)

    def planned_for(self, key: Key) -> int:
        """How many distinct seeds of one pair were to be run."""
        count = reached = 0
        for seeds in sorted(self.seeds.get(key, []), key=lambda each: each.start):
            count += max(seeds.stop - max(seeds.start, reached), 0)
            reached = max(reached, seeds.stop)
        return count


def read_results(paths: Sequence[Path]) -> Results:
    """Each of `paths` is a run folder, or one of the files in it."""
    if not paths:
        raise InputError("No run folder is given. Name at least one.")
    folders = list({folder.resolve(): folder for folder in map(find_run_folder, paths)}.values())
    manifests = {
        each: Manifest.read(each / MANIFEST) for each in folders if (each / MANIFEST).exists()
    }
    envs = _labels(manifests, lambda r: {e: r.env_identity(e) for e in r.settings.envs})
    for folder, labels in envs.items():
        for env, label in labels.items():
            if SURROGATE in manifests[folder].model_hashes.get(env, {}) and not _SAYS_SO.search(
                env
            ):
                labels[env] = f"{label} ({SURROGATE})"
    controllers = _labels(manifests, lambda r: {c: r.controller_identity(c) for c in r.controllers})
    frames, origins = [], {}
    traces: dict[tuple[Key, int], Trace] = {}
    seeds: dict[Key, list[range]] = {}
    for folder in folders:
        manifest = manifests.get(folder)
        frame = read_episodes(folder / EPISODES, manifest)
        env_labels, controller_labels = envs.get(folder, {}), controllers.get(folder, {})
        for column, labels in (("env", env_labels), ("controller", controller_labels)):
            frame[column] = pd.Series([labels.get(n, n) for n in frame[column]], dtype=object)
        frames.append(frame.assign(run=str(folder)))
        for env, env_label in env_labels.items():
            for controller, label in controller_labels.items():
                origins[env_label, label] = _origin(manifests[folder], env, controller)
                seeds.setdefault((env_label, label), []).append(manifests[folder].settings.seeds)
        for (env, controller), seed, trace in read_traces(folder / TRACES):
            key = env_labels.get(env, env), controller_labels.get(controller, controller)
            traces.setdefault((key, seed), trace)
    return Results(_joined(frames, list(origins)), manifests, origins, seeds, traces)


def find_run_folder(path: Path) -> Path:
    """The run folder that `path` is, or that holds the file `path`."""
    folder = path.parent if path.name in FILES and path.is_file() else path
    if not (folder / EPISODES).is_file():
        inner = sorted(folder.glob(f"*/{EPISODES}")) if folder.is_dir() else []
        cause = f"it has no {EPISODES}" if path.exists() else "no such folder"
        example = f", such as {inner[-1].parent}" if inner else ""
        raise InputError(f"{path}: {cause}. Give a folder that dro-edl bench wrote{example}.")
    return folder


def _origin(manifest: Manifest, env: str, label: str) -> Origin:
    controller, backend = manifest.controllers[label], manifest.backends.get(env, "embedded")
    return Origin(env, controller, backend, {env, controller}.isdisjoint(manifest.from_python))


def _labels(
    manifests: dict[Path, Manifest], identities: Callable[[Manifest], dict[str, tuple[object, ...]]]
) -> dict[Path, dict[str, str]]:
    """For each folder and name, the name; with a folder added, if it has several meanings."""
    first: dict[tuple[str, tuple[object, ...]], Path] = {}
    for folder, manifest in manifests.items():
        for meaning in identities(manifest).items():
            first.setdefault(meaning, folder)
    meanings = Counter(name for name, _ in first)
    return {
        folder: {
            name: f"{name} ({first[name, identity]})" if meanings[name] > 1 else name
            for name, identity in identities(manifest).items()
        }
        for folder, manifest in manifests.items()
    }


def _joined(frames: list[pd.DataFrame], keys: list[Key]) -> pd.DataFrame:
    """In the order of `keys` and the seeds. A repeated episode is the first that did not fail."""
    episodes = pd.concat([each for each in frames if len(each)] or frames[:1], ignore_index=True)
    places = {key: index for index, key in enumerate(keys)}
    pairs = zip(episodes["env"], episodes["controller"], strict=True)
    ranks = pd.DataFrame(
        {
            "pair": [places.setdefault(key, len(places)) for key in pairs],
            "seed": episodes["seed"],
            "failed": episodes["outcome"] == "error",
        }
    )
    episodes = episodes.loc[ranks.sort_values(list(ranks), kind="stable").index]
    episodes = episodes.drop_duplicates(IDENTITY, ignore_index=True)
    others = [name for name in episodes if name not in ("run", *COLUMNS)]
    for name in others:
        with suppress(ValueError, TypeError):
            episodes[name] = pd.to_numeric(episodes[name])
    return episodes[["run", *COLUMNS, *others]]
