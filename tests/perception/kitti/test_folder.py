import math
from dataclasses import astuple, replace

import numpy as np
import PIL.Image
import pytest

from dro_edl_perception.kitti import KittiFolder, write_frame

CAR = "Car 0.25 1 -1.2 300 90 340.5 120 1.5 1.6 4.0 -3.0 1.65 19.73 -1.0"
DONT_CARE = "DontCare -1 -1 -10 503 169 590 190 -1 -1 -1 -1000 -1000 -1000 -10"


def read(folder):
    data = KittiFolder(folder)
    return data.frame("000000"), data.labels("000000")


def with_labels(folder, *lines):
    (folder / "label_2/000000.txt").write_text("".join(f"{line}\n" for line in lines))
    return folder


def test_a_written_frame_reads_back(tmp_path, view):
    frame, label = view(heading=-2.5)
    labels = [replace(label, truncation=0.25, occlusion=2), replace(label, index=1, box=None)]
    write_frame(tmp_path, "000000", frame, labels)
    again, (first, second) = read(tmp_path)
    np.testing.assert_array_equal(again.image, frame.image)
    np.testing.assert_array_equal(again.points, frame.points)
    np.testing.assert_allclose(again.calibration.projection, frame.calibration.projection)
    np.testing.assert_allclose(again.calibration.lidar_to_camera, frame.calibration.lidar_to_camera)
    assert first.box == pytest.approx(label.box, abs=1e-3)
    assert astuple(first.detection) == pytest.approx(astuple(label.detection), abs=1e-3)
    assert (first.kind, first.truncation, first.occlusion, second.box) == ("car", 0.25, 2, None)


def test_a_label_comes_out_in_the_lidars_frame(folder):
    _, [label] = read(with_labels(folder, CAR))
    # The camera is 0.27 m ahead of the LiDAR and 0.08 m below, and rotation_y = 0 points right.
    assert label.box == pytest.approx((20.0, 3.0, -0.98, 2.0, 0.8, 0.75, 1.0 - math.pi / 2))


def test_the_index_counts_dont_care_lines_but_no_blank_ones(folder):
    _, labels = read(with_labels(folder, "", CAR, " ", DONT_CARE, "", f"{CAR} 0.9"))
    assert [label.index for label in labels] == [0, 2]


def test_placeholders_mean_no_box(folder):
    _, [label] = read(with_labels(folder, DONT_CARE.replace("DontCare", "Car")))
    assert (label.box, label.detection.left) == (None, 503)


def test_a_frame_may_be_empty(folder):
    (folder / "velodyne/000000.bin").write_bytes(b"")
    frame, labels = read(with_labels(folder))
    assert (frame.points.shape, labels) == ((0, 4), [])


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(" ", "\xa0").encode("cp1252"),
        lambda text: text.replace(" ", "\t").upper().encode(),
        lambda text: text.lower().strip().encode(),
        lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    ],
)
def test_text_files_read_like_the_clean_ones(folder, save):
    frame, labels = read(with_labels(folder, CAR, DONT_CARE, CAR))
    for path in folder.glob("*/*.txt"):
        path.write_bytes(save(path.read_text()))
    again, labels_again = read(folder)
    assert labels_again == labels
    np.testing.assert_array_equal(again.calibration.projection, frame.calibration.projection)


def test_file_names_may_have_any_case_and_strays_are_passed_over(folder):
    _, labels = read(folder)
    for path in [*folder.glob("*/*"), *folder.glob("*")]:
        path.rename(path.with_name(path.name.upper()))
    (folder / "VELODYNE/._000000.bin").write_bytes(b"junk")
    (folder / "VELODYNE/000000.pcd").write_bytes(b"junk")
    (folder / "IMAGE_2/Thumbs.db").write_bytes(b"junk")
    assert KittiFolder(folder).names == ("000000",)
    assert read(folder)[1] == labels


def test_points_that_are_not_finite_are_left_out(folder):
    points = np.array([[1, 2, 3, np.nan], [np.nan, 0, 0, 0], [0, 0, np.inf, 0]], dtype="<f4")
    points.tofile(folder / "velodyne/000000.bin")
    assert read(folder)[0].points.tolist() == [[1, 2, 3, 0]]


@pytest.mark.parametrize(
    ("mode", "colour", "suffix"),
    [
        ("L", 90, "png"),
        ("RGBA", (90, 90, 90, 255), "png"),
        ("I;16", 90 * 257, "png"),
        ("L", 90, "jpg"),
    ],
)
def test_any_image_becomes_rgb(folder, mode, colour, suffix):
    (folder / "image_2/000000.png").unlink()
    PIL.Image.new(mode, (50, 20), colour).save(folder / f"image_2/000000.{suffix}")
    np.testing.assert_array_equal(read(folder)[0].image, np.full((20, 50, 3), 90))


@pytest.mark.parametrize(
    ("file", "damage", "cause"),
    [
        ("velodyne/000000.bin", lambda old: old[:-6], "cut off"),
        ("image_2/000000.png", lambda old: old[: len(old) // 2], "cut off"),
        ("image_2/000000.png", lambda old: b"", "no PNG"),
        ("calib/000000.txt", lambda old: old.replace(b"P2:", b"Q2:"), "P2 is missing"),
        ("calib/000000.txt", lambda old: old + old, "line 10: P2 is given twice"),
        ("calib/000000.txt", lambda old: old.replace(b"P2:", b"P2: 1"), "line 3: P2: found 13"),
        ("calib/000000.txt", lambda old: old.replace(b"3.750000000000e+02", b"0"), "singular"),
        ("calib/000000.txt", lambda old: old.replace(b"rect:", b"rect: inf"), 'R0_rect: "inf"'),
        (
            "label_2/000000.txt",
            lambda old: b"\n" + old.replace(b"1.65", b"nan"),
            'line 2: y: "nan"',
        ),
        ("label_2/000000.txt", lambda old: old.replace(b"340.5", b"340,5"), 'right: "340,5"'),
        ("label_2/000000.txt", lambda old: old.replace(b"340.5", b"40"), "right is less than left"),
        ("label_2/000000.txt", lambda old: old.replace(b" -1.0", b""), "rotation_y is missing"),
        ("label_2/000000.txt", lambda old: old.replace(b"Car", b"0"), "type"),
        ("label_2/000000.txt", lambda old: old * 20_000, "over the limit"),
    ],
)
def test_a_damaged_file_is_named_with_the_cause(folder, refusal, file, damage, cause):
    path = with_labels(folder, CAR) / file
    path.write_bytes(damage(path.read_bytes()))
    message = refusal(read, folder)
    assert message.startswith(f"{path}: ")
    assert cause in message


def test_a_huge_image_is_refused(folder, refusal):
    PIL.Image.new("1", (8000, 7000)).save(folder / "image_2/000000.png")
    assert "over the limit of 50,000,000 pixels" in refusal(read, folder)


@pytest.mark.parametrize("part", ["velodyne", "calib", "image_2", "label_2"])
def test_a_missing_file_is_named(folder, refusal, part):
    [path] = (folder / part).iterdir()
    path.unlink()
    assert refusal(read, folder).startswith(f"{path}: no such file")


def test_two_files_for_one_frame_are_refused(folder, refusal):
    (folder / "image_2/000000.jpg").touch()
    assert "same frame" in refusal(KittiFolder, folder)


def test_the_folder_above_points_to_the_right_one(folder, refusal):
    training = folder.rename(folder.with_name("training"))
    assert str(training) in refusal(KittiFolder, training.parent)


def test_real_boxes_hold_their_points_and_project_into_their_2d_boxes(real_data):
    data = KittiFolder(real_data / "kitti/training")
    held, held_if_mirrored, cars = 0, 0, 0
    for name in data.names:
        frame = data.frame(name)
        for label in data.labels(name):
            box, seen = label.box, label.detection
            if label.kind != "car" or label.occlusion or label.truncation or box.x > 35:
                continue
            points = frame.points[frame.points[:, 2] > box.z - box.half_height + 0.3, :3]
            inside = points[box.contains(points, slack=0.1)]
            assert len(inside) >= max(20, 0.8 * box.contains(points, slack=0.4).sum())
            u, v = frame.calibration.project(inside)[0].T
            assert (
                np.mean((u > seen.left) & (u < seen.right) & (v > seen.top) & (v < seen.bottom))
                > 0.9
            )
            held += len(inside)
            held_if_mirrored += box._replace(heading=-box.heading).contains(points, 0.1).sum()
            cars += 1
    assert cars >= 10
    assert held > held_if_mirrored
