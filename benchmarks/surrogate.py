"""Whether controllers fare on the surrogate as they do on the sensors.

The sensors' episodes are the shipped rows. The same seeds are driven with the surrogate, and with
two controls: the oracle, and the oracle with independent normal noise as large as the tracker's
errors. It resumes, and exits with 1 if the surrogate is more than 5 points off, reverses a
significant difference, or is no nearer than a control.
"""

import json
import sys
from collections.abc import Iterator, Mapping
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import typer
from numpy.typing import ArrayLike

from dro_edl_controllers import BUILT_IN, Task
from dro_edl_gym.dataset.perception_runs import record_runs
from dro_edl_gym.evaluation import bench
from dro_edl_gym.evaluation.statistics import paired_rates
from dro_edl_gym.evaluation.stress.shipped import read_shipped
from dro_edl_gym.evaluation.stress.suite import FIRST_SEED
from dro_edl_gym.surrogate import layout
from dro_edl_gym.surrogate.samples import samples_of
from dro_edl_perception import OBSTACLE_COLUMNS

SUITE = "DroEdl-Stress-v0"
CONTROLLERS = ["dro-edl-mpc", "single-estimate", "idm", "mppi", "ppo-stress"]
METRICS = ["success", "collision"]
_COLUMN = {name: index for index, name in enumerate(OBSTACLE_COLUMNS)}


class Noisy:
    """Shows `driver` the oracle's rows with fresh normal noise, and beliefs that match the noise.

    The standard deviations are of the centre [m], the heading [rad] and a moving actor's
    velocity [m/s].
    """

    needs_sensors = False

    def __init__(
        self, task: Task, driver: str, centre: float, heading: float, velocity: float
    ) -> None:
        self._driver = BUILT_IN[driver](task)
        self._centre, self._heading, self._velocity = centre, heading, velocity

    def reset(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._driver.reset()

    def act(self, obs: Mapping[str, Any]) -> ArrayLike:
        keys = "obstacles", "obstacle_motion", "obstacle_shape_std"
        rows, motion, shape_std = arrays = [obs[key].copy() for key in keys]
        for k in np.flatnonzero(obs["obstacle_mask"]):
            row, noise = rows[k], self._rng.standard_normal(5)
            row[:2] += self._centre * noise[:2]
            row[_COLUMN["heading"]] += self._heading * noise[2]
            shape_std[k, 2] = self._heading
            for axis in "12":
                lam, alpha = row[_COLUMN[f"lambda_{axis}"]], row[_COLUMN[f"alpha_{axis}"]]
                row[_COLUMN[f"beta_{axis}"]] = self._centre**2 * (alpha - 1) * lam / (lam + 1)
            if row[_COLUMN["speed"]]:
                row[_COLUMN["speed"]] += self._velocity * noise[3]
                motion[k] = self._velocity * np.array([noise[4], 1, 1])
        return self._driver.act({**obs, **dict(zip(keys, arrays, strict=True))})


def tracker_errors(workers: int) -> dict[str, float]:
    """Root mean squares on one axis, over three episodes of each family on the tuning seeds."""
    tracks = samples_of(record_runs([SUITE], 39, 100_000, workers)).tracks
    targets = np.array([each.targets for each in tracks])
    faces = targets[:, layout.FACE_ERROR : layout.HEADING_ERROR]
    errors = {
        "centre": (faces[:, ::2] - faces[:, 1::2]) / 2,
        "heading": targets[:, layout.HEADING_ERROR],
        "velocity": targets[:, layout.VELOCITY_ERROR : layout.FACE_STD],
    }
    return {name: round(float(np.sqrt(np.nanmean(each**2))), 2) for name, each in errors.items()}


def driven(out: Path, episodes: int, workers: int) -> dict[str, pd.DataFrame]:
    """For each kind of perception, the outcomes by seed and controller."""
    if not (stored := out / "noise.json").exists():
        out.mkdir(parents=True, exist_ok=True)
        stored.write_text(json.dumps(tracker_errors(workers)))
    noise = ",".join(f"{name}={std}" for name, std in json.loads(stored.read_text()).items())
    print(f"Noise: {noise}")
    noisy = [f"{__file__}:Noisy,driver={each},name={each},{noise}" for each in CONTROLLERS]
    found = {"sensors": pd.concat(each.episodes for each in read_shipped())}
    for name, perception, controllers in (
        ("surrogate", "surrogate", CONTROLLERS),
        ("oracle", "oracle", CONTROLLERS),
        ("noise", "oracle", noisy),
    ):
        found[name] = bench(
            f"{SUITE},perception={perception}",
            controllers,
            episodes=episodes,
            seed=FIRST_SEED,
            out=out / name,
            workers=workers,
        )
    seeds = list(range(FIRST_SEED, FIRST_SEED + episodes))
    return {
        name: rows.pivot(index="seed", columns="controller", values="outcome").reindex(
            index=seeds, columns=CONTROLLERS
        )
        for name, rows in found.items()
    }


def significant(outcomes: pd.DataFrame) -> Iterator[tuple[str, str, str]]:
    """A metric and two controllers, of which the first has more, by McNemar's test at 5%."""
    for metric in METRICS:
        had = outcomes == metric
        for pair in combinations(CONTROLLERS, 2):
            more, less = sorted(pair, key=lambda name: -had[name].sum())
            gained, lost = (had[more] & ~had[less]).sum(), (had[less] & ~had[more]).sum()
            if paired_rates(int(gained), int(lost), len(had))[1] < 0.05:
                yield metric, more, less


def main(out: Path = Path("runs/surrogate"), episodes: int = 442, workers: int = 2) -> None:
    shipped = {each.provenance.controller: set(each.episodes["seed"]) for each in read_shipped()}
    seeds = set(range(FIRST_SEED, FIRST_SEED + episodes))
    if short := [name for name in CONTROLLERS if not seeds <= shipped.get(name, set())]:
        sys.exit(f"--episodes: fewer than {episodes} rows are shipped of {', '.join(short)}.")
    outcomes = driven(out, episodes, workers)
    rates = pd.DataFrame(
        {(m, name): 100 * (rows == m).mean() for m in METRICS for name, rows in outcomes.items()}
    )
    print(rates.round(1).to_string())
    pairs, mean, passed = list(significant(outcomes["sensors"])), {}, False
    for name in ("surrogate", "oracle", "noise"):
        off = np.abs([rates[metric, name] - rates[metric, "sensors"] for metric in METRICS])
        other = [(m, a, b) for m, a, b in pairs if rates.at[a, (m, name)] <= rates.at[b, (m, name)]]
        mean[name] = off.mean()
        print(
            f"{name}: {off.mean():.1f} points off on average, and {off.max():.1f} at most. It "
            f"ranks {len(pairs) - len(other)} of {len(pairs)} differences alike. Others: {other}"
        )
        passed |= name == "surrogate" and off.max() <= 5 and not other
    sys.exit(not (passed and mean["surrogate"] < min(mean["oracle"], mean["noise"])))


if __name__ == "__main__":
    typer.run(main)
