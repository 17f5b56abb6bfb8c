"""The tutorial's picture: python benchmarks/drive_picture.py docs/images/drive.png"""

import argparse
from itertools import islice
from pathlib import Path

import gymnasium as gym
from driving import dro_edl_mpc, steps
from PIL import Image

from dro_edl_gym.drawing import picture


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path)
    parser.add_argument("--seed", type=int, default=200)
    parser.add_argument("--steps", type=int, default=52)
    given = parser.parse_args()
    env = gym.make("DroEdl-Traffic-v0", sensors=False)
    episode = steps(env, dro_edl_mpc(keepout="footprint"), given.seed)
    list(islice(episode, given.steps))
    snapshot = env.get_wrapper_attr("snapshot")()
    Image.fromarray(picture(snapshot, next(episode).diagnostics)).save(given.picture, optimize=True)


if __name__ == "__main__":
    main()
