"""What a user stored with a release opens whole."""

import json
import math
import pickle
from importlib.metadata import version
from pathlib import Path

import gymnasium as gym
import pytest
import release_readings as read
from gymnasium.envs.registration import EnvSpec
from release_readings import differences, dro_edl, table

from dro_edl_gym.cli import main
from dro_edl_gym.evaluation import write_report
from dro_edl_perception import OBSTACLE_COLUMNS, Estimate, EvidentialEstimator

pytestmark = pytest.mark.usefixtures("release", "stored")
NETWORK_TOLERANCE = 1e-4
SHAPE_COLUMNS = ("half_length_std", "half_width_std", "heading_std")
MOTION_COLUMNS = ("sideways_speed", "velocity_std_1", "velocity_std_2")


def files(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def test_run_folder_gives_the_same_rows_and_statistics(expected):
    assert differences(read.run_folder("run"), expected("run")["gives"], 1e-7) == []


def test_report_is_rebuilt_in_place_with_every_trace_and_message():
    lines, before = read.drawn_lines("run/report.html"), files("run")
    results = {"run.json", "episodes.csv", "traces.jsonl", "errors.log", ".lock"}
    for file, content in before.items():
        if file.name not in results:
            file.write_bytes(content + b"stale")
    write_report("run")
    assert lines and lines <= read.drawn_lines("run/report.html")
    page = Path("run/report.html").read_text("utf-8")
    assert "(faulty.py, line 10)" in page and "=α is too small" in page
    after = files("run")
    assert all(after[file] == before[file] for file in before if file.name in results)
    assert not after[Path("run/table.tex")].endswith(b"stale")


def test_run_resumes_under_its_own_version_and_is_left_untouched_by_others(expected, capsys):
    record, rows = json.loads(Path("run/run.json").read_bytes()), table("run/episodes.csv")
    Path("run/run.json").write_text(json.dumps(record | {"complete": False}))
    *kept, _ = Path("run/episodes.csv").read_bytes().splitlines(keepends=True)
    Path("run/episodes.csv").write_bytes(b"".join(kept))
    before, made_with = files("run"), record["versions"]["dro-edl-gym"]
    code = main(expected("run")["command"].split())
    if version("dro-edl-gym") == made_with:
        assert code == 0
        assert differences(table("run/episodes.csv"), rows) == []
    else:
        assert code == 1
        assert made_with in capsys.readouterr().err
        assert files("run") == before


def test_recording_gives_the_same_frames_labels_times_and_poses(expected):
    assert differences(read.recording("drive"), expected("recording")) == []


def belief(row):
    groups = OBSTACLE_COLUMNS, SHAPE_COLUMNS, MOTION_COLUMNS
    return Estimate.from_row(*([float(row[name]) for name in group] for group in groups))


def test_tracks_file_reads_back_as_estimates():
    for row in table("tracks.csv"):
        each = belief(row)
        now = {name: getattr(each, name) for name in (*OBSTACLE_COLUMNS[:7], "sideways_speed")}
        now |= zip(SHAPE_COLUMNS, each.shape_std, strict=True)
        now |= zip(MOTION_COLUMNS[1:], each.velocity_std, strict=True)
        for name, pair in {"lambda": each.lam, "alpha": each.alpha, "beta": each.beta}.items():
            now[f"{name}_1"], now[f"{name}_2"] = pair
        names = row.keys() - {"frame", "time", "track", "format_version"}
        assert now == {name: float(row[name]) for name in names}


def test_tracking_a_recording_writes_the_same_columns_with_the_same_meaning(expected):
    dro_edl(f"{expected('tracks')['command']} --out today.csv")
    now, then = table("today.csv"), table("tracks.csv")
    assert then[0].keys() <= now[0].keys()
    assert {row["format_version"] for row in now} == {then[0]["format_version"]}
    times = {row["frame"]: float(row["time"]) for row in then}
    assert all(float(row["time"]) == times[row["frame"]] for row in now)
    # The tracker may get better, so this is loose enough to tell only frames and units apart.
    near = [belief(row) for row in then if row["frame"] == max(times) and float(row["x"]) < 30]
    assert len(near) == 2
    for old in near:
        same = [row for row in now if math.dist(belief(row).row()[:2], (old.x, old.y)) < 1]
        assert len({int(row["track"]) for row in same}) == 1
        assert same[-1]["frame"] == max(times)
        new = belief(same[-1])
        assert abs(new.velocity - old.velocity) < 2
        assert abs(math.remainder(new.heading - old.heading, math.pi)) < 0.3
        assert math.dist(new.row()[4:6], old.row()[4:6]) < 0.7


def test_calibrated_model_keeps_its_metadata_scales_and_estimates(expected):
    now = read.model(EvidentialEstimator("trained/calibrated.onnx"))
    assert differences(now, expected("model"), NETWORK_TOLERANCE) == []


def test_pickled_estimator_works_without_its_file(expected):
    Path("trained/calibrated.onnx").unlink()
    now = read.model(pickle.loads(Path("trained/estimator.pickle").read_bytes()))
    assert differences(now, expected("model"), NETWORK_TOLERANCE) == []


def test_pickled_values_keep_their_types_fields_and_methods(expected):
    kept = pickle.loads(Path("values.pickle").read_bytes())
    assert differences(read.values(kept), expected("values"), 1e-6) == []
    for name in expected("names"):
        if (kind := name.partition(":")[2]) in kept:
            assert isinstance(kept[kind], read.find(name)), name


def test_saved_spec_makes_the_same_wrapped_environment(expected):
    # A spec names its id's scenario file by the path at which the package is installed.
    spec = EnvSpec.from_json(Path("spec.json").read_text().replace("SITE", read.SITE))
    with gym.make(spec) as env:
        now, then = read.wrapped_start(env), expected("spec")
    assert differences(now, then, 1e-6) == []


@pytest.mark.each("policies")
def test_saved_policy_takes_the_same_actions(release, key, then):
    if key.endswith(".zip"):
        pytest.importorskip("stable_baselines3")
    assert differences(read.policy_actions(f"trained/{key}"), then, NETWORK_TOLERANCE) == []
