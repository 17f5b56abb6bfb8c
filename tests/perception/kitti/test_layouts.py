"""KITTI's raw and tracking layouts as they unpack, and labels and calibrations that lack parts."""

import math
import shutil
from dataclasses import astuple, replace

import numpy as np
import PIL.Image
import pytest

from dro_edl_perception import InputError
from dro_edl_perception.kitti import KittiFolder, KittiSequence, write_frame

DRIVE = "2011_09_26_drive_0009_sync"
P2, EYE = "375 0 320 0 0 375 96 0 0 0 1 0", "1 0 0 0 1 0 0 0 1"
TR = "0 -1 0 0 0 0 -1 -0.08 1 0 0 -0.27"
# Both are the box that `view` makes: at (20, 3) on the ground, with a heading of 0.5.
POSE = "<item><tx>20</tx><ty>3</ty><tz>-1.73</tz><rz>0.5</rz><occlusion>-1</occlusion></item>"
BOX = f"1.5 1.7 4.2 -3 1.65 19.73 {-0.5 - math.pi / 2}"
TRACKLETS = f"""<?xml version="1.0" encoding="UTF-8" standalone="yes" ?>
<!DOCTYPE boost_serialization>
<boost_serialization><tracklets><count>1</count><item>
<objectType>Person (sitting)</objectType><h>1.5</h><w>1.7</w><l>4.2</l><first_frame>1</first_frame>
<poses><count>3</count>{POSE * 3}</poses></item></tracklets></boost_serialization>
"""
SCANS = (0, 1, 3, 4)  # of five frames


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def oxts(frame):
    """North, at a metre a frame."""
    return f"{45 + frame / 111_132:.12f} 8 110 0 0 {math.pi / 2}{' 0' * 24}\n"


def sensors(scans, images, digits):
    for folder in (scans, images):
        folder.mkdir(parents=True)
    for frame in range(5):
        PIL.Image.new("RGB", (640, 192)).save(images / f"{frame:0{digits}d}.png")
        if frame in SCANS:
            np.array([9, frame, -1, 0], "<f4").tofile(scans / f"{frame:0{digits}d}.bin")


@pytest.fixture
def raw(tmp_path):
    day = tmp_path / "2011_09_26"
    drive = day / DRIVE
    sensors(drive / "velodyne_points/data", drive / "image_02/data", 10)
    stamps = (f"2011-09-26 13:04:32.{n}{n}0000000\n" if n in SCANS else "\n" for n in range(5))
    write(drive / "velodyne_points/timestamps.txt", "".join(stamps))
    for frame in range(5):
        write(drive / f"oxts/data/{frame:010d}.txt", oxts(frame))
    write(drive / "tracklet_labels.xml", TRACKLETS)
    # Camera 0's rectification holds for all. Here it turns the LiDAR's axes into the camera's.
    cameras = f"R_rect_00: 0 -1 0 0 0 -1 1 0 0\nR_rect_02: {EYE}\nP_rect_02: {P2}\n"
    write(day / "calib_cam_to_cam.txt", f"calib_time: 09-Jan-2012 13:57:47\n{cameras}")
    write(day / "calib_velo_to_cam.txt", f"R: {EYE}\nT: -0.27 0 0.08\n")
    write(day / "calib_imu_to_velo.txt", f"R: {EYE}\nT: -0.8 0.3 -0.8\n")
    return drive


@pytest.fixture
def tracking(tmp_path):
    root = tmp_path / "training"
    for track, name in enumerate(("0000", "0003")):
        sensors(root / "velodyne" / name, root / "image_02" / name, 6)
        imu = "Tr_imu_velo 1 0 0 -1 0 1 0 0 0 0 1 -0.8"
        write(root / f"calib/{name}.txt", f"P2: {P2}\nR_rect {EYE}\nTr_velo_cam {TR}\n{imu}\n")
        write(root / f"oxts/{name}.txt", "".join(map(oxts, range(5))))
        lines = [
            "1 -1 DontCare -1 -1 -10 5 6 7 8 -1000 -1000 -1000 -10 -1 -1 -1",
            f"1 {track} Van 0 1 0 230 95 290 130 {BOX}",
            f"3 7 Car 2 0 0 0 90 60 140 1.5 0.01 4 {-320 / 375 * 20} 1.65 20 0",
        ]
        write(root / f"label_02/{name}.txt", "\n".join(lines))
    return root


@pytest.mark.parametrize("above", [0, 1, 2])
def test_a_raw_drive_opens_with_its_times_poses_and_tracklets(raw, view, above):
    drive, (frame, truth) = KittiSequence([raw, *raw.parents][above]), view()
    assert drive.times == pytest.approx([0, 0.11, 0.33, 0.44], abs=1e-6)
    assert drive.poses == pytest.approx(np.array([(n, 0, 0) for n in SCANS]), abs=1e-3)
    read = drive.folder.frame("0000000003")
    assert read.points.tolist() == [[9, 3, -1, 0]]
    np.testing.assert_allclose(read.calibration.lidar_to_camera, frame.calibration.lidar_to_camera)
    none, [label], [again], gone = map(drive.folder.labels, drive.folder.labelled)
    assert (none, gone, again) == ([], [], label)
    assert (label.kind, label.track, label.occlusion) == ("person_sitting", 0, 3)
    assert label.box == pytest.approx(truth.box)
    assert astuple(label.detection) == pytest.approx(astuple(truth.detection))
    assert "for want of a scan: 1." in drive.notes[0]


def test_one_of_several_drives_is_chosen_by_its_number(raw):
    shutil.copytree(raw, raw.with_name(DRIVE.replace("0009", "0011")))
    assert len(KittiFolder(raw.parent).names) == 8
    assert KittiSequence(raw.parent, sequence="9").folder.sequences == (DRIVE,)


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("../calib_cam_to_cam.txt", None, None, "calib_cam_to_cam.txt: no such file"),
        ("../calib_imu_to_velo.txt", None, None, "calib_imu_to_velo.txt: no such file"),
        ("../calib_cam_to_cam.txt", "_rect_0", "_0", "P_rect_02 and R_rect_00 are missing"),
        ("../calib_velo_to_cam.txt", "T:", "U:", "calib_velo_to_cam.txt: T is missing"),
        ("oxts/data/0000000001.txt", None, None, "frame 1: its file is missing"),
        ("tracklet_labels.xml", "</tracklets>", "", "cut off or broken"),
        ("tracklet_labels.xml", "<tx>20</tx>", "", "tracklet 0, frame 1: <tx> is missing"),
        ("tracklet_labels.xml", "<h>1.5", "<h>1,5", 'h: "1,5" is not a number'),
        ("tracklet_labels.xml", "<count>3", "<count>4", "has 3 items"),
        ("tracklet_labels.xml", "serialization>\n<b", 'x [<!ENTITY a "b">]>\n<b', "entities"),
    ],
)
def test_a_raw_drives_fault_is_named(raw, refusal, file, old, new, cause):
    if old:
        write(raw / file, (raw / file).read_text().replace(old, new))
    else:
        (raw / file).unlink()
    assert cause in refusal(lambda: KittiSequence(raw).folder.labels("0000000001"))


def test_the_tracking_tree_gives_all_its_sequences_or_one(tracking, view):
    data = KittiFolder(tracking)
    assert (data.sequences, data.names[4:6]) == (("0000", "0003"), ("0003/000000", "0003/000001"))
    assert [data.labels(f"{name}/000001")[0].track for name in data.sequences] == [0, 1]
    for drive in (KittiSequence(tracking, sequence="3"), KittiSequence(tracking / "velodyne/0003")):
        assert drive.times == pytest.approx([0, 0.1, 0.3, 0.4])
        assert drive.poses[:, 0] == pytest.approx(SCANS, abs=1e-3)
        none, [van], [cut], _ = map(drive.folder.labels, drive.names)
        assert (none, van.track, van.index, van.detection.left) == ([], 1, 1, 230)
        assert van.box == pytest.approx(view()[1].box)
        # The file has a level of truncation. This box is centred on the image's left side.
        assert cut.truncation == pytest.approx(0.5, abs=0.01)
        assert drive.folder.ignored("000001").tolist() == [[5, 6, 7, 8]]


def test_a_tracking_trees_fault_is_named(tracking, refusal):
    assert "Choose one with --sequence" in refusal(KittiSequence, tracking)
    assert '"7" names no single' in refusal(lambda: KittiFolder(tracking, sequence="7"))
    write(tracking / "label_02/0000.txt", f"Van 0 1 0 230 95 290 130 {BOX}")
    assert "line 1: found 15 fields" in refusal(KittiFolder(tracking).labels, "0000/000000")
    write(tracking / "label_02/0000.txt", "")
    assert "there are no labels" in refusal(KittiFolder(tracking).labels, "0000/000000")
    for file in ("label_02/0003.txt", "calib/0003.txt"):
        (tracking / file).unlink()
        assert f"{file}: no such file" in refusal(KittiFolder(tracking).labels, "0003/000000")
    shutil.rmtree(tracking / "velodyne")
    assert "velodyne/ is missing" in refusal(lambda: KittiFolder(tracking, sequence="3"))


def test_a_folder_with_no_labels_is_not_told_to_delete_its_frames(tracking, refusal):
    shutil.rmtree(tracking / "label_02")
    assert "No frame has one" in refusal(KittiFolder(tracking).labels, "0003/000000")


@pytest.mark.parametrize(
    "box", ["0 0 0 0", "-1 -1 -1 -1", "0 0 50 50", "0 0 640 192", "0.3 0.5 0.4 0.7", "9 9 9 9"]
)
def test_a_placeholder_2d_box_becomes_the_projection(folder, view, box):
    behind = BOX.replace("19.73", "-19.73")
    write(folder / "label_2/000000.txt", f"Car 0 0 0 {box} {BOX}\nCar 0 0 0 {box} {behind}")
    data = KittiFolder(folder)
    [label] = data.labels("000000")
    assert label.projected
    assert astuple(label.detection) == pytest.approx(astuple(view()[1].detection))
    assert ["projection" in data.notes[0], "left out" in data.notes[1]] == [True, True]


def test_a_box_that_reaches_behind_the_camera_is_cut_there(folder):
    # It runs from 2 m behind the camera to 6 m before it, and from 2 to 4 m on its left.
    write(folder / "label_2/000000.txt", "Bus 0 0 0 0 0 0 0 4 8 2 -3 1.65 2 0")
    [label] = KittiFolder(folder).labels("000000")
    assert astuple(label.detection) == pytest.approx((0, 0, 320 - 375 * 2 / 6, 192))
    write(folder / "label_2/000000.txt", "Bus 0 0 0 0 0 190 192 4 8 2 -3 1.65 2 0")
    assert not KittiFolder(folder).labels("000000")[0].projected


def test_boxes_that_disagree_are_noted_and_no_box_at_all_is_refused(folder, refusal):
    data = KittiFolder(folder)
    write(folder / "label_2/000000.txt", f"Car 0 0 0 500 20 550 60 {BOX}")
    assert data.labels("000000")[0].detection.left == 500
    assert "lies apart" in data.notes[0]
    write(folder / "label_2/000000.txt", "Car" + " 0" * 14)
    assert "line 1: there is neither a 2D nor a 3D box" in refusal(data.labels, "000000")


@pytest.mark.parametrize(
    "text",
    [
        f"P2: {P2}\nTr: {TR} 0 0 0 1",
        f"P2: {P2} 0 0 0 1\nR0_rect: 1 0 0 0 0 1 0 0 0 0 1 0 0 0 0 1\nTr_velo_to_cam: {TR} 0 0 0 1",
        f"Tr:\n0 -1 0 0\n0 0 -1 -0.08\n1 0 0 -0.27\n0 0 0 1\nP2: {P2}\nP3:\n1 2 3",
    ],
)
def test_matrices_may_be_4_by_4(folder, view, text):
    write(folder / "calib/000000.txt", text)
    read, truth = KittiFolder(folder).frame("000000").calibration, view()[0].calibration
    np.testing.assert_allclose(read.lidar_to_camera, truth.lidar_to_camera)
    np.testing.assert_allclose(read.projection, truth.projection)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"P2: {P2}", ": Tr is missing"),
        (f"Tr: {TR}", ": P2 is missing"),
        ("", ": P2 and Tr are missing"),
        (f"P2: {P2}\nR0_rect: {EYE}", ": Tr_velo_to_cam is missing"),
        (f"P2: {P2}\nTr_velo_to_cam: {TR}", ": R0_rect is missing"),
        (f"P2: {P2}\nTr: 0 0 1 0 -1 0 0 0 0 -1 0 0 0 -0.08 -0.27 1", "must be 0 0 0 1"),
        (f"P2: {P2}\nTr: 0.1 -1 0 0 0.1 -1 1 0 0.1 0.2 -0.08 -0.27", "no rotation"),
    ],
)
def test_a_calibrations_fault_is_named(folder, refusal, text, cause):
    write(folder / "calib/000000.txt", text)
    assert cause in refusal(KittiFolder(folder).frame, "000000")


def test_images_are_needed_only_when_asked_for(folder):
    shutil.rmtree(folder / "image_2")
    assert KittiFolder(folder).frame("000000", require_image=False).image.shape == (192, 640, 3)
    with pytest.raises(InputError, match=r"image_2/ is missing.*--detector blind"):
        KittiFolder(folder).frame("000000")


@pytest.mark.parametrize(
    "axes",
    [
        np.diag([1, -1, 1]),
        np.diag([-1, -1, 1]),
        np.diag([1, -1, -1]),
        [[0, -1, 0], [1, 0, 0], [0, 0, 1]],
        [[0, -1, 0], [0, 0, -1], [1, 0, 0]],
        [[0, -1, 0], [0, 0, 1], [1, 0, 0]],
        [[0.8, 0.6, 0], [0.6, -0.8, 0], [0, 0, 1]],
    ],
)
def test_any_axes_come_out_as_forward_left_and_up(folder, view, axes):
    (frame, label), change = view(), np.eye(4)
    change[:3, :3] = axes
    calibration = replace(
        frame.calibration, lidar_to_camera=frame.calibration.lidar_to_camera @ change.T
    )
    labels = (folder / "label_2/000000.txt").read_text()
    turned = replace(frame, points=frame.points @ change.T, calibration=calibration)
    write_frame(folder, "000000", turned, [])
    write(folder / "label_2/000000.txt", labels)
    data = KittiFolder(folder)
    np.testing.assert_allclose(data.frame("000000").points, frame.points, atol=1e-4)
    assert data.labels("000000")[0].box == pytest.approx(label.box, abs=1e-3)
    np.testing.assert_allclose(data.axes("000000"), change.T, atol=1e-9)


def test_tracklets_and_oxts_records_follow_the_lidars_axes(raw):
    before = KittiSequence(raw)
    [truth] = before.folder.labels("0000000001")
    # Now x points left and y forward, which is left-handed.
    swap = "0 1 0 1 0 0 0 0 1"
    write(raw.parent / "calib_velo_to_cam.txt", f"R: {swap}\nT: -0.27 0 0.08\n")
    write(raw.parent / "calib_imu_to_velo.txt", f"R: {swap}\nT: 0.3 -0.8 -0.8\n")
    turned = TRACKLETS.replace("<tx>20</tx><ty>3</ty>", "<tx>3</tx><ty>20</ty>")
    write(raw / "tracklet_labels.xml", turned.replace("<rz>0.5", f"<rz>{math.pi / 2 - 0.5}"))
    after = KittiSequence(raw)
    assert after.poses == pytest.approx(before.poses)
    assert after.folder.labels("0000000001")[0].box == pytest.approx(truth.box)
    assert "x left, y forward and z up" in after.notes[1]


def test_a_real_drives_tracklets_are_its_tracking_labels(real_data, tmp_path):
    """The scans and images are packed, so the frames here are empty."""
    source, drive = real_data / "drives/raw", "2011_09_26/2011_09_26_drive_0005_sync"
    if not source.is_dir():
        pytest.skip("DRO_EDL_TEST_DATA has no drives/raw")
    for file in (*source.rglob("*.txt"), *source.rglob("*.xml")):
        write(tmp_path / file.relative_to(source), file.read_text())
    for frame in range(154):
        write(tmp_path / drive / f"velodyne_points/data/{frame:010d}.bin", "")
        write(tmp_path / f"tracking/training/velodyne/0000/{frame:06d}.bin", "")
    raw, tracking = KittiSequence(tmp_path / drive), KittiFolder(tmp_path / "tracking/training")
    assert raw.times[-1] == pytest.approx(15.8, abs=0.01)
    errors, parked = [], []
    for name, other, (x, y, heading) in zip(raw.names, tracking.names, raw.poses, strict=True):
        boxes = {label.track: label.box for label in raw.folder.labels(name)}
        for label in tracking.labels(other):
            if box := boxes.get(label.track):
                errors.append(np.abs(np.subtract(box[:6], label.box[:6])).max())
        if box := boxes.get(6):
            parked.append(complex(x, y) + complex(box.x, box.y) * np.exp(1j * heading))
    assert len(errors) > 700
    assert max(errors) < 0.02
    assert np.abs(parked - np.mean(parked)).max() < 0.5
