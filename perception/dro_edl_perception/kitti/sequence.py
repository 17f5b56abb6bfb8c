"""A KITTI-format folder whose frames follow each other, with the time and the pose of each."""

import math
import re
from pathlib import Path

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.frame import Calibration
from dro_edl_perception.kitti.folder import KittiFolder
from dro_edl_perception.kitti.poses import pose_line, read_poses, rotations
from dro_edl_perception.kitti.times import read_times, time_line
from dro_edl_perception.validation.errors import InputError

_RATE = 10.0
"""KITTI's frame rate [Hz]."""
_TIMES, _POSES = "times.txt", "poses.txt"
_MIN_RATE, _MAX_RATE = 0.1, 1000.0  # [Hz]
_MAX_TILT = math.radians(45)
_MAX_SPEED = 150.0  # [m/s]
_SIDEWAYS = 1.0  # [m] more than forwards, from which poses are taken to be of another frame


class KittiSequence:
    """A KITTI-format folder whose frames are a sequence, with the time and the pose of each.

    docs/how-to/recorded-data.md shows its use, and docs/reference/files.md describes the files.

    Args:
        path: The folder, as for `KittiFolder`.
        times: A file with a line for each frame: seconds, or a date and time. The default is the
            folder's times.txt, if it has one.
        rate: The frame rate, from 0.1 to 1,000 Hz, in place of `times`. With no times at all it
            is 10.
        poses: A file with a 3 × 4 or 4 × 4 pose matrix [m] or an OXTS record for each frame, or a
            folder with a file for each. The default is the folder's poses.txt, or else the
            odometry benchmark's file for this sequence.
        lidar_poses: Whether the matrices are poses of the LiDAR, not of the rectified camera.
        stationary: Whether the sensor stood still, so that no poses are needed.

    Raises:
        InputError: If arguments conflict, a file is missing or malformed, or the poses are
            implausible, as they are in the wrong frame or unit.
    """

    def __init__(
        self,
        path: str | Path,
        *,
        times: str | Path | None = None,
        rate: float | None = None,
        poses: str | Path | None = None,
        lidar_poses: bool = False,
        stationary: bool = False,
    ) -> None:
        if times is not None and rate is not None:
            raise InputError("--rate: --times gives the times too. Leave one of the two out.")
        if stationary and (poses is not None or lidar_poses):
            raise InputError("--stationary: such a sensor has no poses. Leave one of the two out.")
        if rate is not None and not _MIN_RATE <= rate <= _MAX_RATE:
            raise InputError(
                f"--rate: {rate:g} is out of range. Give {_MIN_RATE:g} to {_MAX_RATE:g} frames a "
                "second."
            )
        self.folder = KittiFolder(path)
        """The `KittiFolder` that reads the frames."""
        self.names = tuple(sorted(self.folder.names, key=_natural_key))
        """The frames' names in natural order, with 9 before 10."""
        self._numbers = [int(name) for name in self.names if name.isdecimal()]
        if len(set(self._numbers)) < len(self.names):
            self._numbers = []
        if times is None and rate is None:
            times = self._own(_TIMES)
        self.rate = None if times else rate or _RATE
        """The frame rate that was assumed [Hz], or None if a file gave the times."""
        self.times = self._read_times(Path(times)) if times else self._counted() / (rate or _RATE)
        """(N,): each frame's time since the first [s]."""
        self.poses: FloatArray = np.zeros((len(self.names), 3))
        """(N, 3): the LiDAR's x [m], y [m] and heading [rad], relative to its first pose."""
        if not stationary:
            self.poses = self._read_poses(Path(poses or self._find_poses()), lidar_poses)

    def _own(self, name: str) -> Path | None:
        return next((p for p in self.folder.path.iterdir() if p.name.casefold() == name), None)

    def _find_poses(self) -> Path:
        """In the folder, or where the odometry benchmark's archives unpack them."""
        whole = self.folder.path.resolve()
        beside = whole.parent.parent / "poses" / f"{whole.name}.txt"
        if found := self._own(_POSES):
            return found
        if whole.parent.name == "sequences" and beside.is_file():
            return beside
        raise InputError(
            f"{self.folder.path}: {_POSES} is missing. Add it, name a file with --poses, or give "
            "--stationary if the sensor stood still."
        )

    def _counted(self) -> FloatArray:
        """Periods from the first frame. Where numbers count in ones, a gap is a lost frame."""
        if 1 in np.diff(self._numbers):
            return np.array([number - self._numbers[0] for number in self._numbers], float)
        return np.arange(len(self.names), dtype=float)

    def _rows(self, path: Path, count: int) -> list[int]:
        """Each frame's line: the next, or else that of its number, as in part of a recording."""
        if count == len(self.names):
            return list(range(count))
        if self._numbers and self._numbers[-1] < count:
            return self._numbers
        raise InputError(
            f"{path}: there are {count:,} lines for {len(self.names):,} frames, the last being "
            f"{self.names[-1]}. Give a line for each frame."
        )

    def _read_times(self, path: Path) -> FloatArray:
        given = read_times(path)
        times = np.array(given)[self._rows(path, len(given))]
        if len(given) > 1 and (period := np.median(np.diff(given))) > 1 / _MIN_RATE:
            raise InputError(f"{path}: the frames are {period:g} s apart. Give times in seconds.")
        return np.asarray(times - times[0])

    def _read_poses(self, path: Path, of_lidar: bool) -> FloatArray:
        given = read_poses(path, self.folder.calibration_file(self.names[0]), of_lidar=of_lidar)
        poses = given[self._rows(path, len(given))]
        poses = np.linalg.inv(poses[0]) @ poses
        steps = np.abs((np.linalg.inv(poses[:-1]) @ poses[1:])[:, :3, 3])
        for index in np.flatnonzero(steps.max(axis=1) > _MAX_SPEED * np.diff(self.times)):
            raise InputError(
                f"{path}: the sensor jumps by {steps[index].max():.1f} m to frame "
                f"{self.names[index + 1]}. Give poses in metres, all in one fixed frame."
            )
        # Over a second or so, since the jitter of a standing sensor adds up from frame to frame.
        some = poses[[*range(0, len(poses), 10), -1]]
        forwards, *other = np.abs((np.linalg.inv(some[:-1]) @ some[1:])[:, :3, 3]).sum(axis=0)
        if poses[:, 2, 2].min() < math.cos(_MAX_TILT) or max(other) > 2 * forwards + _SIDEWAYS:
            remedy = "LiDAR's own (x forward), add --lidar-poses"
            if of_lidar:
                remedy = "camera's (z forward), leave --lidar-poses out"
            raise InputError(
                f"{path}: by these poses the LiDAR tips over or moves sideways. If they are the "
                f"{remedy}."
            )
        return np.column_stack([poses[:, :2, 3], np.arctan2(poses[:, 1, 0], poses[:, 0, 0])])


def append_moment(
    folder: Path, time: float, pose: tuple[float, float, float], calibration: Calibration
) -> None:
    """Add a frame's time, and the LiDAR's x, y and heading in its own first frame."""
    (lidar,) = rotations(2, np.array(pose[2:]))
    lidar[:2, 3] = pose[:2]
    lines = {_TIMES: time_line(time), _POSES: pose_line(lidar, calibration.lidar_to_camera)}
    for name, line in lines.items():
        with (folder / name).open("a", encoding="utf-8", newline="\n") as file:
            file.write(line)


def _natural_key(name: str) -> list[str | int]:
    """Sorts 9 before 10. Digits after a point are a fraction, as in a time stamp."""
    parts = re.split(r"(?<![.\d])(\d+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]
