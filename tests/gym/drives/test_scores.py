"""The labels as objects, and the scores of beliefs whose faults are known."""

import pytest

from dro_edl_gym.drives.driver import Driver
from dro_edl_gym.drives.report import label_table, summary_lines
from dro_edl_gym.drives.scores import TrackScores
from dro_edl_gym.drives.shut import is_shut
from dro_edl_gym.drives.truth import DriveTruth, read_truth
from dro_edl_perception.kitti import KittiSequence


def lead(time):
    return 15 + 10 * time + 0j


def parked(time):
    return 45 - 4j


def scored(sequence, beliefs):
    scores = TrackScores(Driver(sequence.times, sequence.poses, 3.5), DriveTruth(sequence))
    for index, name in enumerate(sequence.names):
        scores.add(index, beliefs(index, sequence.times[index]), sequence.folder.frame(name))
    return scores


def test_labels_without_ids_are_linked_through_a_near_pass_and_a_gap(record):
    def oncoming(time):
        return None if 0.75 < time < 1.05 else 70 - 20 * time + 2.5j

    def late(time):
        return 50 + 6j if time > 1.75 else None

    objects = DriveTruth(record(lead, parked, oncoming, late)).objects
    assert [len(each.times) for each in objects] == [20, 20, 17, 2]
    assert [each.velocity(1.2) for each in objects[:3]] == pytest.approx([10, 0, -20], abs=0.05)
    assert [(each.parked, each.known(9)) for each in objects] == [(0, 0), (1, 1), (0, 0), (0, 0)]


def test_a_car_that_waits_and_then_leaves_is_not_parked(record):
    (waiting,) = DriveTruth(record(lambda time: 40 + 3 * max(time - 1.4, 0) + 0j)).objects
    assert not waiting.parked


def test_the_truth_scores_perfectly(record, box):
    scores = scored(
        record(lead, parked),
        lambda _, time: {0: box(lead(time).real, 0, 0.02, speed=10), 1: box(45, -4, 0.02)},
    )
    (road, everything), _ = label_table(scores).sections
    assert road[:5] == ("On the road", "20", "100.0", "100.0", "0.00")
    assert everything[:4] == ("All", "40", "100.0", "100.0")
    assert (scores.shut, scores.false_rows, scores.switches, scores.parked_moving) == (0, 0, 0, 0)


def test_each_fault_shows_in_its_own_measure(record, box):
    def beliefs(index, time):
        rows = {10: box(45, -4, 0.02, speed=1.5 * (index < 5))}
        if index >= 4:  # The lead is found late, 0.7 m off and too fast, and renumbered twice.
            rows[index // 8] = box(lead(time).real + 0.7, 0, 0.1, speed=10.6)
        if index < 2:  # on the road, on the ego, beside the road, and out of view behind
            rows |= {20: box(8, 0), 21: box(0, 0), 22: box(20, 9, half_length=11), 23: box(-9, 0)}
        return rows

    scores = scored(record(lead, parked), beliefs)
    (road, _), bands = label_table(scores).sections
    assert road[1:5] == ("20", "80.0", "0.0", "0.70")
    assert [band[1] for band in bands] == ["0", "20", "4", "10", "6"]
    assert [line.partition(": ")[2].split(". ")[0] for line in summary_lines(scores)] == [
        "2 of 20 frames (10.0%)",
        "22.0 m.",
        "0 of 20 frames (0.0%).",
        "0.20 a frame.",
        "car 0.60 m/s in 16 rows.",
        "5 of 20 rows (25.0%).",
        "2.",
    ]


def test_a_row_where_nothing_was_labelled_is_not_false(record, box):
    sequence = record(parked, frames=1)
    with (sequence.folder.path / "label_2/000000.txt").open("a") as file:
        file.write("DontCare -1 -1 -10 28 10 36 20 -1 -1 -1 -1000 -1000 -1000 -10\n")
    assert scored(sequence, lambda *_: {0: box(30, 0)}).false_rows == 0
    assert scored(sequence, lambda *_: {0: box(10, 2)}).false_rows == 1


def test_unreadable_labels_cost_only_the_scores(record):
    sequence = record(parked, frames=2)
    (sequence.folder.path / "label_2/000001.txt").write_text("Car 1 2")
    truth, (note,) = read_truth(sequence)
    assert truth is None
    assert "000001.txt" in note


def test_the_labels_of_a_real_drive_never_shut_its_path(real_data, tmp_path):
    """The scans and images are packed, and neither is needed."""
    source, drive = real_data / "drives/raw", "2011_09_26/2011_09_26_drive_0005_sync"
    for file in (*source.rglob("*.txt"), *source.rglob("*.xml")):
        (copy := tmp_path / file.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(file.read_bytes())
    (scans := tmp_path / drive / "velodyne_points/data").mkdir(parents=True, exist_ok=True)
    for frame in range(154):
        (scans / f"{frame:010d}.bin").touch()
    sequence = KittiSequence(tmp_path / drive)
    truth, driver = DriveTruth(sequence), Driver(sequence.times, sequence.poses, 3.5)
    assert [each.kind for each in truth.objects if len(each.times) == 154] == ["van", "cyclist"]
    assert sum(each.parked for each in truth.objects) == 10
    for time, objects in zip(sequence.times, truth.frames.values(), strict=True):
        assert not is_shut(driver, time, [each.belief(time) for each in objects])
