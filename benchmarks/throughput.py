"""How `dro-edl bench` scales with workers and with episodes: python benchmarks/throughput.py

It times the whole command, report included, and needs two idle cores for about three minutes.
Exits with 1 if the speed-up, the time for an episode or the peak memory is outside its limit.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil  # type: ignore[import-untyped]

SPEED_UP = 1.7
SLOWDOWN = 1.15  # of an episode in the long run over one in the short
GROWTH = 1.1  # of the peak memory
_POLL = 0.1  # [s]

MPC = ["-e", "DroEdl-Confident-v0", "-c", "dro-edl-mpc"]
# The cheapest episodes there are, so that whatever bench itself adds stands out.
CHEAP = ["-e", "DroEdl-Confident-v0,perception=oracle", "-c", "straight.py:Straight"]
STRAIGHT = """
class Straight:
    needs_sensors = False

    def act(self, obs):
        return 0.0, 0.0
"""


class Measurement(NamedTuple):
    seconds: float
    driving: float
    """Seconds from the first row of episodes.csv to the last."""
    command_mb: float
    worker_mb: float
    """Both are peaks of resident memory."""


def measure(job: list[str], episodes: int, workers: int) -> Measurement:
    options = [f"--episodes={episodes}", f"--workers={workers}", "--out=out"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "straight.py").write_text(STRAIGHT)
        rows = Path(folder, "out", "episodes.csv")
        started = time.perf_counter()
        command = psutil.Popen(
            [sys.executable, "-m", "dro_edl_gym", "bench", *job, *options],
            cwd=folder,
            stdout=subprocess.DEVNULL,
        )
        first_seen: dict[int, float] = {}
        children: list[psutil.Process] = []
        own = workers_peak = 0
        while command.poll() is None:
            with suppress(psutil.Error, FileNotFoundError):
                own = max(own, command.memory_info().rss)
                first_seen.setdefault(rows.stat().st_size, time.perf_counter())
                if len(children) < workers:
                    children = command.children()
                workers_peak = max([workers_peak, *(each.memory_info().rss for each in children)])
            time.sleep(_POLL)
        seconds = time.perf_counter() - started
        if command.returncode or Path(folder, "out", "errors.log").exists():
            sys.exit("The run failed.")
    _header, *moments = first_seen.values()
    return Measurement(seconds, moments[-1] - moments[0], own / 1e6, workers_peak / 1e6)


def machine_speed_up() -> float:
    """What two processes that share nothing gain here. Two threads of one core gain little."""

    def seconds(processes: int) -> float:
        started = time.perf_counter()
        loop = [sys.executable, "-c", "sum(n * n for n in range(40_000_000))"]
        for process in [subprocess.Popen(loop) for _ in range(processes)]:
            process.wait()
        return time.perf_counter() - started

    return 2 * seconds(1) / seconds(2)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mpc-episodes", type=int, default=140, help="on one worker and on two")
    parser.add_argument("--episodes", type=int, default=1000, help="and then ten times as many")
    given = parser.parse_args()

    print(f"{given.mpc_episodes} episodes of dro-edl-mpc on Confident", flush=True)
    one, two = (measure(MPC, given.mpc_episodes, workers) for workers in (1, 2))
    speed_up = one.seconds / two.seconds
    print(f"  One worker {one.seconds:.1f} s, two {two.seconds:.1f} s")
    print(f"  Speed-up: {speed_up:.2f} (target: at least {SPEED_UP})")
    print(f"  Without start-up and report: {one.driving / two.driving:.2f}")
    print(f"  Of two bare loops on this machine: {machine_speed_up():.2f}")

    print("Driving straight with oracle perception, on two workers")
    print("  Episodes   Whole   An episode   Command   A worker", flush=True)
    runs = []
    for episodes in (given.episodes, 10 * given.episodes):
        runs.append(run := measure(CHEAP, episodes, workers=2))
        print(
            f"  {episodes:8,} {run.seconds:5.1f} s {1000 * run.driving / episodes:9.2f} ms "
            f"{run.command_mb:6.0f} MB {run.worker_mb:7.0f} MB",
            flush=True,
        )
    short, long = runs
    slowdown = max(long.driving / short.driving, long.seconds / short.seconds) / 10
    growth = max(long.command_mb / short.command_mb, long.worker_mb / short.worker_mb)
    print(f"  Time for an episode: × {slowdown:.2f} (target: under {SLOWDOWN})")
    print(f"  Peak memory: × {growth:.2f} (target: under {GROWTH})")
    return int(speed_up < SPEED_UP or slowdown >= SLOWDOWN or growth >= GROWTH)


if __name__ == "__main__":
    sys.exit(main())
