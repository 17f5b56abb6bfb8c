"""Times and poses as recordings have them, against values that are worked out by hand."""

import math
import shutil

import numpy as np
import pytest

from dro_edl_perception import InputError
from dro_edl_perception.kitti import KittiSequence

# The camera is 0.5 m ahead of the LiDAR, and the IMU 1 m behind it.
P2 = "P2: 700 0 600 0 0 700 180 0 0 0 1 0\n"
TO_CAMERA = "0 -1 0 0 0 0 -1 -0.1 1 0 0 -0.5\n"
ODOMETRY = f"{P2}Tr: {TO_CAMERA}"
TRACKING = f"{P2}R_rect 1 0 0 0 1 0 0 0 1\nTr_velo_cam {TO_CAMERA}"
TRACKING += "Tr_imu_velo 1 0 0 -1 0 1 0 0 0 0 1 -0.8\n"
# The camera goes 2 m ahead. Then it is 6 m ahead and 3 m to the left, and looks left.
POSES = "1 0 0 0 0 1 0 0 0 0 1 0\n1 0 0 0 0 1 0 0 0 0 1 2\n0 0 -1 -3 0 1 0 0 1 0 0 6\n"
EXPECTED = np.array([(0, 0, 0), (2, 0, 0), (6.5, 2.5, math.pi / 2)])
OF_LIDAR = "1 0 0 0 0 1 0 0 0 0 1 0\n1 0 0 2 0 1 0 0 0 0 1 0\n0 -1 0 6.5 1 0 0 2.5 0 0 1 0\n"


@pytest.fixture
def drive(tmp_path):
    """Lays a folder out as KITTI's odometry does. No test here reads a scan or an image."""

    def write(names=("000000", "000001", "000002"), calib=ODOMETRY, poses=POSES, times=None):
        folder = tmp_path / "sequences" / "04"
        for part, suffix in (("velodyne", "bin"), ("image_2", "png")):
            (folder / part).mkdir(parents=True)
            for name in names:
                (folder / part / f"{name}.{suffix}").touch()
        for name, text in (("calib", calib), ("poses", poses), ("times", times)):
            if text is not None:
                (folder / f"{name}.txt").write_text(text)
        return folder

    return write


def oxts(latitude, longitude, yaw, pitch=0.0):
    return f"{latitude:.12f} {longitude:.12f} 110 0 {pitch} {yaw}{' 0' * 24}\n"


@pytest.mark.parametrize("calib", [ODOMETRY, TRACKING])
@pytest.mark.parametrize(
    "poses", [POSES, POSES.replace(" ", ","), POSES.replace("\n", " 0 0 0 1\r\n")]
)
def test_the_cameras_poses_become_the_lidars(drive, calib, poses):
    assert KittiSequence(drive(calib=calib, poses=poses)).poses == pytest.approx(EXPECTED)


def test_the_odometry_benchmarks_poses_are_found_where_they_unpack(drive, tmp_path):
    folder = drive()
    (tmp_path / "poses").mkdir()
    shutil.move(folder / "poses.txt", tmp_path / "poses/04.txt")
    assert KittiSequence(folder).poses == pytest.approx(EXPECTED)


def test_the_lidars_own_poses_are_taken_only_as_such(drive):
    folder = drive(poses=OF_LIDAR)
    assert KittiSequence(folder, lidar_poses=True).poses == pytest.approx(EXPECTED)
    with pytest.raises(InputError, match="add --lidar-poses"):
        KittiSequence(folder)


@pytest.mark.parametrize("file_each", [False, True])
def test_oxts_records_become_metres_from_the_first(drive, file_each):
    # At 45°, a degree is 111,132 m northwards and 78,847 m eastwards. The car sets off north.
    north, west = 45 + 10 / 111_132, 8 - 5 / 78_847
    rows = [oxts(45, 8, math.pi / 2), oxts(north, 8, math.pi / 2, 0.1), oxts(north, west, math.pi)]
    folder = drive(calib=TRACKING, poses="".join(rows))
    (folder / "data").mkdir()
    for number, row in enumerate(rows):
        (folder / f"data/{number:010d}.txt").write_text(row)
    poses = KittiSequence(folder, poses=folder / "data" if file_each else None).poses
    dipped = 9 + math.cos(0.1) + 0.8 * math.sin(0.1)
    assert poses == pytest.approx(
        np.array([(0, 0, 0), (dipped, 0, 0), (9, 6, math.pi / 2)]), abs=1e-3
    )


@pytest.mark.parametrize(
    "times",
    [
        "0.000000e+00\n1.040000e-01\n2.500000e-01\n",
        "1317042145.9\n1317042146.004\n1317042146.15",
        "2011-09-26 23:59:59.900000000\n2011-09-27 00:00:00.004000000\n2011-09-27T00:00:00.15\n",
    ],
)
def test_times_count_from_the_first_frame(drive, times):
    sequence = KittiSequence(drive(times=times))
    assert (*sequence.times, sequence.rate) == pytest.approx((0, 0.104, 0.25, None), abs=1e-6)


def test_without_times_the_rate_is_kittis_and_a_lost_frame_leaves_a_gap(drive):
    folder = drive(names=("10", "8", "9", "13"), poses=None)
    sequence = KittiSequence(folder, stationary=True)
    assert (sequence.names, sequence.rate) == (("8", "9", "10", "13"), 10)
    assert sequence.times == pytest.approx([0, 0.1, 0.2, 0.5])
    assert not sequence.poses.any()
    assert KittiSequence(folder, stationary=True, rate=2).times == pytest.approx([0, 0.5, 1, 2.5])


def test_frames_that_are_named_by_their_time_are_in_order(drive):
    folder = drive(names=("10.25", "9.9", "10.5"))
    assert KittiSequence(folder).names == ("9.9", "10.25", "10.5")


def test_part_of_a_recording_takes_the_lines_of_its_numbers(drive):
    sequence = KittiSequence(drive(names=("000001", "000002"), times="0\n0.1\n0.3\n"))
    assert sequence.times == pytest.approx([0, 0.2])
    assert sequence.poses == pytest.approx(EXPECTED[1:] - EXPECTED[1])


@pytest.mark.parametrize(
    ("names", "times", "expected"),
    [
        ("013", "0\n0.1\n\n0.3\n0.4\n0.5\n", [0, 0.1, 0.3]),
        ("013", "0\n0.1\n\n0.3\n", [0, 0.1, 0.3]),
        ("134", "\n0.1\n\n0.3\n0.7\n0.8", [0, 0.2, 0.6]),
        ("0123", "0\n0.1\n\n0.3\n0.4\n0.5\n", [0, 0.1, 0.3]),
        ("012", "0\n0.1\n\n0.3\n", [0, 0.1, 0.3]),
        ("012", "\n0\n\n0.1\n\n0.3\n\n", [0, 0.1, 0.3]),
    ],
)
def test_a_blank_line_is_a_lost_frames_unless_the_others_are_one_each(
    drive, names, times, expected
):
    sequence = KittiSequence(drive(names=names, times=times), stationary=True)
    assert sequence.times == pytest.approx(expected)


def test_a_frame_whose_scan_was_lost_is_left_out_with_its_pose(drive):
    folder = drive(times="0\n\n0.2\n")
    (folder / "velodyne/000001.bin").unlink()
    (folder / "times.txt").rename(folder / "timestamps.txt")
    sequence = KittiSequence(folder)
    assert sequence.names == ("000000", "000002")
    assert sequence.poses == pytest.approx(EXPECTED[::2])
    assert sequence.notes == ["Frames left out, whose time is blank: 1."]


@pytest.mark.parametrize("world", [np.eye(4), np.diag([1, -1, 1, 1])])
def test_a_left_handed_lidars_own_poses_give_the_same_path(drive, world):
    mirror = np.diag([1, -1, 1, 1])
    poses = world[:3, :3] @ np.array(OF_LIDAR.split(), float).reshape(3, 3, 4) @ mirror
    text = "\n".join(" ".join(map(str, pose.flat)) for pose in poses)
    folder = drive(calib=ODOMETRY.replace("Tr: 0 -1", "Tr: 0 1"), poses=text)
    assert KittiSequence(folder, lidar_poses=True).poses == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        ({"poses": None}, {}, "poses.txt is missing.*--stationary"),
        ({"poses": ""}, {}, "there are no poses"),
        ({"poses": POSES[:48]}, {}, "2 lines for 3 frames"),
        ({"poses": POSES[:-3]}, {}, "line 3: found 11 numbers"),
        ({"poses": "0.1 1 2 3 0 0 0 1\n" * 3}, {}, "line 1: found 8 numbers"),
        ({"poses": "1 0 0 0 1 0 0 0 1 0 0 2\n" * 3}, {}, "line 1: this is no rotation"),
        ({"poses": POSES.replace(" 2\n", " 2,5\n")}, {}, 'line 2: "2,5" is not a number'),
        ({"poses": POSES.replace(" 2\n", " 200\n")}, {}, "jumps by 200.0 m to frame 000001"),
        ({"poses": OF_LIDAR[:48] + "1 0 0 4 0 1 0 0 0 0 1 0"}, {}, "moves sideways"),
        ({}, {"lidar_poses": True}, "leave --lidar-poses out"),
        ({"poses": oxts(45, 8, 0) * 3}, {}, "calib.txt: Tr_imu_to_velo is missing"),
        ({"poses": oxts(45, 8, 90) * 3}, {}, "line 1: this is no OXTS record"),
        ({"poses": oxts(45, 8, 0) * 3}, {"lidar_poses": True}, "the IMU's poses"),
        ({"calib": f"{ODOMETRY}Tr: {TO_CAMERA}"}, {}, "line 3: Tr is given twice"),
        ({"times": "0\n\n0.1\n0.2\n0.3"}, {}, "times.txt: frame 1: line 2 is blank"),
        ({"poses": POSES.replace("\n", "\n\n", 1) * 2}, {}, "frame 1: line 2 is blank"),
        ({"times": ""}, {}, "times.txt: there are 0 lines for 3 frames"),
        ({"times": "0\n0.1\n0.1"}, {}, 'line 3: "0.1" is no later'),
        ({"times": "0\n100\n200"}, {}, "100 s apart. Give times in seconds"),
        ({"times": "1317042145900000000"}, {}, "line 1: .* Check its unit"),
        ({"times": "2011-19-26 13:02:25"}, {}, "line 1: .* is no date and time"),
        ({}, {"times": "nowhere.txt"}, "nowhere.txt: no such file"),
        ({}, {"rate": 0}, "--rate: 0 is out of range"),
        ({}, {"rate": math.nan}, "--rate: nan is out of range"),
        ({}, {"rate": 5, "times": "times.txt"}, "--rate: .*Leave one of the two out"),
        ({}, {"stationary": True, "poses": "poses.txt"}, "--stationary: .*Leave one of the two"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(drive, files, options, message):
    with pytest.raises(InputError, match=message):
        KittiSequence(drive(**files), **options)
