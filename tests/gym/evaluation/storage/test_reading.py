"""Run folders that were cut short, saved again by a spreadsheet, or written by another release."""

import csv
import json
import re
from pathlib import Path

import pandas as pd
import pytest

from dro_edl_gym import InputError
from dro_edl_gym.evaluation import Episode, load_runs
from dro_edl_gym.evaluation.storage.manifest import Manifest
from dro_edl_gym.evaluation.storage.run_folder import RunFolder

FILE = Path("out/episodes.csv")
NAME = "=é.py:Mine,gain=1.5"
FAILED = {"outcome": "error", "message": 'naïve, "it" said'}


@pytest.fixture
def original(store):
    group = [{"tracking_cost": 1234.5, "min_gap": 0.25 + n, "coverage": 0.5} for n in range(3)]
    store("out", {"cvar": group, NAME: [*group[:2], FAILED]})
    return load_runs("out")


def resumed(retry_errors=False):
    return RunFolder(Path("out"), Manifest.read(Path("out/run.json")), 1, retry_errors)


def save_again(change=lambda table: table, encoding="utf-8", **dialect):
    with FILE.open(newline="", encoding="utf-8") as file:
        table = change(list(csv.reader(file)))
    with FILE.open("w", newline="", encoding=encoding) as file:
        csv.writer(file, **dialect).writerows(table)


def each_cell(pattern, replacement):
    return lambda table: [[re.sub(pattern, replacement, cell) for cell in row] for row in table]


def test_the_values_are_those_written(original):
    assert original["controller"].tolist() == ["cvar"] * 3 + [NAME] * 3
    assert original["min_gap"].tolist()[:4] == [0.25, 1.25, 2.25, 0.25]
    assert original.iloc[-1][["run", "seed", "message"]].tolist() == ["out", 2, FAILED["message"]]


@pytest.mark.parametrize(
    "way",
    [
        {"encoding": "utf-8-sig", "lineterminator": "\n", "quoting": csv.QUOTE_ALL},
        {"encoding": "utf-16", "delimiter": "\t"},
        {"encoding": "cp1252", "delimiter": ";", "change": each_cell(r"^(\d+)\.", r"\1,")},
        {"change": lambda table: [row[::-1] for row in [table[0], *table[:0:-1]]]},
        {"change": lambda table: [["My results"], [], *table, [""] * 19, ["Sum", "", 6, "", 3]]},
        {"change": lambda table: [[name.title() for name in table[0]], *table[1:], table[1]]},
        {"change": each_cell(r"^(\d)$", r"\1.00")},
        {"change": each_cell(r"^0\.5$", "50%")},
        {"change": each_cell(r"^1234\.5$", "1,234.50")},
        {"change": each_cell("^'=é", "=Ã©")},
        {"change": each_cell("^'=é", "'=e\u0301")},
    ],
)
def test_a_file_that_was_saved_again_loads_and_resumes(original, way):
    written = FILE.read_bytes()
    save_again(**way)
    saved = FILE.read_bytes()
    assert saved != written
    pd.testing.assert_frame_equal(load_runs("out"), original)
    assert resumed().finished == 6
    assert FILE.read_bytes() == written
    if not saved.startswith(written[:50]):
        assert Path("out/episodes-as-saved-1.csv").read_bytes() == saved


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (each_cell(r"^1\.25$", "Jan-25"), 'line 3: min_gap: "Jan-25" is not a number.*date'),
        (each_cell(r"^1234\.5$", "1.234.567"), "line 2: tracking_cost:.*grouped"),
        (each_cell(r"^1\.25$", "1250001"), "line 3: min_gap:.*decimal point"),
        (each_cell(r"^2\.25$", "2,25"), 'line 4: min_gap: "2,25" has ","'),
        (each_cell("^2$", "4.29E+09"), "line 4: seed:.*rounded"),
        (each_cell(r"^0\.5$", "5"), "line 2: coverage:.*decimal point"),
        (each_cell("^'=.*", "#NAME?"), "line 5: controller:.*formula"),
        (each_cell("^success$", "Erfolg"), 'line 2: outcome: "Erfolg" is none of success'),
        (each_cell("^min_gap$", "Abstand"), 'the column "min_gap" is missing'),
        (each_cell("^jerk$", "steps"), 'the column "steps" is there twice'),
        (lambda table: table[1:], "no line names the columns"),
        (lambda table: [*table[:2], table[2][:5], *table[3:]], "line 3: 5 cells stand under 31"),
        (lambda t: [*t, [*t[1][:3], "timeout", *t[1][4:]]], "line 8: seed 0 of cvar has another"),
    ],
)
def test_otherwise_the_message_says_what_changed(original, change, message):
    save_again(change)
    saved = FILE.read_bytes()
    for attempt in (lambda: load_runs("out"), resumed):
        with pytest.raises(InputError, match=rf"^out.episodes\.csv[:,] {message}"):
            attempt()
    assert FILE.read_bytes() == saved


def test_a_file_cut_anywhere_keeps_exactly_its_whole_rows(original):
    whole = FILE.read_bytes()
    last = whole.rindex(b"\r\n", 0, -2) + 2
    for size in range(last, len(whole) - 1):
        FILE.write_bytes(whole[:size] + b"\0" * (size % 3))
        assert list(resumed().missing(("Env", NAME))) == [2]
        assert FILE.read_bytes() == whole[:last]
    FILE.write_bytes(whole[:20])
    assert resumed().finished == 0
    assert not list(Path("out").glob("*saved*"))


def test_a_whole_last_row_needs_no_line_break(original):
    save_again(lambda table: table[:-1])
    FILE.write_bytes(FILE.read_bytes().rstrip())
    assert len(load_runs("out")) == 5


def test_a_renamed_controller_loads_but_does_not_resume(original):
    save_again(each_cell("^cvar$", "Baseline"))
    assert set(load_runs("out")["controller"]) == {"Baseline", NAME}
    with pytest.raises(InputError, match="Baseline in Env is no part of this run"):
        resumed()


def test_format_1_keeps_a_users_column_that_now_has_one_of_our_names(original):
    save_again(
        lambda table: [[*row[:18], "wide" if n else "Margin"] for n, row in enumerate(table)]
    )
    with pytest.raises(InputError, match='margin: "wide" is not a number'):
        load_runs("out")
    manifest = Path("out/run.json")
    manifest.write_text(manifest.read_text().replace('version": 2', 'version": 1'))
    episodes = load_runs("out")
    assert episodes["own_margin"].tolist() == ["wide"] * 6
    assert episodes[["margin", "pace", "at_fault", "severity"]].isna().all(axis=None)
    assert episodes["min_gap"].equals(original["min_gap"])


def test_a_case_and_the_metrics_of_format_2_come_back_as_written(store):
    fields = {"pace": 1.25, "impact_speed": 3.5, "at_fault": 1, "margin": 0.75, "missed": 0.125}
    fields |= {"false_rows": 2.5, "forecast_coverage": 0.25, "held_by": "blocked road"}
    case = {"family": "=cut-in", "condition": "fog", "severity": 2}
    store("out", {"cvar": [fields | case, FAILED | case]})
    driven, failed = load_runs("out").to_dict("records")
    assert driven.items() >= (fields | case).items() and failed.items() >= case.items()
    save_again(each_cell("^(fog|blocked road)$", " \\1\xa0"))
    assert load_runs("out").iloc[0][["condition", "held_by"]].tolist() == ["fog", "blocked road"]
    save_again(lambda table: [[*row[:12], row[table[0].index("pace")]] for row in table])
    assert load_runs("out")["pace"][0] == 1.25


def test_columns_and_keys_may_be_added_and_later_columns_absent(original):
    save_again(lambda table: [[*row[:12], n or "mine"] for n, row in enumerate(table)])
    manifest = json.loads(Path("out/run.json").read_text())
    manifest["later"], manifest["settings"]["later"] = [1], 2
    Path("out/run.json").write_text(json.dumps(manifest))

    folder = resumed(retry_errors=True)
    folder.append(("Env", NAME), Episode(seed=2, outcome="timeout", jerk=7), None, "")
    folder.finish()
    episodes = load_runs("out")
    assert episodes["mine"].fillna(0).tolist() == [1, 2, 3, 4, 5, 0]
    assert episodes["jerk"].fillna(0).tolist() == [0, 0, 0, 0, 0, 7]
    assert json.loads(Path("out/run.json").read_text())["later"] == [1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:40], "not valid JSON"),
        (lambda text: "[]", "its content"),
        (lambda text: text.replace('version": 2', 'version": 3'), "format 3 is newer.*Upgrade"),
        (lambda text: text.replace('"seed": 0', '"seed": "x"'), "settings.seed"),
        (lambda text: text.replace('"episodes": 3', '"episodes": 0'), "0 is out of range"),
    ],
)
def test_a_broken_manifest_is_named(original, change, message):
    manifest = Path("out/run.json")
    manifest.write_text(change(manifest.read_text()))
    with pytest.raises(InputError, match=rf"^out.run\.json: .*{message}"):
        load_runs("out")
    manifest.unlink()
    pd.testing.assert_frame_equal(load_runs("out"), original)


def test_folders_join_by_seed_unless_a_name_means_two_things(store):
    store("a", {"mine": [{}, FAILED]}, controller_hashes={"mine": "1"})
    store("b", {"mine": [{}, {}]}, seed=1, controller_hashes={"mine": "1"})
    store("c", {"mine": [{}]}, controller_hashes={"mine": "2"})
    joined = load_runs("a", "b", "a/episodes.csv")
    assert joined[["run", "seed"]].to_numpy().tolist() == [["a", 0], ["b", 1], ["b", 2]]
    assert load_runs("a", "b", "c")["controller"].tolist() == ["mine (a)"] * 3 + ["mine (c)"]
