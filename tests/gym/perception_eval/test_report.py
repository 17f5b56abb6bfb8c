import csv
import re
import warnings
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import PIL.Image
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats

from dro_edl_gym.perception_eval.matching import match
from dro_edl_perception import Detection
from dro_edl_perception.kitti import Label

PERCEIVE = "perceive data --detector labels --out objects.csv"
SKY = Detection(300, 0, 330, 20)


def rows(printed):
    cells = (re.split(r"\s{2,}", line.strip()) for line in printed.splitlines())
    return {name: rest for name, *rest in cells if rest}


def written():
    with Path("objects.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def figures(monkeypatch):
    """The figures that get saved, by their file's name."""
    saved, save = {}, Figure.savefig

    def keep(figure, path, **options):
        saved[path.name] = figure
        save(figure, path, **options)

    monkeypatch.setattr(Figure, "savefig", keep)
    return saved


def test_the_table_gives_error_coverage_and_margin(write, off, run, car, estimator, margin):
    write(
        [off(0.9, 0.9), off(-0.9, 0.9), off(0.9, -0.9, occlusion=1), off(1.1, 0)],
        [off(0, 1.1, kind="van", occlusion=-1), off(0, box=None, kind="tram")],
    )
    printed = run(PERCEIVE)
    table = rows(printed)
    h = np.linalg.norm(margin(*estimator.estimate(car[0], [car[1].detection])))
    low, high = stats.binomtest(3, 4).proportion_ci(method="wilson")
    count, error, _, covered, length = table["car"]
    assert (count, covered) == ("4", f"75.0 [{100 * low:.1f}, {100 * high:.1f}]")
    assert (float(error), float(length)) == pytest.approx((0.9 * h, h), abs=0.006)
    shares = {name: (row[0], row[3].split()[0]) for name, row in table.items() if "[" in row[-2]}
    assert shares == {
        "All": ("5", "60.0"),
        "car": ("4", "75.0"),
        "van": ("1", "0.0"),
        "20-40 m": ("5", "60.0"),
        "0: visible": ("3", "66.7"),
        "1: partly hidden": ("1", "100.0"),
        "3: unknown": ("1", "0.0"),
    }
    assert "weighing the same, 37.5%" in printed
    assert "1 without a 3D box" in printed


def test_filters_change_the_scores_and_not_the_csv(write, off, run):
    far = off(0)
    write([off(0), replace(far, box=far.box._replace(x=70.0)), off(0, box=None)])
    assert rows(run(PERCEIVE))["over 60 m"][0] == "1"
    everything = written()
    assert rows(run(f"{PERCEIVE} --overwrite --max-range 50"))["All"][0] == "1"
    assert "nothing is scored" in run(f"{PERCEIVE} --overwrite --max-range 5")
    assert written() == everything
    assert [row["label_index"] for row in everything] == ["0", "1", "2"]


def test_a_detector_is_charged_with_its_misses_and_false_boxes(write, off, run, car, monkeypatch):
    boxes = [SKY, car[1].detection, car[1].detection]
    detector = SimpleNamespace(detect=lambda frame: boxes)
    monkeypatch.setattr(
        "dro_edl_gym.env.perception_models.load_detector", lambda *_, **__: detector
    )
    hidden = off(0, kind="van", detection=Detection(500, 90, 520, 110))
    write([hidden, off(0.5)], [off(0, box=None, detection=SKY)], [])
    Path("data/label_2/000002.txt").unlink()
    printed = run("perceive data --detector mine.onnx --out objects.csv")
    table = rows(printed)
    assert (table["car"][:2], table["van"]) == (["1", "0"], ["0", "1", *"----"])
    assert "False positives: 4 in 2 labelled frames" in printed
    assert len(written()) == 9
    Path("data/label_2/000002.txt").touch()
    printed = run("calibrate data --detector mine.onnx --eta 0.5 --out new.onnx")
    assert "missed by the detector, which no margin covers: 1." in printed


def test_a_box_finds_the_one_label_that_it_overlaps_most():
    def strip(left, right):
        return Detection(left, 0, right, 10)

    spans = [(0, 10), (2, 12), (50, 60)]
    labels = [
        Label(index=index, kind="car", detection=strip(*span), box=None)
        for index, span in enumerate(spans)
    ]
    found = match([strip(1.5, 11.5), strip(2, 12), strip(2, 13), strip(54, 64)], labels)
    assert found == [labels[0], labels[1], None, None]
    assert match([], labels) == []
    assert match([SKY], []) == [None]


def test_the_pictures_show_the_margin_and_the_coverage(
    write, off, run, figures, car, estimator, margin
):
    write([off(0.97, -0.97)], [off(1.03), off(0), off(0)], [])
    run(f"{PERCEIVE} --pictures pictures --picture-frames 1")
    assert sorted(figures) == ["frame-000000.png", "reliability.png"]
    assert all(PIL.Image.open(f"pictures/{name}").width > 800 for name in figures)

    curve = dict(figures["reliability.png"].axes[0].lines[1].get_xydata())
    assert (curve[0.05], curve[0.9], curve[0.99]) == (50, 75, 100)
    # The close-up has y across and x up, and the true centre is near a corner of ±h.
    truth, _, box = (
        each.get_xy()[:4, ::-1] for each in figures["frame-000000.png"].axes[2].patches
    )
    [estimate] = estimator.estimate(car[0], [car[1].detection])
    assert box.mean(axis=0) == pytest.approx((estimate.x, estimate.y))
    gap = np.linalg.norm(box - truth.mean(axis=0), axis=1).min()
    assert gap == pytest.approx(0.03 * np.linalg.norm(margin(estimate)), abs=0.001)


def test_class_names_stay_text(write, off, run, figures):
    names = ["[/bold]x", "a\x1b[2j", r"_$\nosuch{$", "车car", "w" * 500]
    write([off(0, kind=name) for name in names] + [off(0, kind=names[2])] * 9)
    with warnings.catch_warnings(action="error", category=UserWarning):
        printed = run(f"{PERCEIVE} --pictures pictures")
    assert {names[0], r"a\x1b[2j", names[2], names[3], "w" * 21 + "..."} < set(rows(printed))
    texts = {
        name: "\n".join(text.get_text() for text in figure.findobj(Text))
        for name, figure in figures.items()
    }
    assert names[2] in texts["reliability.png"]
    assert all(name in texts["frame-000000.png"] for name in (names[2], r"a\x1b", r"\u8f66car"))


def test_frames_with_nothing_to_score_are_drawn_too(write, off, run, car):
    outside = off(0, box=None, detection=Detection(-90, -50, -60, -20))
    write([], [outside], seen=replace(car[0], points=np.full((3, 4), np.nan, "f4")))
    assert "nothing is scored" in run(f"{PERCEIVE} --pictures pictures")
    assert len(list(Path("pictures").iterdir())) == 2


def test_pictures_replace_nothing_unasked(write, off, run, refused):
    write([off(0)])
    mine = Path("pictures/reliability.png")
    mine.parent.mkdir()
    mine.write_text("mine")
    assert "pictures: this is not empty" in refused(f"{PERCEIVE} --pictures pictures")
    assert "no folder" in refused(f"{PERCEIVE} --pictures {mine}/more --overwrite")
    assert mine.read_text() == "mine"
    run(f"{PERCEIVE} --pictures pictures --picture-frames 0 --overwrite")
    assert mine.read_bytes().startswith(b"\x89PNG")
