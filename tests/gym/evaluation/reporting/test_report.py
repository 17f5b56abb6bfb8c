"""The tables, the figures and the page, and the same as DataFrames."""

import html
import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from markdown_it import MarkdownIt
from scipy import stats

from dro_edl_gym import InputError
from dro_edl_gym.cli import main
from dro_edl_gym.evaluation import (
    Episode,
    bench,
    load_runs,
    paired_comparison,
    summary_table,
    write_report,
)
from dro_edl_gym.evaluation.reporting import style
from dro_edl_gym.evaluation.reporting.comparison import compare
from dro_edl_gym.evaluation.reporting.page import replay_command
from dro_edl_gym.evaluation.reporting.plots import GAP_CVAR, trade_off
from dro_edl_gym.evaluation.reporting.sweeps import find_series
from dro_edl_gym.evaluation.reporting.tables import results_table
from dro_edl_gym.evaluation.storage.results import Origin, read_results

CRASH = {"outcome": "collision", "min_gap": 0.0}
HOSTILE = "[a](b) <u>é</u> | *b* _c_ `d` $x^$ 50% #1 & {{7*7}} \\input{x} ~ :car: 車 \x1b[2J\n--"
SHOWN = HOSTILE.replace("\x1b", r"\x1b").replace("\n", r"\n")


def table_of(folder):
    return results_table(compare(read_results([Path(folder)])))


def test_the_table_never_rounds_a_rare_collision_away(store):
    store("out", {"mine": [CRASH, *[{"tracking_cost": 12.3, "min_gap": 1}] * 999]}, episodes=1002)
    (row,) = table_of("out").sections["Env"]
    texts = [cell.text for cell in row.cells]
    assert texts == [
        "99.9 [99, 99.98]",
        "0.1 [0.02, 1]",
        "-",
        "1000",
        "12",
        "-",
        "1.00",
        "999",
        "-",
    ]
    assert row.remark == "2 not run"


def test_a_rate_is_of_the_driven_and_a_mean_says_how_many_it_rests_on(store):
    crash = CRASH | {"impact_speed": 4.0, "at_fault": 1, "pace": 0.5}
    driven = [{"min_gap": 2.0, "pace": 1.0, "at_fault": 0}, {"pace": 0.9, "at_fault": 0}, crash]
    refused = [{"outcome": "inapplicable", "pace": 0.0, "at_fault": 0}] * 99
    store("out", {"one": [driven[0], *refused], "three": [*driven, *refused[2:]]})
    table = table_of("out")
    names = [name for name, _ in table.headings]
    one, three = (dict(zip(names, row.cells, strict=True)) for row in table.sections["Env"])
    # Wilson's bound for 0 of 1 is 1.96² / (1 + 1.96²) = 79%.
    assert (one["Collision"].text, one["Success"].text) == ("0 [0, 79]", "1 [0.2, 5]")
    assert (three["Pace"][:2], three["Gap"][:2]) == (("0.80", ""), ("2.00", "n = 1"))

    row = summary_table(load_runs("out")).iloc[1]
    expected = {"collision": 1 / 3, "at_fault": 1 / 3, "impact_speed": 4, "n_driven": 3}
    expected |= {"pace_n": 3, "min_gap_n": 1, "impact_speed_n": 1, "coverage_n": 0}
    assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_the_table_says_what_held_the_cars_that_timed_out(store):
    held = [{"outcome": "timeout", "held_by": each} for each in ("shield", "no plan", "no plan")]
    store("out", {"mixed": held, "alike": [*held[1:], {}]})
    assert [row.remark for row in table_of("out").sections["Env"]] == [
        "3 timeout (2 no plan, 1 shield)",
        "2 timeout (no plan)",
    ]


def test_the_tables_take_lists_of_episodes():
    def driven(label, *outcomes):
        return [Episode(seed=n, outcome=each, label=label) for n, each in enumerate(outcomes)]

    ours, theirs = driven("a", *["success"] * 6), driven("b", *["collision"] * 6)
    for episodes, names in ((ours + theirs, "ab"), ({"x": ours, "y": theirs}, "xy")):
        table = summary_table(episodes)
        assert (table["controller"].tolist(), table["success"].tolist()) == (list(names), [1, 0])
        first = paired_comparison(episodes).iloc[0]
        assert (first["metric"], first["difference"]) == ("success", -1)
        assert first["p"] == pytest.approx(2 / 2**6)
    with pytest.raises(InputError, match="3 is no Episode"):
        summary_table([3])


def test_interventions_get_a_column_once_a_shield_has_acted(store):
    store("out", {"free": [{}, {}], "shielded": [{"interventions": 3}, {}]})
    table = table_of("out")
    assert table.headings[-1] == ("Interventions", "steps")
    assert [row.cells[-1].text for row in table.sections["Env"]] == ["0.0", "1.5"]


def test_the_summary_is_a_dataframe(store):
    group = [{"min_gap": n + 1.0, "tracking_cost": n, "coverage": n % 2} for n in range(18)]
    store("out", {"mine": [*group, CRASH, {"outcome": "timeout", "min_gap": 50}], "cvar": [CRASH]})
    mine, cvar = summary_table(load_runs("out")).to_dict("records")
    expected = {"episodes": 20, "success": 0.9, "gap_cvar": 0.5, "coverage": 0.5, "n_timeout": 1}
    assert {name: mine[name] for name in expected} == pytest.approx(expected)
    bounds = stats.ttest_1samp(range(18), 0).confidence_interval()
    assert (mine["tracking_cost_low"], mine["tracking_cost_high"]) == pytest.approx(bounds)
    assert (cvar["controller"], cvar["collision"]) == ("cvar", 1)
    assert pd.isna(cvar["tracking_cost"])


def test_differences_are_taken_seed_by_seed(store, rng):
    costs = rng.uniform(0, 1000, 20).round(3)
    extra = rng.normal(2, 1, 20).round(3)
    ours = [{"tracking_cost": cost} for cost in costs]
    theirs = [{"tracking_cost": cost} for cost in costs + extra]
    store("a", {"cvar": [*[CRASH] * 7, *theirs[7:]], "ppo": [{"outcome": "error"}, *ours[1:]]})
    store("b", {"mine.py:Mine": ours[1:]}, seed=1)
    episodes = load_runs("a", "b").sample(frac=1, random_state=0)
    found = paired_comparison(episodes).set_index(["controller", "metric"])

    assert set(found["reference"]) == {"mine.py:Mine"}
    columns = ["seeds", "difference", "p", "p_holm"]
    assert found.loc["cvar", "collision"][columns].tolist() == pytest.approx(
        [19, 6 / 19, 2 / 2**6, 4 / 2**6]
    )
    p = stats.ttest_rel((costs + extra)[7:], costs[7:]).pvalue
    assert found.loc["cvar", "tracking_cost"][columns].tolist() == pytest.approx(
        [13, extra[7:].mean(), p, 2 * p], rel=1e-4
    )
    assert found.loc["ppo", "tracking_cost"][columns].tolist() == [19, 0, 1, 1]

    against_ppo = paired_comparison(episodes, "ppo").set_index(["controller", "metric"])
    assert against_ppo.loc["cvar", "seeds"][["success", "collision"]].tolist() == [20, 19]
    with pytest.raises(InputError, match='Did you mean "cvar"'):
        paired_comparison(episodes, "cvr")
    with pytest.raises(InputError, match="one seed twice"):
        paired_comparison(pd.concat([episodes, episodes]))


def test_sweeps_are_found_by_their_names():
    names = ["a,eta=0.9", "b", "a,eta=0.5", "a,gp=false,eta=0.5", "a,gp=false,eta=0.7", "Mine (2)"]
    assert [(each.label, each.option, [*each.members]) for each in find_series(names)] == [
        ("a", "eta", ["a,eta=0.5", "a,eta=0.9"]),
        ("b", "", ["b"]),
        ("a,gp=false", "eta", ["a,gp=false,eta=0.5", "a,gp=false,eta=0.7"]),
        ("Mine (2)", "", ["Mine (2)"]),
    ]


def test_a_sweep_is_a_curve_of_safety_against_cost(store):
    points = {"a,eta=0.9": (30, 3), "a,eta=0.5": (10, 1), "b": (20, 5)}
    groups = {name: [{"tracking_cost": x, "min_gap": y}] for name, (x, y) in points.items()}
    store("out", groups | {"never arrives": [CRASH]})
    entries = compare(read_results([Path("out")]))["Env"]
    series = find_series([each.controller for each in entries])
    figure = trade_off(entries, series, style.line_styles(series), GAP_CVAR)
    (axes,) = figure.axes
    assert [line.get_xydata().tolist() for line in axes.lines] == [[[10, 1], [30, 3]], [[20, 5]]]
    assert {text.get_text(): text.xy for text in axes.texts} == {"0.5": (10, 1), "0.9": (30, 3)}
    assert [text.get_text() for text in figure.legends[0].texts] == ["a, by η", "b"]


@pytest.mark.filterwarnings("error::UserWarning")
def test_names_stay_text_in_every_format(store, page, rows, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("COLUMNS", "250")
    group = [{"min_gap": 1.0}, {"outcome": "error", "message": "<u>no</u>"}]
    store("out", {HOSTILE: group, "=1+1.py:A": group, "_a": group}, env=HOSTILE)
    assert main(["report", "out"]) == 0

    assert capsys.readouterr().out.count(SHOWN) == 3
    assert SHOWN in page().texts
    assert "u" not in page().tags
    assert [row["controller"] for row in rows()[::2]] == [HOSTILE, "'=1+1.py:A", "_a"]

    rendered = MarkdownIt().enable("table").render(Path("out/table.md").read_text("utf-8"))
    for tag in ("td", "h3"):
        first = re.search(f"<{tag}[^>]*>(.*)</{tag}>", rendered)[1]
        assert "<" not in first
        assert html.unescape(first) == SHOWN

    tex = Path("out/table.tex").read_text("utf-8")
    (line,) = (line for line in tex.splitlines() if line.startswith("{[}a]"))
    name, *cells = re.split(r"(?<!\\)&", line)
    assert (len(cells), cells[0].strip()) == (10, "50 [9, 91]")
    assert not set(re.sub(r"\\[#$%&_{}]|\\text[a-z]+\{\}", "", name)) & set("\\#$%&_^~<>|")

    figures = sorted(Path("out/figures").iterdir())
    assert [each.read_bytes()[:4] for each in figures] == [b"%PDF"] * 4
    assert write_report("out") == Path("out")  # It knows its own files again.


@pytest.mark.usefixtures("no_figures")
def test_a_report_of_several_runs_replaces_nothing_of_the_users(store, page):
    store("a", {"cvar": [{}, {}]})
    store("b", {"mine": [CRASH]})
    folder = write_report("a", "b")
    assert folder.parent == Path("runs")
    assert "Env, against mine" in page(folder).texts
    assert any("did not all meet the same seeds" in text for text in page(folder).texts)

    Path("table.tex").write_text("mine")
    with pytest.raises(InputError, match=r"table\.tex: dro-edl did not write this"):
        write_report("a", "b", out=".")
    assert Path("table.tex").read_text() == "mine"
    assert not Path("report.html").exists()


def shell_words(command):
    if not shutil.which("bash"):
        pytest.skip("needs bash")
    program = f"dro-edl() {{ printf '%s\\0' \"$@\"; }}; {command}"
    ran = subprocess.run(["bash", "-c", program], capture_output=True, check=True)
    return ran.stdout.decode().split("\0")[:-1]


@pytest.mark.parametrize("name", [HOSTILE, 'it\'s  $HOME; `a` *.py:A,b="c"', "-a.py:B"])
def test_a_shell_hands_on_the_names_as_typed(workplace, name):
    controller = [f"--controller={name}"] if name.startswith("-") else ["-c", name]
    words = shell_words(replay_command(Origin("Env", name, "embedded"), 7))
    assert words == ["run", "-e", "Env", *controller, "--seed", "7"]


@pytest.mark.usefixtures("no_figures")
def test_the_reports_command_replays_the_worst_episode(workplace, page, capsys):
    Path("my scene.toml").write_text(
        "time_limit = 2.5\nobstacles = [{along = 15, across = [3, 5]}]"
    )
    env = "DroEdl-Confident-v0,perception=oracle,scenario='my scene.toml'"
    episodes = bench(env, "custom.py:Wanderer", episodes=6, seed=3, workers=1, out="out")
    worst = episodes.sort_values(["min_gap", "seed"]).iloc[0]

    words = shell_words(page().commands[0])
    assert words[-1] == str(worst.seed)
    assert main([*words, "--every=100"]) == 0
    assert capsys.readouterr().out.startswith(
        f"{worst.outcome} after {worst.steps:.0f} steps, least gap {worst.min_gap:.2f} m, "
        f"cost {worst.tracking_cost:.0f}."
    )
