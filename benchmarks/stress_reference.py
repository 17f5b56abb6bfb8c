"""Packs the rows that `dro-edl stress` ships: python benchmarks/stress_reference.py [FOLDER ...]

Each FOLDER is a run of built-in controllers on a suite, from bench or stress. Its rows join those
that are shipped already. Of a controller's earlier rows, only current ones on other seeds stay.

Rows get the stamp of the present code only after a sample of them has been driven again with the
same results. So after a refactoring, run this with no folder. If one episode differs, nothing is
written, and it exits with 1. A sample can miss a change that touches few episodes: after changing
behaviour on purpose, measure again. Rows from another suite or other models are always refused.

Another processor rounds differently, so it does not give the shipped results. There, run this with
--record before the refactoring, and with --against after it.
"""

import argparse
import hashlib
import math
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from dro_edl_gym.evaluation.benchmark import EPISODE_TIMEOUT
from dro_edl_gym.evaluation.config import RunConfig
from dro_edl_gym.evaluation.episode import DRIVEN, Episode
from dro_edl_gym.evaluation.runner.pool import available_cores, run_locally
from dro_edl_gym.evaluation.runner.worker import Job, Setup
from dro_edl_gym.evaluation.storage.manifest import Manifest
from dro_edl_gym.evaluation.storage.results import read_results
from dro_edl_gym.evaluation.stress import shipped
from dro_edl_gym.evaluation.stress.shipped import Provenance, ShippedRows
from dro_edl_gym.evaluation.stress.stamps import ControllerStamp, EnvStamp
from dro_edl_gym.evaluation.stress.suite import (
    FIRST_SEED,
    quick_size,
    suite_cases,
    suite_file,
    suite_hash,
)
from dro_edl_perception import InputError

RESULTS = shipped.STORED[2:]
present_env = cache(EnvStamp.present)


class Candidate(NamedTuple):
    rows: ShippedRows
    """With the stamps that they are to get."""
    witnesses: pd.DataFrame | None
    """Episodes that the present code must give again. None if the rows have those stamps."""


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folders", nargs="*", type=Path, metavar="FOLDER")
    parser.add_argument(
        "--sample",
        type=int,
        default=4,
        help="episodes a controller; more if all together are fewer than the quick size",
    )
    parser.add_argument(
        "--drop", action="append", default=[], metavar="CONTROLLER", help="ship none of its rows"
    )
    parser.add_argument("--fresh", action="store_true", help="keep none of the shipped rows")
    parser.add_argument(
        "--suite-was",
        type=Path,
        metavar="FILE",
        help="the suite file as the runs had it, if only comments or descriptions changed since",
    )
    parser.add_argument(
        "--record",
        type=Path,
        metavar="DIR",
        help="only drive a sample of the current rows, and store its results here",
    )
    parser.add_argument(
        "--against", type=Path, metavar="DIR", help="expect the results that --record stored"
    )
    parser.add_argument("--workers", type=int, default=available_cores())
    parser.add_argument("--out", type=Path, default=shipped.FOLDER)
    given = parser.parse_args(arguments)
    if min(given.sample, given.workers) < 1:
        parser.error("--sample and --workers must be 1 or more")
    try:
        if given.record:
            record(given)
            return 0
        candidates = gather(given)
        unproven = [
            rows._replace(episodes=witnesses)
            for rows, witnesses in candidates
            if witnesses is not None
        ]
        if changes := list(differences(unproven, given.sample, given.workers)):
            print(*changes, sep="\n", file=sys.stderr)
            raise InputError("The results have changed, so nothing is written. Measure them again.")
    except InputError as error:
        print(error, file=sys.stderr)
        return 1
    shipped.write_shipped([each.rows for each in candidates], given.out)
    count = sum(len(each.rows.episodes) for each in candidates)
    print(f"{given.out}: {count} rows of {len(candidates)} controllers, {len(unproven)} stamped.")
    return 0


def record(given: argparse.Namespace) -> None:
    if given.record.resolve() == given.out.resolve():
        raise InputError("--record: this would overwrite the shipped rows. Give another folder.")
    entries = shipped.read_shipped(given.out)
    for origin, _ in entries:
        if origin.staleness(present_env(origin.env)):
            raise InputError(
                f"{origin.controller}: its rows are not of this code. Record before changing it."
            )
    driven: list[list[dict[str, Any]]] = [[] for _ in entries]
    for index, row, episode in drive_again(entries, given.sample, given.workers):
        driven[index].append(row._asdict() | {n: getattr(episode, n) for n in RESULTS})
    samples = zip(entries, map(pd.DataFrame, driven), strict=True)
    shipped.write_shipped(
        [e._replace(episodes=by_seed([rows])) for e, rows in samples], given.record
    )


def gather(given: argparse.Namespace) -> list[Candidate]:
    measured = {key(each): each for each in from_folders(given.folders, given.suite_was)}
    earlier = {} if given.fresh else {key(e): e for e in shipped.read_shipped(given.out)}
    known = {controller for _, controller in earlier | measured}
    if unknown := sorted(set(given.drop) - known):
        raise InputError(
            f"--drop: {unknown[0]} has no rows. Give one of {'; '.join(sorted(known))}."
        )
    recorded = shipped.read_shipped(given.against) if given.against else None
    return [
        Candidate(joined(earlier.get(name), measured[name]), measured[name].episodes)
        if name in measured
        else restamped(earlier[name], recorded)
        for name in earlier | measured
        if name[1] not in given.drop
    ]


def joined(earlier: ShippedRows | None, measured: ShippedRows) -> ShippedRows:
    if earlier is None or earlier.provenance.staleness(measured.provenance.env_stamp):
        return measured
    return measured._replace(episodes=by_seed([earlier.episodes, measured.episodes]))


def by_seed(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One row for each seed: the last."""
    return pd.concat(frames).drop_duplicates("seed", keep="last").sort_values("seed")


def key(rows: ShippedRows) -> tuple[str, str]:
    return rows.provenance.env, rows.provenance.controller


def provenance(env: str, controller: str, versions: dict[str, str]) -> Provenance:
    if (stamp := ControllerStamp.present(controller)) is None:
        raise InputError(f"{controller}: only built-in controllers are shipped. Leave it out.")
    return Provenance(
        env=env,
        controller=controller,
        versions=versions,
        env_stamp=present_env(env),
        controller_stamp=stamp,
    )


def restamped(rows: ShippedRows, recorded: Sequence[ShippedRows] | None) -> Candidate:
    was = rows.provenance
    now = provenance(was.env, was.controller, was.versions)
    # A sample vouches only for the code.
    env = was.env_stamp.model_copy(update={"source": now.env_stamp.source})
    own = was.controller_stamp.model_copy(update={"source": now.controller_stamp.source})
    if causes := [*env.differences(now.env_stamp), *own.differences(now.controller_stamp)]:
        raise InputError(
            f"{was.controller}: its shipped rows were measured with {' and '.join(causes)}. "
            "Measure them again, or give --drop or --fresh."
        )
    if now == was:
        return Candidate(rows, None)
    for each in [rows] if recorded is None else recorded:
        if each.provenance == was:
            return Candidate(ShippedRows(now, rows.episodes), each.episodes)
    raise InputError(f"--against: it has no record of the code that made {was.controller}'s rows.")


def from_folders(folders: Sequence[Path], suite_was: Path | None) -> Iterator[ShippedRows]:
    """Several folders may each hold some of one controller's seeds."""
    parts: dict[tuple[str, str], list[pd.DataFrame]] = {}
    versions = {}
    for folder in folders:
        results = read_results([folder])
        manifest = next(iter(results.manifests.values()), None)
        if manifest is None or len(results.episodes) < results.planned:
            raise InputError(f"{folder}: this run is not complete. Resume it.")
        for env in manifest.settings.envs:
            refuse_other_files(folder, manifest, env, suite_was)
        if (results.episodes["outcome"] == "error").any():
            raise InputError(f"{folder}: it has error rows. Drive them with --retry-errors.")
        for (env, label), rows in results.episodes.groupby(["env", "controller"], sort=False):
            controller = manifest.controllers[label]
            parts.setdefault((env, controller), []).append(rows.assign(controller=controller))
            versions[env, controller] = manifest.versions
    for name, frames in parts.items():
        yield ShippedRows(provenance(*name, versions[name]), by_seed(frames))


def refuse_other_files(folder: Path, manifest: Manifest, env: str, suite_was: Path | None) -> None:
    suite_cases(env)
    now = present_env(env)
    files = [suite_file(env), *([suite_was] if suite_was else [])]
    if not any(
        hashlib.sha256(file.read_bytes()).hexdigest() == manifest.scenario_hashes.get(env)
        and suite_hash(file) == now.suite
        for file in files
    ):
        raise InputError(
            f"{folder}: it was measured with another suite file. Measure it again; or if only "
            "comments or descriptions differ, give the earlier file as --suite-was."
        )
    if not now.models.items() <= manifest.model_hashes.get(env, {}).items():
        raise InputError(f"{folder}: it was measured with other models. Measure it again.")
    if manifest.backends.get(env) != "embedded":
        raise InputError(f"{folder}: only rows of the embedded backend can be driven again.")


def sample(entries: Sequence[ShippedRows], size: int) -> Iterator[tuple[int, Any]]:
    """Each entry's rows are those whose family, level and outcome the sample has least of."""
    seen: Counter[object] = Counter()
    for index, (origin, rows) in enumerate(entries):
        quick = quick_size(suite_cases(origin.env), FIRST_SEED)
        left = list(rows.itertuples())
        outcomes: Counter[str] = Counter()
        for _ in range(min(max(size, math.ceil(quick / len(entries))), len(left))):
            row = min(
                left,
                key=lambda row: (
                    row.outcome not in DRIVEN,
                    seen[row.condition, row.severity],
                    seen[row.family],
                    outcomes[row.outcome],
                ),
            )
            left.remove(row)
            seen.update([(row.condition, row.severity), row.family])
            outcomes[row.outcome] += 1
            yield index, row


def drive_again(
    entries: Sequence[ShippedRows], size: int, workers: int
) -> Iterator[tuple[int, Any, Episode]]:
    """For each row of the sample: its entry's index, the row, and how the episode goes now."""
    pairs = [
        RunConfig(envs=(env,), controllers=(controller,), seed=0, episodes=1).pairs[0]
        for env, controller in map(key, entries)
    ]
    rows = {Job(index, row.seed): row for index, row in sample(entries, size)}
    print(f"Driving {len(rows)} episodes again.", flush=True)
    for result in run_locally(Setup(pairs, EPISODE_TIMEOUT), iter(rows), workers):
        yield result.job.pair, rows[result.job], result.episode


def differences(entries: Sequence[ShippedRows], size: int, workers: int) -> Iterator[str]:
    """A line for each episode of the sample that differs."""
    for _, row, episode in drive_again(entries, size, workers):
        if changed := list(changes(row, episode)):
            yield f"{row.controller}, seed {row.seed}: {'; '.join(changed)}"


def changes(row: Any, episode: Episode) -> Iterator[str]:
    for name in RESULTS:
        was, now = getattr(row, name), getattr(episode, name)
        if isinstance(was, str):
            same = was == now or name == "message"
        elif math.isfinite(was) and math.isfinite(now):
            same = abs(was - now) <= 10**-shipped.DECIMALS
        else:
            same = math.isfinite(was) == math.isfinite(now)
        if not same:
            yield f"{name} was {was}, and is {now}"


if __name__ == "__main__":
    sys.exit(main())
