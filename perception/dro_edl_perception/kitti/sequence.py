"""A KITTI-format folder whose frames follow each other, with the time and the pose of each."""

import math
import re
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.box import yaw_matrix
from dro_edl_perception.frame import Calibration
from dro_edl_perception.kitti.folder import KittiFolder
from dro_edl_perception.kitti.poses import pose_line, read_poses, rotations
from dro_edl_perception.kitti.recordings import FrameFiles, find_recordings
from dro_edl_perception.kitti.times import read_times, time_line
from dro_edl_perception.validation.errors import InputError

_Row = TypeVar("_Row")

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
        sequence: The name or number of the sequence, where the folder has several.
        scan_layout: As for `KittiFolder`.
        times: A file with a line for each frame: seconds, or a date and time. The default is the
            folder's times.txt or timestamps.txt, if it has one. A blank line is a lost frame's.
        rate: The frame rate, from 0.1 to 1,000 Hz, in place of `times`. With no times at all it
            is 10.
        poses: A file with a 3 × 4 or 4 × 4 pose matrix [m] or an OXTS record for each frame, or a
            folder with a file for each. The default is the folder's poses.txt, or else
            KITTI's own poses or OXTS records for this sequence.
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
        sequence: str | None = None,
        scan_layout: str | None = None,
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
        self.folder = KittiFolder(path, sequence=sequence, scan_layout=scan_layout)
        """The `KittiFolder` that reads the frames."""
        if len(found := self.folder.sequences) > 1:
            raise InputError(
                f"{self.folder.path}: there are {len(found):,} sequences, from {found[0]} to "
                f"{found[-1]}. Choose one with --sequence."
            )
        [recording] = find_recordings(self.folder.path, sequence).values()
        self._all = tuple(sorted(self.folder.names, key=_natural_key))
        self.names = self._all
        """The frames' names in natural order, with 9 before 10."""
        self._remarks: list[str] = []
        if times is None and rate is None:
            times = recording.times
        self.rate = None if times else rate or _RATE
        """The frame rate that was assumed [Hz], or None if a file gave the times."""
        self.times = (
            self._read_times(Path(times), recording.scans)
            if times
            else self._counted() / (rate or _RATE)
        )
        """(N,): each frame's time since the first [s]."""
        self.travel = 0.0
        """The direction of travel in a frame's axes [rad]: 0, unless the camera looks elsewhere."""
        self.poses: FloatArray = np.zeros((len(self.names), 3))
        """(N, 3): the LiDAR's x [m], y [m] and heading [rad], relative to its first pose."""
        if stationary:
            return
        if not (poses := poses or recording.poses):
            raise InputError(
                f"{self.folder.path}: {_POSES} is missing, and so is oxts/. Add one, name a file "
                "with --poses, or give --stationary if the sensor stood still."
            )
        self.poses = self._read_poses(Path(poses), lidar_poses)

    @property
    def notes(self) -> list[str]:
        """A sentence on each thing that was converted, filled in or left out in reading so far."""
        return [*self.folder.notes, *self._remarks]

    @property
    def _numbers(self) -> list[int]:
        """The frames' numbers, if each has its own."""
        numbers = [int(name) for name in self.names if name.isdecimal()]
        return numbers if len(set(numbers)) == len(self.names) else []

    def _counted(self) -> FloatArray:
        """Periods from the first frame. Where numbers count in ones, a gap is a lost frame."""
        if 1 in np.diff(numbers := self._numbers):
            return np.array([number - numbers[0] for number in numbers], float)
        return np.arange(len(self.names), dtype=float)

    def _rows(self, path: Path, given: Mapping[int, _Row]) -> list[_Row]:
        """Each frame's line: that of its number, as in part of a recording, or else the next."""
        numbers = self._numbers
        if numbers and given.keys() >= set(numbers):
            return [given[number] for number in numbers]
        # Numbered files that are out of step with the frames cannot be taken in turn.
        shifts = {line - number for line, number in zip(given, numbers, strict=False)}
        if not (path.is_dir() and 0 in shifts and len(shifts) > 1):
            for names in (self.names, self._all):
                if len(given) == len(names):
                    by_name = dict(zip(names, given.values(), strict=True))
                    return [by_name[name] for name in self.names]
        last = max(given, default=-1)
        for number in (number for number in numbers if number < last and number not in given):
            where = "its file is missing or" if path.is_dir() else f"line {number + 1} is"
            raise InputError(
                f"{path}: frame {number}: {where} blank. Fill it in, or remove that frame."
            )
        raise InputError(
            f"{path}: there are {len(given):,} lines for {len(self.names):,} frames, the last "
            f"being {self.names[-1]}. Give a line for each frame."
        )

    def _read_times(self, path: Path, scans: FrameFiles) -> FloatArray:
        given = read_times(path)
        self._leave_out_lost(given, scans)
        times = np.array(self._rows(path, given))
        if len(given) > 1 and (period := np.median(np.diff([*given.values()]))) > 1 / _MIN_RATE:
            raise InputError(f"{path}: the frames are {period:g} s apart. Give times in seconds.")
        return np.asarray(times - times[0])

    def _leave_out_lost(self, given: Mapping[int, float], scans: FrameFiles) -> None:
        """Those with a blank line, and either no scan or a gap in the times where it would be."""
        steps = [(one, other, given[other] - given[one]) for one, other in pairwise(given)]
        periods = [step for one, other, step in steps if other == one + 1]
        period = np.median(periods) if periods else math.inf
        gaps = {
            line for one, other, step in steps if step > 1.5 * period for line in range(one, other)
        }
        if len(given) == len(self.names):  # The frames that are left were numbered anew.
            gaps.clear()
        lines = self._numbers or range(len(self.names))
        kept = tuple(
            name
            for name, line in zip(self.names, lines, strict=True)
            if line in given or (name in scans and line not in gaps)
        )
        if 0 < len(kept) < len(self.names):
            lost, self.names = len(self.names) - len(kept), kept
            self._remarks.append(f"Frames left out, whose time is blank: {lost:,}.")

    def _read_poses(self, path: Path, of_lidar: bool) -> FloatArray:
        given = read_poses(path, self.folder.calibration_file(self.names[0]), of_lidar=of_lidar)
        poses = np.array(self._rows(path, given))
        poses = np.linalg.inv(poses[0]) @ poses
        steps = np.abs((np.linalg.inv(poses[:-1]) @ poses[1:])[:, :3, 3])
        for index in np.flatnonzero(steps.max(axis=1) > _MAX_SPEED * np.diff(self.times)):
            raise InputError(
                f"{path}: the sensor jumps by {steps[index].max():.1f} m to frame "
                f"{self.names[index + 1]}. Give poses in metres, all in one fixed frame."
            )
        # Over a second or so, since the jitter of a standing sensor adds up from frame to frame.
        some = poses[[*range(0, len(poses), 10), -1]]
        moves = (np.linalg.inv(some[:-1]) @ some[1:])[:, :3, 3]
        self._find_travel(moves)
        forwards, *other = np.abs(moves @ yaw_matrix(self.travel)).sum(axis=0)
        if poses[:, 2, 2].min() < math.cos(_MAX_TILT) or max(other) > 2 * forwards + _SIDEWAYS:
            remedy = "LiDAR's own (x forward), add --lidar-poses"
            if of_lidar:
                remedy = "camera's (z forward), leave --lidar-poses out"
            raise InputError(
                f"{path}: by these poses the LiDAR tips over or moves sideways. If they are the "
                f"{remedy}."
            )
        return np.column_stack([poses[:, :2, 3], np.arctan2(poses[:, 1, 0], poses[:, 0, 0])])

    def _find_travel(self, moves: FloatArray) -> None:
        """A LiDAR that moves along its own x faces forward, wherever the camera looks."""
        x, y, z = own_x = self.folder.axes(self.names[0])[:3, 0]
        along, length = moves.sum(axis=0) @ own_x, np.linalg.norm(moves, axis=1).sum()
        if not z and along > max(moves[:, 0].sum() + _SIDEWAYS, 0.9 * length):
            self.travel = math.atan2(y, x)
            self._remarks.append(
                f"By the poses, the camera looks {abs(math.degrees(self.travel)):.0f}° away from "
                "the direction of travel."
            )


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
