"""PPO learns from the camera, with no obstacle estimates. It needs the [rl] extra.

python examples/learn_from_camera.py camera.zip
dro-edl bench -c camera.zip \
    -e DroEdl-Confident-v0,scenario=examples/small_camera.toml,perception=oracle
"""

import argparse
from pathlib import Path

from gymnasium.wrappers import FilterObservation
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

parser = argparse.ArgumentParser()
parser.add_argument("out", type=Path, help="the .zip to write")
parser.add_argument("--steps", type=int, default=20_000)
arguments = parser.parse_args()
if arguments.out.suffix != ".zip" or arguments.out.exists():
    parser.error(f"{arguments.out}: give the name of a new .zip")

envs = make_vec_env(
    "dro_edl_gym:DroEdl-Confident-v0",
    n_envs=4,
    # The policy never sees the estimates, so the oracle only spares the networks' time.
    env_kwargs={"scenario": Path(__file__).with_name("small_camera.toml"), "perception": "oracle"},
    wrapper_class=lambda env: FilterObservation(env, ["camera", "steering"]),
)
model = PPO(
    "MultiInputPolicy",
    envs,
    n_steps=128,
    n_epochs=4,
    target_kl=0.02,
    policy_kwargs={"log_std_init": -1.0},
    seed=1_000_000,  # It seeds the scenes too, so keep it off those that you evaluate.
    verbose=1,
)
model.learn(arguments.steps, log_interval=2).save(arguments.out)
envs.close()
