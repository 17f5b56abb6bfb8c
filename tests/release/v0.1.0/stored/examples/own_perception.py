"""A perception model of your own, under the paper's MPC: python examples/own_perception.py"""

import math
from collections.abc import Sequence

import gymnasium as gym
import numpy as np

import dro_edl_gym
from dro_edl_gym.evaluation import run_episode
from dro_edl_perception import Detection, Estimate, SensorFrame


class NearestFace:
    """Takes each detection for a car that lies behind the LiDAR returns in its box."""

    def estimate(self, frame: SensorFrame, detections: Sequence[Detection]) -> list[Estimate]:
        pixels, depths = frame.calibration.project(frame.points[:, :3])
        estimates = []
        for box in detections:
            inside = (pixels >= (box.left, box.top)) & (pixels <= (box.right, box.bottom))
            returns = frame.points[inside.all(axis=1) & (depths > 0)]
            if len(returns):  # A real model must not lose the others, as this one does.
                x, y = np.median(returns[:, :2], axis=0).tolist()
                estimates.append(car_at(x + 2.1, y))
        return estimates


def car_at(x: float, y: float) -> Estimate:
    """In the LiDAR's frame. Each axis has a variance of β / (α − 1): here 0.5² and 0.2² m²."""
    return Estimate(
        x=x,
        y=y,
        heading=0.0,
        half_length=2.1,
        half_width=0.9,
        lam=(5.0, 5.0),
        alpha=(5.0, 5.0),
        beta=(1.0, 0.16),
    )


env = gym.make("DroEdl-Confident-v0", perception=NearestFace(), sensors=False)
controller = dro_edl_gym.make_controller("dro-edl-mpc", env)
for seed in range(2):
    obs, _ = env.reset(seed=seed)
    seen = dro_edl_gym.Observation(obs).obstacles[0]
    error = math.dist((seen.x, seen.y), env.get_wrapper_attr("ground_truth")()[1, :2])
    print(f"seed {seed}: {error:.2f} m off, {run_episode(env, controller, seed).outcome}")
env.close()
