"""The frames and labels of a KITTI-format folder."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.axes import are_ours, describe_axes, lidar_axes
from dro_edl_perception.frame import Calibration, Detection, SensorFrame
from dro_edl_perception.kitti.calibration import read_calibration, write_calibration
from dro_edl_perception.kitti.image import read_image, read_image_size, write_image
from dro_edl_perception.kitti.labels import (
    Label,
    LabelLine,
    parse_labels,
    parse_regions,
    read_label_lines,
    read_track_lines,
    write_labels,
)
from dro_edl_perception.kitti.recordings import Recording, find_recordings
from dro_edl_perception.kitti.scan import read_scan, write_scan
from dro_edl_perception.kitti.scan_layout import KITTI, ScanLayout
from dro_edl_perception.kitti.tracklets import TrackletPose, read_tracklets
from dro_edl_perception.projection import area, intersection, project_box
from dro_edl_perception.validation.errors import InputError

_WRITTEN = {"velodyne": ".bin", "calib": ".txt", "image_2": ".png", "label_2": ".txt"}
_NO_BOX = Detection(0.0, 0.0, 0.0, 0.0)
_MAX_SIDE = 4096  # [pixels] of a stand-in for an image
_PROJECTED = "Labels without a 2D box, which got the projection of their 3D box"
_UNSEEN = "Labels left out, with no 2D box and a 3D box outside the image"
_APART = "Labels whose 2D box lies apart from their 3D box, so check them and the calibration"


class KittiFolder:
    """A folder in one of KITTI's layouts. Frames are read on demand.

    Whatever the files' axes, scans, calibrations and labels come out with x forward, y left and z
    up. docs/reference/files.md describes the files.

    Args:
        path: The folder that holds velodyne/, calib/, image_2/ and, for labels, label_2/, in any
            letter case. One calib.txt for all frames may take the place of calib/. It may also be
            the tracking benchmark's training/, a raw drive, or a folder of drives or sequences.
        sequence: The name or number of the one sequence to read. The default is all.
        scan_layout: The numbers of a point in a .bin scan, such as "5xfloat32". By default, the
            scans' own numbers tell.

    Raises:
        InputError: If the folder, its scans or its calibration are missing, or it has no frames.
    """

    def __init__(
        self, path: str | Path, *, sequence: str | None = None, scan_layout: str | None = None
    ) -> None:
        self.path = Path(path)
        """The folder."""
        self._layout = None if scan_layout is None else ScanLayout.parse(scan_layout)
        recordings = find_recordings(self.path, sequence)
        self.sequences = tuple(recordings)
        """The names of the sequences that are read. A plain folder has one, its own name."""
        frames = {
            f"{prefix}/{stem}" if self.sequences[1:] else stem: (recording, stem)
            for prefix, recording in recordings.items()
            for stem in recording.names
        }
        self.names = tuple(frames)
        """The files' stems in alphabetical order. With several sequences, as "0003/000012"."""
        self.labelled = tuple(
            name
            for name, (each, stem) in frames.items()
            if each.track_labels or stem in each.labels
        )
        """The names of the frames that have labels."""
        self._frames = {name.casefold(): place for name, place in frames.items()}
        self._track_lines: dict[Path, dict[int, list[LabelLine]]] = {}
        self._tracklets: dict[Path, dict[int, list[TrackletPose]]] = {}
        self._remarks: dict[str, None] = {}
        self._counted: dict[str, set[tuple[str, int]]] = defaultdict(set)
        if lost := sum(each.lost for each in recordings.values()):
            self._remarks[f"Frames left out, for want of a scan: {lost:,}."] = None

    @property
    def notes(self) -> list[str]:
        """A sentence on each thing that was converted, filled in or left out in reading so far."""
        return [*self._remarks, *(f"{what}: {len(of):,}." for what, of in self._counted.items())]

    def frame(self, name: str, *, require_image: bool = True) -> SensorFrame:
        """Read one frame's sensor data.

        Args:
            name: One of `names`.
            require_image: If false, a frame that has no image gets a black one.

        Returns:
            The image as RGB, the scan's returns, and the left colour camera's calibration.

        Raises:
            InputError: If one of its files is missing or malformed.
        """
        recording, stem = self._locate(name)
        calibration, axes = self._calibration(name)
        if not require_image and stem not in recording.images:
            image = np.zeros((*self._image_size(name, calibration)[::-1], 3), np.uint8)
        elif recording.images.folder.is_dir():
            image = read_image(recording.images.file(stem))
        else:
            raise InputError(
                f"{recording.path}: {recording.images.folder.relative_to(recording.path)}/ is "
                "missing. Add the images. Only --detector blind needs none."
            )
        scans = recording.scans
        points, layout = read_scan(scans.file(stem), self._layout, scans.files.values)
        if layout not in (None, KITTI, self._layout):
            self._remarks[f"Scans were read as {layout}. See --scan-layout."] = None
        if not are_ours(axes):
            points = (points @ axes.T).astype(np.float32)
        return SensorFrame(image=image, points=points, calibration=calibration)

    def labels(self, name: str) -> list[Label]:
        """Read one frame's labels.

        Args:
            name: One of `labelled`.

        Returns:
            Its objects, with their 3D boxes in the LiDAR's frame. `DontCare` lines are left out.
                One without a 2D box gets its 3D box's projection, or is left out if that misses
                the image.

        Raises:
            InputError: If the label or calibration file is missing or malformed.
        """
        recording, _ = self._locate(name)
        calibration, axes = self._calibration(name)
        labels = parse_labels(self._lines(name), calibration)
        if (file := recording.track_labels) and file.suffix.casefold() == ".xml":
            if file not in self._tracklets:
                self._tracklets[file] = read_tracklets(file, axes)
            labels = [
                Label(index=each.track, detection=_NO_BOX, **each._asdict())
                for each in self._tracklets[file].get(self._number(name), [])
            ]
        completed = (self._completed(name, label, calibration) for label in labels)
        return [label for label in completed if label]

    def ignored(self, name: str) -> FloatArray:
        """Read one frame's `DontCare` regions, in which objects have no labels.

        Args:
            name: One of `labelled`.

        Returns:
            Rows of left, top, right and bottom [pixels].

        Raises:
            InputError: If the label file is missing or malformed.
        """
        return parse_regions(self._lines(name))

    def axes(self, name: str) -> FloatArray:
        """Find how a frame's scan was turned or mirrored in reading.

        Args:
            name: One of `names`.

        Returns:
            The (4, 4) transform from the file's axes to x forward, y left and z up.

        Raises:
            InputError: If the calibration file is missing or malformed.
        """
        return self._calibration(name)[1]

    def calibration_file(self, name: str) -> Path:
        """Find the file that holds a frame's calibration.

        Args:
            name: One of `names`.

        Returns:
            Its file in calib/, or else calib.txt, or a raw drive's calib_cam_to_cam.txt.

        Raises:
            InputError: If it has none.
        """
        recording, stem = self._locate(name)
        return recording.calibration_file(stem)

    def _locate(self, name: str) -> tuple[Recording, str]:
        if place := self._frames.get(name.casefold()):
            return place
        raise InputError(f'{self.path}: there is no frame "{name}". Give one of `names`.')

    def _calibration(self, name: str) -> tuple[Calibration, FloatArray]:
        """The calibration in our axes, and the transform to those from the file's."""
        given = read_calibration(self.calibration_file(name))
        if are_ours(axes := lidar_axes(given)):
            return given, axes
        self._remarks[describe_axes(axes)] = None
        return replace(given, lidar_to_camera=given.lidar_to_camera @ axes.T), axes

    def _image_size(self, name: str, calibration: Calibration) -> tuple[int, int]:
        """The image's width and height, or without one, twice the principal point."""
        recording, stem = self._locate(name)
        if stem in recording.images:
            return read_image_size(recording.images.file(stem))
        *sides, ahead = calibration.projection[:, :3]
        width, height = np.clip(2 * (sides @ ahead) / (ahead @ ahead), 1, _MAX_SIDE)
        return round(width), round(height)

    def _lines(self, name: str) -> list[LabelLine]:
        recording, stem = self._locate(name)
        if not (file := recording.track_labels):
            if recording.labels.folder.suffix == ".txt":
                raise InputError(
                    f"{recording.labels.folder}: no such file. Add it, or give another --sequence."
                )
            return read_label_lines(recording.labels.file(stem))
        if file.suffix.casefold() == ".xml":
            return []
        if file not in self._track_lines:
            self._track_lines[file] = read_track_lines(file)
        return self._track_lines[file].get(self._number(name), [])

    def _number(self, name: str) -> int:
        recording, stem = self._locate(name)
        if not stem.isdecimal():
            raise InputError(
                f"{recording.track_labels}: it counts frames, and {stem} is no number. Name the "
                "frames by their numbers."
            )
        return int(stem)

    def _completed(self, name: str, label: Label, calibration: Calibration) -> Label | None:
        """With a true 2D box, and a share where the tracking benchmark has levels of truncation."""
        has_level = bool(self._locate(name)[0].track_labels) and label.truncation in (1, 2)
        if not label.box:
            return replace(label, truncation=label.truncation / 2) if has_level else label
        given, whole = label.detection, project_box(label.box, calibration)
        # Converters write 0 0 0 0, -1 -1 -1 -1, 0 0 50 50 or the whole image.
        suspect = not area(given) or max(given.left, given.top) <= 1
        if suspect or has_level:
            seen = intersection(whole, Detection(0.0, 0.0, *self._image_size(name, calibration)))
            truncation = 1 - area(seen) / area(whole) if area(seen) else 1.0
            if suspect and area(intersection(given, seen)) <= max(area(given), area(seen)) / 3:
                self._counted[_PROJECTED if area(seen) else _UNSEEN].add((name, label.index))
                if not area(seen):
                    return None
                return replace(label, detection=seen, truncation=truncation, projected=True)
            label = replace(label, truncation=truncation) if has_level else label
        if not area(intersection(given, whole)):
            self._counted[_APART].add((name, label.index))
        return label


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
    paths = {part: folder / part / (name + suffix) for part, suffix in _WRITTEN.items()}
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
