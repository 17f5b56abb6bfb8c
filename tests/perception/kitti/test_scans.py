"""Scans as other sensors and libraries write them, against the points that went in."""

import io
import struct

import numpy as np
import pytest

from dro_edl_perception import InputError
from dro_edl_perception.kitti import KittiFolder, write_frame

SCAN = "velodyne/000000.bin"


@pytest.fixture
def clean(view):
    """So many points that the file's size divides by every layout."""
    points = view()[0].points[:13_440]
    points[:, 3] = np.arange(len(points)) % 256 / 255
    return points


def read(folder, content, name=SCAN, **options):
    for file in folder.glob("velodyne/000000*"):
        file.unlink()
    (folder / name).write_bytes(content)
    return KittiFolder(folder, **options).frame("000000").points


def widened(points, width, dtype="<f4"):
    """With intensities up to 255, and then the beam, the time and zeros."""
    count = np.arange(len(points))
    rest = [points[:, 3] * 255, count % 32, count / 1e5, 0 * count, 0 * count]
    return np.column_stack([points[:, :3], *rest])[:, :width].astype(dtype).tobytes()


def saved(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("dtype", ["<f4", "<f8"])
@pytest.mark.parametrize("width", range(3, 9))
def test_the_numbers_tell_the_layout(folder, clean, rng, width, dtype, shuffled):
    clean = rng.permutation(clean) if shuffled else clean
    points = read(folder, widened(clean, width, dtype))
    np.testing.assert_array_equal(points[:, :3], clean[:, :3])
    np.testing.assert_allclose(points[:, 3], clean[:, 3] * (width > 3), atol=1e-6)


@pytest.mark.parametrize("width", [3, 4])
def test_high_and_low_beams_in_turn_are_not_one_wide_point(folder, width):
    azimuth, rise = np.meshgrid(np.linspace(-3, 3, 840), [-0.3, 0.02, -0.2, 0.1], indexing="ij")
    rays = np.column_stack([np.cos(azimuth.flat), np.sin(azimuth.flat), rise.flat, rise.flat])
    points = rays * np.where(rise < 0, -1.8 / rise, 30).reshape(-1, 1)
    assert (
        len(read(folder, widened(np.column_stack([points[:, :3], rays[:, 3] ** 2]), width))) == 3360
    )


@pytest.mark.parametrize("filler", [np.nan, 0.0])
def test_rays_that_met_nothing_are_left_out(folder, clean, rng, filler):
    holed, lost = clean.copy(), rng.random(len(clean)) < 0.4
    holed[lost, :3] = filler
    np.testing.assert_array_equal(read(folder, widened(holed, 5))[:, :3], clean[~lost, :3])


def test_a_small_scan_takes_its_folders_layout_or_the_stated_one(folder, view, clean):
    few = widened(clean[::1120], 5)
    with pytest.raises(InputError, match="--scan-layout"):
        read(folder, few)
    np.testing.assert_allclose(read(folder, few, scan_layout="5xfloat32"), clean[::1120], atol=1e-6)
    write_frame(folder, "000001", view()[0], [])
    (folder / "velodyne/000001.bin").write_bytes(widened(clean, 5))
    np.testing.assert_allclose(read(folder, few), clean[::1120], atol=1e-6)


@pytest.mark.parametrize(
    "save",
    [
        lambda points: points.astype(">f4").tobytes(),
        lambda points: points.astype("<f2").tobytes(),
        lambda points: points.T.tobytes(),
        lambda points: points[:, [3, 0, 1, 2]].tobytes(),
        lambda points: (points * np.float32(1000)).tobytes(),
        lambda points: widened(points, 5)[:-4],
        lambda points: np.tile(points, 3)[:, :11].tobytes(),
        lambda points: np.random.default_rng(0).bytes(points.nbytes),
    ],
)
def test_what_shows_no_layout_is_refused_with_the_option(folder, clean, save):
    with pytest.raises(InputError, match=r"000000\.bin: .*--scan-layout"):
        read(folder, save(clean))


def test_a_stated_layout_may_be_any_but_not_a_wrong_one(folder, clean):
    wide = np.tile(clean, 3)[:, :11].tobytes()
    np.testing.assert_array_equal(read(folder, wide, scan_layout="11"), clean)
    with pytest.raises(InputError, match="are 5xfloat32, not 4xfloat32"):
        read(folder, widened(clean, 5), scan_layout="4xfloat32")
    with pytest.raises(InputError, match="is no layout"):
        read(folder, wide, scan_layout="2xfloat32")


def test_nuscenes_names_are_matched_and_the_layout_is_noted(folder, clean):
    read(folder, widened(clean, 5), "velodyne/000000.pcd.bin")
    (folder / "velodyne").rename(folder / "velodyne_reduced")
    data = KittiFolder(folder)
    assert (data.names, len(data.frame("000000").points)) == (("000000",), len(clean))
    assert data.notes == ["Scans were read as 5xfloat32. See --scan-layout."]


@pytest.mark.parametrize(
    "shape",
    [
        lambda points: points.astype(">f8"),
        lambda points: points.T,
        lambda points: points.reshape(64, -1, 4),
        lambda points: np.rec.fromarrays(points.T[::-1], names="intensity,z,y,x"),
    ],
)
def test_npy_files_are_read(folder, clean, shape):
    np.testing.assert_array_equal(read(folder, saved(shape(clean)), "velodyne/000000.npy"), clean)


@pytest.mark.parametrize(
    "content", [saved(np.array([{}])), saved(np.ones((9, 2))), saved(np.ones((9, 4)))[:-8], b""]
)
def test_an_npy_file_without_points_is_refused(folder, content):
    with pytest.raises(InputError, match=r"000000\.npy: .*(no scan|no array)"):
        read(folder, content, "velodyne/000000.npy")


def pcd(points, storage):
    """With fields out of order, of several types, and one of three values."""
    table = np.zeros(
        len(points),
        [("intensity", "u1"), ("z", "<f8"), ("n", "<i2", 3), ("x", "<f4"), ("y", "<f4")],
    )
    table["x"], table["y"], table["z"] = points.T[:3]
    table["intensity"] = np.round(points[:, 3] * 255)
    header = (
        "# .PCD v0.7\nVERSION 0.7\nFIELDS intensity z n x y\nSIZE 1 8 2 4 4\nTYPE U F I F F\n"
        f"COUNT 1 1 3 1 1\nWIDTH {len(points)}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\n"
        f"POINTS {len(points)}\nDATA {storage}\n"
    )
    body = table.tobytes()
    if storage == "ascii":
        body = "".join(f"{i} {z} 0 0 0 {x} {y}\n" for i, z, _, x, y in table.tolist()).encode()
    if storage == "binary_compressed":
        plain = b"".join(table[name].tobytes() for name in table.dtype.names)
        runs = (plain[at : at + 32] for at in range(0, len(plain), 32))
        body = compressed(b"".join(bytes([len(run) - 1]) + run for run in runs), len(plain))
    return header.encode() + body


def compressed(packed, size):
    return struct.pack("<II", len(packed), size) + packed


@pytest.mark.parametrize("name", [SCAN, "velodyne/000000.pcd"])
@pytest.mark.parametrize("storage", ["ascii", "binary", "binary_compressed"])
def test_pcd_files_are_read_by_their_fields_names(folder, clean, storage, name):
    points = clean[::41]
    points[5, :3] = np.nan
    expected = np.delete(points, 5, axis=0)
    np.testing.assert_allclose(read(folder, pcd(points, storage), name), expected, atol=1e-7)
    assert read(folder, pcd(points[:0], storage), name).shape == (0, 4)


def test_lzf_repeats_may_be_long_and_overlap(folder):
    one, two = struct.pack("<f", 1), struct.pack("<f", 2)
    # x: a number, and 12 bytes from 4 back. y: a number, then 4 from 8 back and 8 from 8 back.
    # z: 16 bytes from 32 back.
    packed = b"\3" + one + b"\xe0\3\3" + b"\3" + two + b"\x40\7" + b"\xc0\7" + b"\xe0\7\x1f"
    header = b"FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH 2\nHEIGHT 2\nDATA binary_compressed\n"
    points = read(folder, header + compressed(packed, 48), "velodyne/000000.pcd")
    assert points.tolist() == [[1, 2, 1, 0], [1, 1, 1, 0]] * 2


@pytest.mark.parametrize(
    ("storage", "damage", "cause"),
    [
        ("binary", lambda old: old[:-30], "gives 12 points, and the data hold 10"),
        ("binary", lambda old: old.replace(b"POINTS 12", b"POINTS 11"), "header is wrong"),
        ("binary", lambda old: old.replace(b" x y", b" u y"), "the field x is missing"),
        ("binary", lambda old: old.replace(b"SIZE 1 8", b"SIZE 1 3"), "TYPE"),
        ("binary", lambda old: old.replace(b"SIZE 1 8", b"SIZE 8"), "SIZE: this is not 5"),
        ("binary", lambda old: old.replace(b"DATA binary", b"DATA zip"), '"zip" is not known'),
        ("binary", lambda old: b"", "DATA is missing"),
        ("binary_compressed", lambda old: old[:-9], "cut off or damaged"),
        ("binary_compressed", lambda old: old[:-293] + compressed(b"", 2**31), "over the limit"),
        ("ascii", lambda old: old.replace(b" 0 0 0 ", b" 0 0 "), "a point has 6 numbers"),
        ("ascii", lambda old: old.replace(b"-1.", b"-1,"), "numbers with spaces between"),
    ],
)
def test_a_damaged_pcd_file_is_refused(folder, clean, refusal, storage, damage, cause):
    assert cause in refusal(read, folder, damage(pcd(clean[:12], storage)), "velodyne/000000.pcd")


def test_real_scans_tell_their_layout(folder, real_data):
    points = np.fromfile(real_data / "kitti/training" / SCAN, "<f4").reshape(-1, 4)
    for width, dtype in ((3, "<f4"), (5, "<f4"), (6, "<f4"), (4, "<f8")):
        again = read(folder, widened(points, width, dtype))
        np.testing.assert_array_equal(again[:, :3], points[:, :3])
