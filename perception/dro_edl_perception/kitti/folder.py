"""Which file holds what in a KITTI-format folder."""

from collections.abc import Iterable
from pathlib import Path

from dro_edl_perception.frame import SensorFrame
from dro_edl_perception.kitti.calibration import read_calibration, write_calibration
from dro_edl_perception.kitti.image import read_image, write_image
from dro_edl_perception.kitti.labels import Label, read_labels, write_labels
from dro_edl_perception.kitti.scan import read_scan, write_scan
from dro_edl_perception.validation.errors import InputError

_SUFFIXES = {
    "velodyne": (".bin",),
    "calib": (".txt",),
    "image_2": (".png", ".jpg", ".jpeg"),
    "label_2": (".txt",),
}


class KittiFolder:
    """A folder in the format of KITTI's 3D object benchmark. Frames are read on demand.

    docs/reference/files.md describes the files.

    Args:
        path: The folder that holds velodyne/, calib/, image_2/ and, for labels, label_2/, in any
            letter case. One calib.txt for all frames may take the place of calib/.

    Raises:
        InputError: If the folder or a part of it is missing, or it has no frames.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        """The folder."""
        children = {child.name.casefold(): child for child in _children(self.path)}
        self._calibration = None if "calib" in children else children.get("calib.txt")
        for part in ("velodyne", "calib", "image_2"):
            if part not in children and not (part == "calib" and self._calibration):
                inner = children.get("training")
                raise InputError(
                    f"{self.path}: {part}/ is missing. Give the folder that holds velodyne/, "
                    f"calib/ and image_2/{f', such as {inner}' if inner else ''}."
                )
        self._folders = {part: children.get(part, self.path / part) for part in _SUFFIXES}
        self._files = {
            part: _files(children[part], suffixes) if part in children else {}
            for part, suffixes in _SUFFIXES.items()
        }
        # A frame with any file counts, so that a lost scan is reported and not skipped.
        stems = {
            key: file.stem
            for files in reversed(self._files.values())
            for key, file in files.items()
        }
        self.names = tuple(stems[key] for key in sorted(stems))
        """The frames' names, which are their files' stems, in alphabetical order."""
        self.labelled = tuple(stems[key] for key in sorted(self._files["label_2"]))
        """The names of the frames that have a file in label_2/."""
        if not self.names:
            raise InputError(f"{self.path}: there are no frames. Put .bin scans in velodyne/.")

    def frame(self, name: str) -> SensorFrame:
        """Read one frame's sensor data.

        Args:
            name: One of `names`.

        Returns:
            The image as RGB, the scan's finite points, and the left colour camera's calibration.

        Raises:
            InputError: If one of its files is missing or malformed.
        """
        return SensorFrame(
            image=read_image(self._file("image_2", name)),
            points=read_scan(self._file("velodyne", name)),
            calibration=read_calibration(self.calibration_file(name)),
        )

    def labels(self, name: str) -> list[Label]:
        """Read one frame's labels.

        Args:
            name: One of `labelled`.

        Returns:
            Its objects, with their 3D boxes in the LiDAR's frame. `DontCare` lines are left out.

        Raises:
            InputError: If the label or calibration file is missing or malformed.
        """
        return read_labels(
            self._file("label_2", name), read_calibration(self.calibration_file(name))
        )

    def calibration_file(self, name: str) -> Path:
        """Find the file that holds a frame's calibration.

        Args:
            name: One of `names`.

        Returns:
            Its file in calib/, or else the folder's calib.txt.

        Raises:
            InputError: If it has none.
        """
        return self._calibration or self._file("calib", name)

    def _file(self, part: str, name: str) -> Path:
        if file := self._files[part].get(name.casefold()):
            return file
        raise InputError(
            f"{self._folders[part] / (name + _SUFFIXES[part][0])}: no such file. Add it, or "
            f"remove the other files of frame {name}."
        )


def write_frame(folder: Path, name: str, frame: SensorFrame, labels: Iterable[Label]) -> None:
    """Write one frame's scan, calibration, image and labels, replacing any files of its name.

    Args:
        folder: The KITTI-format folder, which is made if need be.
        name: The files' stem, such as "000000".
        frame: The sensor data.
        labels: The objects, with their 3D boxes in the LiDAR's frame. They are written in the
            order given, whatever their `index`.

    Raises:
        InputError: If the folder cannot be written to.
    """
    paths = {part: folder / part / (name + suffixes[0]) for part, suffixes in _SUFFIXES.items()}
    try:
        for path in paths.values():
            path.parent.mkdir(parents=True, exist_ok=True)
        write_scan(paths["velodyne"], frame.points)
        write_calibration(paths["calib"], frame.calibration)
        write_image(paths["image_2"], frame.image)
        write_labels(paths["label_2"], labels, frame.calibration)
    except OSError as error:
        raise InputError(
            f"{folder}: {error.strerror}. Give a folder that you can write to, with room to spare."
        ) from None


def _children(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except FileNotFoundError:
        raise InputError(f"{folder}: no such folder. Check the path.") from None
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Give a folder that you can read.") from None


def _files(folder: Path, suffixes: tuple[str, ...]) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for file in _children(folder):
        # macOS leaves a hidden twin beside each file in an archive.
        if file.suffix.casefold() in suffixes and not file.name.startswith("."):
            first = files.setdefault(file.stem.casefold(), file)
            if first != file:
                raise InputError(f"{file}: {first.name} is the same frame. Remove one of the two.")
    return files
