"""Which file holds what, in the layouts of KITTI's object, odometry, tracking and raw data."""

import os
from collections.abc import Iterable
from pathlib import Path

from dro_edl_perception.kitti.calibration import RAW_CAMERAS
from dro_edl_perception.validation.errors import InputError, suggestion

_SCANS = ("velodyne", "velodyne_reduced", "velodyne_points")
_IMAGES = ("image_2", "image_02")
_LABELS = ("label_2", "label_02", "tracklet_labels.xml")


class FrameFiles:
    """A folder with a file for each frame, which need not exist."""

    def __init__(self, folder: Path, *suffixes: str) -> None:
        self.folder, self._suffix = folder, suffixes[0]
        self.files: dict[str, Path] = {}
        """By the frame's name, case-folded."""
        for file in _listing(folder) if folder.is_dir() else ():
            if file.suffix.casefold() in suffixes:
                first = self.files.setdefault(frame_name(file).casefold(), file)
                if first != file:
                    raise InputError(
                        f"{file}: {first.name} is the same frame. Remove one of the two."
                    )

    def __contains__(self, name: str) -> bool:
        return name.casefold() in self.files

    def file(self, name: str) -> Path:
        if name in self:
            return self.files[name.casefold()]
        remedy = f"Add it, or remove the other files of frame {name}."
        if not self.files:
            remedy = f"No frame has one. Give a folder that has files in {self.folder.name}/."
        raise InputError(f"{self.folder / (name + self._suffix)}: no such file. {remedy}")


class Recording:
    """The files of one set of frames. `branch` names its part of each of the tracking trees."""

    def __init__(self, path: Path, branch: str | None = None) -> None:
        self.path, self._branch, self._children = path, branch, _children(path)
        scans, calibration = self._find(*_SCANS), self._find("calib", "calib.txt", RAW_CAMERAS)
        raw = scans is not None and "velodyne_points" in self._children
        if raw and not calibration:
            calibration = _raw_calibration(path)
        if not (scans and calibration):
            inner = self._children.get("training")
            raise InputError(
                f"{path}: {'calib' if scans else 'velodyne'}/ is missing. Give the folder that "
                f"holds velodyne/, calib/ and image_2/{f', such as {inner}' if inner else ''}."
            )
        labels = self._find(*_LABELS) or path / _LABELS[0]
        self.scans = FrameFiles(scans, ".bin")
        if not self.scans.files:  # Beside .bin scans, others are copies for a viewer.
            self.scans = FrameFiles(scans, ".bin", ".pcd", ".npy")
        self.images = FrameFiles(self._find(*_IMAGES) or path / _IMAGES[0], ".png", ".jpg", ".jpeg")
        self._calibrations = FrameFiles(calibration, ".txt")
        self.labels = FrameFiles(labels, ".txt")
        self.track_labels = labels if labels.is_file() else None
        """The one file that labels every frame, if there is one."""
        self.times = self._find("times.txt", "timestamps.txt")
        if raw and not self.times:
            self.times = _children(self._children["velodyne_points"]).get("timestamps.txt")
        self.poses = self._find("poses.txt", "oxts") or _odometry_poses(path)

        # KITTI lost some scans of its drives. Elsewhere, a frame without one is a mistake.
        parts = [self.scans, self._calibrations, self.images, self.labels]
        names = {key: frame_name(file) for part in parts[::-1] for key, file in part.files.items()}
        lost = names.keys() - self.scans.files.keys() if raw or branch else set()
        self.lost = len(lost)
        """How many frames are left out for want of a scan."""
        self.names = [names[key] for key in sorted(names.keys() - lost)]
        if not self.names:
            remedy = "Put .bin, .pcd or .npy scans in"
            if raw:
                remedy = "Give a drive that ends in _sync, with .bin scans in"
            raise InputError(f"{path}: there are no frames. {remedy} {scans.relative_to(path)}/.")

    def calibration_file(self, name: str) -> Path:
        shared = self._calibrations.folder
        return self._calibrations.file(name) if shared.is_dir() else shared

    def _find(self, *names: str) -> Path | None:
        """The first of `names` that is there, or this recording's part of it."""
        for part in (self._children[name] for name in names if name in self._children):
            if not part.is_dir():
                return part
            inner = _children(part)
            if not self._branch:
                return inner.get("data", part) if (part / "data").is_dir() else part
            key = self._branch.casefold()
            return inner.get(f"{key}.txt") or inner.get(key) or self._lacking(part)
        return None

    def _lacking(self, tree: Path) -> Path:
        """Where this recording's part of `tree` would be, for an error to name."""
        has_folders = tree.name.casefold() in (*_SCANS, *_IMAGES)
        return tree / f"{self._branch}{'' if has_folders else '.txt'}"


def find_recordings(path: Path, sequence: str | None) -> dict[str, Recording]:
    """The recordings in a folder by name, or only the one that `sequence` names."""
    places = _places(path)
    if sequence is not None:
        wanted = str(sequence).strip()
        chosen = [name for name in places if name.casefold() == wanted.casefold()]
        chosen = chosen or [
            name for name in places if wanted and _number(name) == wanted.lstrip("0")
        ]
        if len(chosen) != 1:
            if list(places.values()) == [(path, None)]:
                Recording(path)  # A folder without scans is refused for that.
            raise InputError(
                f'{path}: --sequence: "{wanted[:40]}" names no single sequence here. '
                f"{suggestion(wanted, chosen or places)}"
            )
        places = {chosen[0]: places[chosen[0]]}
    return {name: Recording(*place) for name, place in places.items()}


def frame_name(file: Path) -> str:
    """nuScenes' scans end in .pcd.bin."""
    return file.stem.removesuffix(".pcd")


def _places(path: Path) -> dict[str, tuple[Path, str | None]]:
    children, whole = _children(path), Path(os.path.abspath(path))  # noqa: PTH100 - Keeps links.
    if scans := next((children[name] for name in _SCANS if name in children), None):
        inside = _listing(scans) if scans.is_dir() else []
        if any(each.suffix.casefold() == ".bin" for each in inside):
            inside = []
        branches = [each.name for each in inside if each.name.isdecimal() and each.is_dir()]
        return {name: (path, name) for name in branches} or {whole.name: (path, None)}
    if whole.name.isdecimal() and whole.parent.name.casefold() in (*_SCANS, *_IMAGES):
        return {whole.name: (whole.parents[1], whole.name)}
    patterns = ("[0-9]*/velodyne*", "sequences/*/velodyne*", "dataset/sequences/*/velodyne*")
    drives = _holders(path, (*patterns, "*/velodyne_points", "*/*/velodyne_points"))
    if len({drive.name for drive in drives}) < len(drives):
        return {drive.relative_to(path).as_posix(): (drive, None) for drive in drives}
    return {drive.name: (drive, None) for drive in drives or [path]}


def _holders(path: Path, patterns: Iterable[str]) -> list[Path]:
    found = {each.parent for pattern in patterns for each in path.glob(pattern) if each.is_dir()}
    return sorted(each for each in found if "__MACOSX" not in each.relative_to(path).parts)


def _number(name: str) -> str | None:
    """That of sequence 0003, or of 2011_09_26_drive_0003_sync, without its leading zeros."""
    number = name.rpartition("_drive_")[2].partition("_")[0]
    return number.lstrip("0") if number.isdecimal() else None


def _raw_calibration(drive: Path) -> Path:
    """A day's drives share the three files beside them."""
    for day in (Path(os.path.abspath(drive)).parent, drive.resolve().parent):  # noqa: PTH100
        if (day / RAW_CAMERAS).exists():
            return day / RAW_CAMERAS
    raise InputError(
        f"{day / RAW_CAMERAS}: no such file. Unpack the day's calibration beside its drives."
    )


def _odometry_poses(path: Path) -> Path | None:
    """Where the odometry benchmark's archives unpack them."""
    whole = path.resolve()
    beside = whole.parent.parent / "poses" / f"{whole.name}.txt"
    return beside if whole.parent.name == "sequences" and beside.is_file() else None


def _children(folder: Path) -> dict[str, Path]:
    return {child.name.casefold(): child for child in _listing(folder)}


def _listing(folder: Path) -> list[Path]:
    try:
        # macOS leaves a hidden twin beside each file in an archive.
        return sorted(each for each in folder.iterdir() if not each.name.startswith("."))
    except FileNotFoundError:
        raise InputError(f"{folder}: no such folder. Check the path.") from None
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Give a folder that you can read.") from None
