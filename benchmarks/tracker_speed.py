"""A tracker update beside the first release's, and the tracker's memory over a long drive.

    python benchmarks/tracker_speed.py [--drive 2011_09_26_drive_0005_sync]    # in a clone

Both sides get the same scans, boxes and estimates, in processes of their own. They take turns, and
are timed in CPU time. Exits with 1 if an update costs more than the release's on simulated scans,
or over half as much on real ones, or if ten times the drive takes 10% more memory.
"""

import argparse
import inspect
import pickle
import sys
import tempfile
import tracemalloc
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from time import process_time
from typing import Any

from first_release import ROOT, ask, released_source, server

TURN, SPEED_UP, GROWTH = 10, 2.0, 1.1
ENVS = ("DroEdl-Street-v0", "DroEdl-Traffic-v0")
Update = tuple[Any, ...]


class Tap:
    """Keeps what `Tracker.update` is given, as plain values that the release can read."""

    def __init__(self) -> None:
        from dro_edl_perception.tracking import Tracker

        self.updates: list[Update] = []
        update = Tracker.update

        def noting(tracker: Tracker, *given: Any, **keywords: Any) -> None:
            time, pose, frame, estimates, road = given
            sensed = frame.image, frame.points, [*vars(frame.calibration).values()]
            rows = [(each.row(), each.shape_std) for each in estimates]
            boxes = [(e.left, e.top, e.right, e.bottom) for e in keywords["detections"]]
            self.updates.append((time, pose, sensed, rows, tuple(road), boxes))
            update(tracker, *given, **keywords)

        Tracker.update = noting

    def take(self) -> list[Update]:
        taken, self.updates = self.updates, []
        return taken


def simulated(tap: Tap) -> list[Update]:
    import gymnasium as gym
    from driving import dro_edl_mpc, steps

    for env_id in ENVS:
        env = gym.make(env_id, sensors=False)
        for seed in range(10_000, 10_002):
            list(steps(env, dro_edl_mpc(keepout="footprint"), seed))
    return tap.take()


def recorded(tap: Tap, folder: str) -> list[Update]:
    from dro_edl_perception import EvidentialEstimator
    from dro_edl_perception.kitti import KittiSequence
    from dro_edl_perception.tracking.recorded import track_sequence

    list(track_sequence(KittiSequence(folder), None, EvidentialEstimator("robust")))
    return tap.take()


def update_times(updates: list[Update]) -> Iterator[float]:
    from dro_edl_perception import Calibration, Detection, Estimate, SensorFrame
    from dro_edl_perception.tracking import Road, Tracker

    takes_boxes = "detections" in inspect.signature(Tracker.update).parameters
    for time, pose, (image, points, matrices), rows, road, boxes in updates:
        if not time:
            tracker = Tracker()
        frame = SensorFrame(image, points, Calibration(*matrices))
        estimates = [Estimate.from_row(*row) for row in rows]
        keywords = {"detections": [Detection(*box) for box in boxes]} if takes_boxes else {}
        start = process_time()
        tracker.update(time, pose, frame, estimates, Road(*road), **keywords)
        tracker.beliefs(time)
        yield process_time() - start


def serve() -> None:
    """For each line that names a file of updates, run one more turn and print its seconds."""
    drives: dict[str, Iterator[float]] = {}
    for line in sys.stdin:
        if line not in drives:
            updates = pickle.loads(Path(line.strip()).read_bytes())
            list(update_times(updates[: 3 * TURN]))  # Numba loads.
            drives[line] = update_times(updates)
        print(sum(islice(drives[line], TURN)), flush=True)


def peak_memory(updates: list[Update], laps: int) -> float:
    """[MB] while one drive is driven so often, each lap where the last one ended."""
    drive = updates[: next((k for k, each in enumerate(updates) if k and not each[0]), None)]
    (duration, (dx, dy, _), *_), whole = drive[-1], []
    for lap in range(laps):
        for time, (x, y, heading), sensed, rows, (line, edges), boxes in drive[:-1]:
            pose, road = (x + lap * dx, y + lap * dy, heading), line + (lap * dx, lap * dy, 0)  # noqa: RUF005
            whole.append((time + lap * duration, pose, sensed, rows, (road, edges), boxes))
    tracemalloc.start()
    sum(update_times(whole))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--drive", help="a labelled raw drive of KITTI's")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.serve:
        serve()
        return 0
    from dro_edl_perception.tracking import Tracker

    update, tap = Tracker.update, Tap()
    sets = {"Simulated": (simulated(tap), 1.0)}
    if given.drive:
        sets["Real"] = recorded(tap, given.drive), SPEED_UP
    Tracker.update, failed = update, False
    print("| Scans | Points | Release [ms] | Now [ms] | Ratio | Memory [MB] | Ten times as long |")
    print("|---" * 7 + "|")
    with (
        released_source() as source,
        tempfile.TemporaryDirectory() as folder,
        server(__file__, source) as release,
        server(__file__, ROOT) as present,
    ):
        for name, (updates, least) in sets.items():
            (file := Path(folder) / name).write_bytes(pickle.dumps(updates))
            count = len(updates) // TURN
            turns = [[ask(side, str(file)) for side in (release, present)] for _ in range(count)]
            before, now = (1e3 * sum(side) / (count * TURN) for side in zip(*turns, strict=True))
            short, long = (peak_memory(updates, laps) for laps in (1, 10))
            points = sum(len(each[2][1]) for each in updates) // len(updates)
            print(
                f"| {name} | {points:,} | {before:.1f} | {now:.1f} | {before / now:.2f} "
                f"| {short:.1f} | {long:.1f} |",
                flush=True,
            )
            failed |= before < least * now or long > GROWTH * short
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
