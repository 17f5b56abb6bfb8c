"""`--cluster`, with a real scheduler and real workers on 127.0.0.1."""

import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import gymnasium as gym
import psutil
import pytest
from gymnasium.envs.registration import EnvSpec

from dro_edl_gym import InputError
from dro_edl_gym.evaluation import bench

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.usefixtures("workplace", "no_figures")

ENV = "DroEdl-Confident-v0,perception=oracle,scenario=mine.toml"
WORKER = """
import asyncio, sys
from distributed import Worker

async def work():
    here = {"host": "127.0.0.1", "port": 0, "dashboard_address": "127.0.0.1:0"}
    async with Worker(sys.argv[1], nthreads=1, memory_limit=0, **here) as worker:
        await worker.finished()

asyncio.run(work())
"""


@pytest.fixture
def scheduler(workplace):
    Path("mine.toml").write_text("time_limit = 2\nobstacles = [{along = 20, across = [-1, 1]}]")
    here = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **here) as up:
        yield up


@pytest.fixture
def join(scheduler, tmp_path_factory):
    """Starts a worker."""
    with ExitStack() as stack:

        def start():
            command = [sys.executable, "-c", WORKER, scheduler.scheduler_address]
            folder = tmp_path_factory.mktemp("node")
            worker = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            stack.enter_context(worker)
            stack.callback(worker.kill)
            return worker

        yield start


def test_dask_gives_the_same_rows_though_a_worker_is_killed(scheduler, join, rows, wait_until):
    gate = Path("gate").absolute()
    controllers = [f"custom.py:Gated,gate='{gate}',at=2", "custom.py:Failing,how=kill"]
    job = {"envs": ENV, "controllers": controllers, "episodes": 2, "seed": 0}
    bench(**job, workers=1, out="local")
    assert {row["outcome"] for row in rows("local")} == {"timeout", "error"}

    gate.touch()
    with ThreadPoolExecutor(1) as pool:
        try:
            first = join()
            running = pool.submit(bench, **job, cluster=scheduler.scheduler_address, out="dask")
            wait_until(lambda: Path("flag").exists() or running.done())
            # The second worker comes late, and can have the user's files only from the scheduler.
            Path("custom.py").unlink()
            Path("mine.toml").unlink()
            listening = [
                each.laddr.ip
                for process in (psutil.Process(), psutil.Process(first.pid))
                for each in process.net_connections()
                if each.status == psutil.CONN_LISTEN
            ]
            assert set(listening) == {"127.0.0.1"}
            first.kill()
            first.wait()
            gate.unlink()
            join()
            running.result(timeout=240)
            assert not scheduler.scheduler.worker_plugins.keys() - {"shuffle"}
        finally:
            scheduler.close()
    assert rows("dask", timings=False) == rows("local", timings=False)
    assert Path("dask/traces.jsonl").read_text() == Path("local/traces.jsonl").read_text()


def test_a_class_an_id_and_a_fault_from_python_reach_a_worker(scheduler, join, monkeypatch):
    class Braking:
        def act(self, obs):
            return -1.0, 0.0

    Path("fault.py").write_text("def late(frame, rng):\n    return None if frame.time else frame")
    keywords = {"scenario": "mine.toml", "perception": "oracle"}
    spec = EnvSpec("Mine-v0", "dro_edl_gym.env:DroEdlEnv", max_episode_steps=3, kwargs=keywords)
    monkeypatch.setitem(gym.registry, spec.id, spec)
    join()
    envs = ["Mine-v0", "Mine-v0,degrade=fault.py:late"]
    episodes = bench(envs, Braking, episodes=1, cluster=scheduler.scheduler_address)
    driven, failed = episodes.itertuples()
    assert (driven.controller, driven.steps, failed.outcome) == ("Braking", 3, "error")
    assert driven.pace < 1 and "degrade: late returned None" in failed.message


def test_losing_the_scheduler_stops_the_run(scheduler, wait_until):
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(
            bench, ENV, "custom.py:Straight", cluster=scheduler.scheduler_address, out="out"
        )
        try:
            wait_until(lambda: scheduler.scheduler.tasks or running.done())
        finally:
            scheduler.close()
        with pytest.raises(InputError, match=r"out holds 0 of 20 episodes\. The same command"):
            running.result(timeout=240)


def test_an_address_without_a_scheduler_makes_no_folder(monkeypatch):
    monkeypatch.setattr("dro_edl_gym.evaluation.runner.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(InputError, match=f"no Dask scheduler answers at {address}"):
            bench(ENV, "custom.py:Straight", cluster=address, out="out")
    assert not Path("out").exists()
