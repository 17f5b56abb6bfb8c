"""What a perception stack reports on driven episodes, beside the truth: the surrogate's data."""

import multiprocessing
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any

import gymnasium as gym
import numpy as np
from threadpoolctl import threadpool_limits

from dro_edl_gym.env.driving import DroEdlEnv
from dro_edl_gym.evaluation.pair import Pair
from dro_edl_gym.plugins import make_controller
from dro_edl_gym.plugins.spec import Spec
from dro_edl_gym.surrogate.inputs import Viewpoint
from dro_edl_gym.surrogate.runs import RecordedRun, Update
from dro_edl_gym.world.beliefs import X, Y, belief_table
from dro_edl_perception import InputError
from dro_edl_perception.tracking import Tracker

DRIVERS = ("dro-edl-mpc", "idm", "single-estimate")
"""They take turns, so that obstacles are seen from more than one line and speed."""


@cache
def tracked_env(text: str) -> gym.Env[Any, Any]:
    """An environment as it is typed, whose perception reads the sensors continuously."""
    env = Pair(Spec.parse(text), Spec.parse(DRIVERS[0])).make_env(perceive="continuous")
    bare = env.unwrapped
    if not isinstance(bare, DroEdlEnv) or "tracker" not in bare.model_hashes():
        raise InputError(
            f"{text}: its perception does not read the sensors, so there is nothing to imitate. "
            "Give perception=robust, or a model of your own."
        )
    return env


def record_runs(
    envs: Sequence[str], episodes: int, seed: int, workers: int
) -> Iterator[RecordedRun]:
    """This many episodes of each environment, from `seed` on."""
    jobs = [(env, each) for each in range(seed, seed + episodes) for env in envs]
    if workers == 1:
        yield from map(_record, jobs)
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        yield from pool.map(_record, jobs)
    finally:
        pool.shutdown(cancel_futures=True)


def _record(job: tuple[str, int]) -> RecordedRun:
    env, seed = tracked_env(job[0]), job[1]
    bare: Any = env.unwrapped
    controller = make_controller(DRIVERS[seed % len(DRIVERS)], env)
    states, updates = list[tuple[Viewpoint, complex]](), list[Update]()
    along, ended = 0.0, False
    with threadpool_limits(1):
        obs, _ = env.reset(seed=seed)
        pipeline = bare._observer.pipeline
        while not ended:
            x, y, heading = bare.ground_truth()[0, :3].tolist()
            along = bare.scene.route.locate(x, y, along)[0]
            reported_x, reported_y, _, speed = obs["ego"].tolist()
            states.append(
                (
                    Viewpoint(0.0, x, y, heading, speed, along, 0.0),
                    complex(reported_x - x, reported_y - y),
                )
            )
            time = float(pipeline.last_update)
            if not updates or time > updates[-1].at.time:
                state, drift = states[round(time / bare.task.dt)]
                at = state._replace(time=time, since=time - updates[-1].at.time if updates else 0.0)
                updates.append(_update(pipeline.tracker, at, drift))
            obs, _, terminated, truncated, _ = env.step(controller.act(obs))
            ended = terminated or truncated
    return RecordedRun(bare.scene, updates)


def _update(tracker: Tracker, at: Viewpoint, drift: complex) -> Update:
    now, later = tracker.beliefs(at.time), tracker.beliefs(at.time + 1)
    beliefs = belief_table(now.values())
    beliefs[:, [X, Y]] -= drift.real, drift.imag
    growth = np.array([np.subtract(later[key].centre_std, now[key].centre_std) for key in now])
    ranges = tracker.visible_range((at.x + drift.real, at.y + drift.imag, at.heading))
    return Update(at, list(now), beliefs, growth.reshape(-1, 2), ranges.astype(np.float32))
