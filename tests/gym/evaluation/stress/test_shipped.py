"""Packing the shipped rows, and comparing a run with them."""

import json
import shlex
import shutil
from contextlib import chdir
from pathlib import Path

import pandas as pd
import pytest
import stress_reference

from dro_edl_gym import InputError
from dro_edl_gym.cli import main
from dro_edl_gym.evaluation import bench, load_runs
from dro_edl_gym.evaluation.runner import run
from dro_edl_gym.evaluation.storage.results import read_results
from dro_edl_gym.evaluation.stress import shipped, stamps, tables
from dro_edl_gym.evaluation.stress.plots import severity_curve
from dro_edl_gym.evaluation.stress.standings import find_standings

ENV = "DroEdl-Stress-v0,scenario=tiny.toml,perception=oracle"
MINE = "custom.py:Straight"
SWEEP = ["fixed-margin,margin=0.1", "fixed-margin,margin=1"]
pytestmark = pytest.mark.usefixtures("no_suite_figures")


def pack(*arguments):
    stress_reference.present_env.cache_clear()
    return stress_reference.main([*arguments, "--workers=1", "--sample=1", "--out=rows"])


def stress(line):
    assert main(["stress", "--workers=1", "--seed=0", *shlex.split(line)]) == 0


def standings(folder="mine"):
    (found,) = find_standings(read_results([Path(folder)]))
    return found


def edit_stamps(edit):
    index = json.loads(Path("rows/stamps.json").read_text())
    edit(next(each for each in index["entries"] if each["controller"] == "ppo"))
    Path("rows/stamps.json").write_text(json.dumps(index))


@pytest.fixture(scope="module")
def measured(tmp_path_factory, tiny_text):
    """ppo on all six seeds and a sweep on four, both packed; and a user's full run."""
    folder = tmp_path_factory.mktemp("measured")
    shutil.copy(Path(__file__).parents[1] / "custom.py", folder)
    with chdir(folder), pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "write_page", lambda *_: None)
        patch.setattr(shipped, "FOLDER", folder / "rows")
        Path("tiny.toml").write_text(tiny_text)
        bench(ENV, "ppo", episodes=6, out="ppo", workers=1)
        bench(ENV, SWEEP, episodes=4, out="sweep", workers=1)
        assert pack("ppo", "sweep") == 0
        stress(f"-e {ENV} -c {MINE} --full --out mine")
    return folder


@pytest.fixture(autouse=True)
def _copied(tiny, measured):
    shutil.copytree(measured, ".", dirs_exist_ok=True)


def test_the_shipped_rows_are_the_measured_ones():
    rows = pd.concat([each.episodes for each in shipped.read_shipped()], ignore_index=True)
    expected = load_runs("ppo", "sweep")
    pd.testing.assert_frame_equal(rows[shipped.STORED], expected[shipped.STORED], atol=5e-4)


def test_the_report_says_whose_rows_are_shipped_and_does_not_drive_them(page, rows):
    assert {row["controller"] for row in rows("mine")} == {MINE}
    (ranking,) = tables.ranking_table([standings()]).sections.values()
    assert {row.controller: row.cells[-1].text for row in ranking} == {
        MINE: "driven",
        "ppo": "shipped",
    }
    assert "ppo (shipped)" in page("mine").texts


def test_controllers_are_compared_on_the_seeds_that_they_share():
    found = standings()
    assert [(len(c.seeds), len(c.entries)) for c in found.cohorts] == [(6, 2), (4, 4)]
    for cohort in found.cohorts:
        assert all(e.episodes["seed"].tolist() == sorted(cohort.seeds) for e in cohort.entries)
    ((title, rows),) = tables.sweeps_table([found]).sections.items()
    assert title.endswith("4 seeds (0 to 3)")
    assert [row.controller for row in rows] == [MINE, *SWEEP]
    assert rows[0].cells[0].text == "50 [15, 85]"  # 2 of 4, not 3 of 6
    paired = tables.against_reference([found]).sections.values()
    counts = [[row.cells[0].detail[-5:] for row in section] for section in paired]
    assert counts == [["n = 6"], ["n = 4", "n = 4"]]


def test_a_run_that_shares_some_seeds_or_none():
    stress(f"-e {ENV} -c {MINE} --seed 4 --out later")
    found = standings("later")
    members = [(sorted(c.seeds), {e.controller for e in c.entries}) for c in found.rankings]
    assert members == [([4, 5, 6], {MINE}), ([4, 5], {MINE, "ppo"})]
    (left_out,) = found.left_out
    assert left_out.text.endswith(f"{SWEEP[1]} are left out: they have none of this run's seeds.")


def test_each_condition_starts_from_the_clear_episodes():
    rows = pd.DataFrame(
        [
            *[("clear", 0, "success")] * 2,
            *[("fog", 1, "collision"), ("fog", 1, "success"), ("fog", 1, "error")],
            ("rain", 1, "timeout"),
        ],
        columns=["condition", "severity", "outcome"],
    )
    assert severity_curve(rows, "fog", "collision")[:, :3].tolist() == [[0, 2, 0], [1, 2, 50]]
    assert severity_curve(rows, "rain", "success")[:, :3].tolist() == [[0, 2, 100], [1, 1, 0]]
    assert severity_curve(rows, None, "success")[:, :3].tolist() == [[0, 2, 100], [1, 4, 25]]


@pytest.mark.parametrize(
    ("part", "key", "value", "reason"),
    [
        ("env_stamp", "backend", "carla", "the carla backend"),
        ("env_stamp", "suite", "0", "another suite file"),
        ("env_stamp", "keywords", {"fog": "50"}, "another value of by_threat, faces, fog"),
        ("env_stamp", "models", {"estimator": "0"}, "other models"),
        ("env_stamp", "source", "0", "other code in the simulator"),
        ("controller_stamp", "source", "0", "other code in the controller"),
        ("controller_stamp", "options", "0", "other options"),
        ("controller_stamp", "weights", "0", "other weights"),
    ],
)
def test_stale_rows_are_left_out_with_the_reason(part, key, value, reason):
    edit_stamps(lambda entry: entry[part].update({key: value}))
    found = standings()
    assert set(found.episodes["controller"]) == {MINE, *SWEEP}
    (left_out,) = found.left_out
    assert left_out.text.startswith(
        f"The shipped rows of ppo are left out: they were measured with {reason}"
    )


def test_rows_are_left_out_if_the_code_has_changed_since_the_run_or_is_unknown(monkeypatch):
    assert "only dro-edl stress records" in standings("sweep").left_out[0].text
    monkeypatch.setattr(shipped, "present_source", lambda: "edited")
    assert standings().shipped == {}


def test_the_command_for_rows_that_are_left_out_drives_them(page, capsys):
    stress(f"-e {ENV},latency=0.2 -c {MINE} --seed 1 --out late")
    command = page("late").commands[0]
    assert command in capsys.readouterr().out
    stress(f"{command.removeprefix('dro-edl stress')} --out rest")
    (found,) = find_standings(read_results([Path("late"), Path("rest")]))
    (cohort,) = found.cohorts
    assert {entry.controller for entry in cohort.entries} == {MINE, "ppo"}
    assert found.shipped == {}


def test_a_suite_is_known_by_its_content(tiny_text):
    Path("same.toml").write_text(f'description = "Mine"  # mine\n{tiny_text}', newline="\r\n")
    Path("other.toml").write_text(tiny_text.replace("100", "101"))
    was = shipped.read_shipped()[0].provenance
    for name, stale in (("same", []), ("other", ["another suite file"])):
        env = f"{ENV.replace('tiny', name)},lidar_net=true"
        assert was.staleness(stamps.EnvStamp.present(env)) == stale


def test_a_refactoring_is_stamped_anew_and_keeps_the_rows():
    packed = Path("rows/episodes.csv.gz").read_bytes()
    edit_stamps(lambda entry: entry["controller_stamp"].update(source="earlier"))
    assert "ppo" not in standings().shipped
    assert pack() == 0
    assert set(standings().shipped) == {"ppo", *SWEEP}
    assert Path("rows/episodes.csv.gz").read_bytes() == packed


def test_rows_that_the_code_no_longer_gives_are_refused(capsys):
    rows = pd.read_csv("ppo/episodes.csv")
    rows.assign(pace=rows["pace"] + 0.01).to_csv("ppo/episodes.csv", index=False)
    before = Path("rows/stamps.json").read_bytes()
    assert pack("ppo") == 1
    assert "ppo, seed 0: pace was" in capsys.readouterr().err
    assert Path("rows/stamps.json").read_bytes() == before


def test_rows_of_another_suite_or_a_users_controller_are_refused(tiny_text, capsys):
    assert pack("mine") == 1
    assert "only built-in controllers" in capsys.readouterr().err
    Path("was.toml").write_text(tiny_text)
    Path("tiny.toml").write_text(tiny_text.replace("100", "101"))
    for arguments in ([], ["ppo"], ["ppo", "--suite-was=was.toml"]):
        assert pack(*arguments) == 1
        assert "another suite file" in capsys.readouterr().err
    Path("tiny.toml").write_text(f"# A comment\n{tiny_text}")
    assert pack("ppo", "--suite-was=was.toml", f"--drop={SWEEP[0]}") == 0
    assert [each.provenance.controller for each in shipped.read_shipped()] == ["ppo", SWEEP[1]]


def test_the_sample_has_every_family_and_level():
    picked = [row for _, row in stress_reference.sample(shipped.read_shipped(), 1)]
    assert len(picked) == 3
    assert {row.family for row in picked} == {"blocked", "open"}
    assert {row.severity for row in picked} == {0, 1, 2}


def test_damaged_rows_are_refused():
    Path("rows/episodes.csv.gz").write_bytes(b"")
    with pytest.raises(InputError, match="the shipped rows are damaged"):
        shipped.read_shipped()


@pytest.mark.parametrize(("stale", "seeds"), [(False, range(8)), (True, range(5, 8))])
def test_more_seeds_join_the_current_rows_and_replace_stale_ones(stale, seeds):
    if stale:
        edit_stamps(lambda entry: entry["controller_stamp"].update(source="earlier"))
    bench(ENV, "ppo", seed=5, episodes=3, out="more", workers=1)
    assert pack("more") == 0
    assert shipped.read_shipped()[0].episodes["seed"].tolist() == list(seeds)


def shift_paces(folder):
    """As if the rows were from a processor that rounds differently."""
    entries = shipped.read_shipped(Path(folder))
    moved = [
        e._replace(episodes=e.episodes.assign(pace=e.episodes["pace"] + 0.01)) for e in entries
    ]
    shipped.write_shipped(moved, Path(folder))


def test_more_seeds_join_rows_from_another_processor():
    shift_paces("rows")
    bench(ENV, "ppo", seed=6, episodes=3, out="more", workers=1)
    assert pack("more") == 0
    assert len(shipped.read_shipped()[0].episodes) == 9


def test_on_another_processor_a_refactoring_is_checked_against_a_record(monkeypatch, capsys):
    shift_paces("rows")
    packed = Path("rows/episodes.csv.gz").read_bytes()
    assert pack("--record=rows") == 1
    assert pack("--record=before") == 0
    shutil.copytree("before", "otherwise")
    shift_paces("otherwise")
    for module in (stamps, shipped):
        monkeypatch.setattr(module, "present_source", lambda: "refactored")
    for argument, cause in (
        ("--record=late", "its rows are not of this code"),
        ("--against=late", "it has no record of the code"),
        ("--against=otherwise", "pace was"),
        ("--sample=1", "pace was"),
    ):
        assert pack(argument) == 1
        assert cause in capsys.readouterr().err
    assert pack("--against=before") == 0
    assert {e.provenance.env_stamp.source for e in shipped.read_shipped()} == {"refactored"}
    assert Path("rows/episodes.csv.gz").read_bytes() == packed
