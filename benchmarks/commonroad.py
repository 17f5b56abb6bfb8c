"""dro-edl-mpc on a folder of CommonRoad files, with the oracle and with learned perception.

python benchmarks/commonroad.py FOLDER [--controller NAME] [--seed 0]
"""

import argparse
from pathlib import Path

import gymnasium as gym
from threadpoolctl import threadpool_limits

from dro_edl_gym import make_controller
from dro_edl_gym.evaluation import run_episode
from dro_edl_perception import InputError

PERCEPTIONS = ("oracle", "robust")


def drive(path: Path, perception: str, controller: str, seed: int) -> str:
    env = gym.make("DroEdl-Stress-v0", scenario=path, perception=perception, sensors=False)
    episode = run_episode(env, make_controller(controller, env), seed=seed)
    fault = (
        "" if episode.outcome != "collision" else " at fault" if episode.at_fault else " by another"
    )
    return f"{episode.outcome}{fault}, {episode.pace:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--controller", default="dro-edl-mpc")
    parser.add_argument("--seed", type=int, default=0)
    given, refusals = parser.parse_args(), []
    print("| File | " + " | ".join(f"`{each}`: outcome, pace" for each in PERCEPTIONS) + " |")
    print("|---" * 3 + "|")
    for path in sorted(given.folder.glob("*.xml")):
        try:
            cells = [drive(path, each, given.controller, given.seed) for each in PERCEPTIONS]
        except InputError as error:
            refusals.append(str(error))
        else:
            print(f"| {path.stem} | {' | '.join(cells)} |", flush=True)
    print("", *refusals, sep="\n")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
