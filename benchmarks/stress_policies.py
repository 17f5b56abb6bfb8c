"""Twelve policies, trained on the surrogate and tested on the sensors. It needs the rl extra.

They are PPO and PPO-Lagrangian, with and without the uncertainty features, three seeds each. The
best is chosen on the surrogate, so the sensors' episodes play no part in that choice. It resumes.
"""

import subprocess
import sys
from itertools import product
from multiprocessing.pool import ThreadPool
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pandas as pd
import torch
import typer
from scipy.stats import ttest_ind
from stable_baselines3 import PPO

from dro_edl_gym.evaluation import bench
from dro_edl_gym.evaluation.stress.suite import FIRST_SEED
from dro_edl_gym.rl.vec_env import to_sb3

SUITE = "DroEdl-Stress-v0"
OUTCOMES = ["success", "collision", "off_road", "timeout"]
CASES = 442
VALIDATION_SEED, VALIDATION_EPISODES = 100_000, 4 * CASES
SAFE_DISTANCE, COST_LIMIT = 0.5, 0.1


class Run(NamedTuple):
    seed: int
    algorithm: str
    uncertainty: bool

    @property
    def name(self) -> str:
        return f"{self.algorithm}{'' if self.uncertainty else '-blind'}-{self.seed}"


RUNS = [Run(*each) for each in product(range(3), ["ppo", "ppo-lagrangian"], [True, False])]


def train(run: Run, out: Path) -> None:
    if (out / run.name / "policy.onnx").exists():
        return
    env, words = f"{SUITE},perception=surrogate", ["--algorithm", run.algorithm]
    if run.algorithm != "ppo":
        env += f",safe_distance={SAFE_DISTANCE}"
        words += ["--cost-limit", str(COST_LIMIT)]
    words += ["-e", env, "--steps", "3000000", "--every", "300000", "--seed", str(run.seed)]
    words += ["--uncertainty" if run.uncertainty else "--no-uncertainty"]
    command = [sys.executable, "-m", "dro_edl_gym", "train", "policy", *words]
    subprocess.run([*command, "--out", str(out / run.name)], check=True)


def validate(run: Run, out: Path) -> dict[str, float]:
    """The successes [%] and the mean dense cost of each batched environment's first episode."""
    batch = gym.make_vec(
        SUITE,
        CASES,
        "vector_entry_point",
        perception="surrogate",
        safe_distance=SAFE_DISTANCE,
        features=True,
        uncertainty=run.uncertainty,
    )
    envs, model = to_sb3(batch, VALIDATION_SEED), PPO.load(out / run.name / "policy.zip")
    successes, cost = 0, 0.0
    for first in range(0, VALIDATION_EPISODES, CASES):
        envs.seed(first)
        obs, driving = envs.reset(), np.ones(CASES, dtype=bool)
        while driving.any():
            obs, _, dones, infos = envs.step(model.predict(obs, deterministic=True)[0])
            cost += sum(infos[k]["cost"] for k in np.flatnonzero(driving))
            ended = np.flatnonzero(driving & dones)
            successes += sum(infos[k]["outcome"] == "success" for k in ended)
            driving &= ~dones
    return {"surrogate": 100 * successes / VALIDATION_EPISODES, "cost": cost / VALIDATION_EPISODES}


def best(table: pd.DataFrame) -> str:
    """The one of least cost among those within a standard error of the most successes."""
    most = table["surrogate"].max()
    error = np.sqrt(most * (100 - most) / VALIDATION_EPISODES)
    return str(table.loc[table["surrogate"] >= most - error, "cost"].idxmin())


def on_sensors(out: Path, episodes: int, workers: int) -> pd.DataFrame:
    """By policy: the share of each outcome [%], and the mean pace."""
    controllers = [f"{out / run.name / 'policy.onnx'},name={run.name}" for run in RUNS]
    rows = bench(
        SUITE, controllers, episodes=episodes, seed=FIRST_SEED, out=out / "sensors", workers=workers
    )
    shares = {name: 100 * (rows["outcome"] == name) for name in OUTCOMES}
    return pd.DataFrame({**shares, "pace": rows["pace"]}).groupby(rows["controller"]).mean()


def compare(table: pd.DataFrame, factor: str, within: str) -> None:
    """Welch's test. A training run is the unit: its episodes are not independent of each other."""
    for (level, runs), metric in product(table.groupby(within), ["success", "collision"]):
        (a, first), (b, second) = runs.groupby(factor)[metric]
        p = ttest_ind(first, second, equal_var=False).pvalue
        means = f"{first.mean():.1f}, {second.mean():.1f}"
        print(f"{within} {level}: {metric} with {factor} {a} or {b}: {means}; p = {p:.3f}")


def main(
    out: Path = Path("runs/stress-policies"),
    episodes: int = typer.Option(CASES, help="For each policy on the sensors. 0 leaves those out."),
    workers: int = 2,
) -> None:
    with ThreadPool(workers) as pool:
        pool.map(lambda run: train(run, out), RUNS, chunksize=1)
    torch.set_num_threads(1)
    table = pd.DataFrame(
        [run._asdict() | validate(run, out) for run in RUNS], [run.name for run in RUNS]
    )
    if episodes:
        table = table.join(on_sensors(out, episodes, workers))
    print(table.sort_values(["algorithm", "uncertainty"]).round(3).to_string())
    print(f"Best on the surrogate: {best(table)}")
    if episodes:
        compare(table, "uncertainty", within="algorithm")
        compare(table, "algorithm", within="uncertainty")


if __name__ == "__main__":
    typer.run(main)
