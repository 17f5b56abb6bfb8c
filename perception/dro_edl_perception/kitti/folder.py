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
    """The folder that holds velodyne/, calib/, image_2/ and label_2/, in any letter case.

    `names` lists its frames in order, and `labelled` those with a file in label_2/, which only
    `labels` needs. One calib.txt for all frames may take the place of calib/.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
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
        # A frame with any file counts, so that a lost scan is reported and not passed over.
        stems = {
            key: file.stem
            for files in reversed(self._files.values())
            for key, file in files.items()
        }
        self.names = tuple(stems[key] for key in sorted(stems))
        self.labelled = tuple(stems[key] for key in sorted(self._files["label_2"]))
        if not self.names:
            raise InputError(f"{self.path}: there are no frames. Put .bin scans in velodyne/.")

    def frame(self, name: str) -> SensorFrame:
        return SensorFrame(
            image=read_image(self._file("image_2", name)),
            points=read_scan(self._file("velodyne", name)),
            calibration=read_calibration(self.calibration_file(name)),
        )

    def labels(self, name: str) -> list[Label]:
        return read_labels(
            self._file("label_2", name), read_calibration(self.calibration_file(name))
        )

    def calibration_file(self, name: str) -> Path:
        return self._calibration or self._file("calib", name)

    def _file(self, part: str, name: str) -> Path:
        if file := self._files[part].get(name.casefold()):
            return file
        raise InputError(
            f"{self._folders[part] / (name + _SUFFIXES[part][0])}: no such file. Add it, or "
            f"remove the other files of frame {name}."
        )


def write_frame(folder: Path, name: str, frame: SensorFrame, labels: Iterable[Label]) -> None:
    """Write one frame's four files. Labels are written in the order given."""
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
