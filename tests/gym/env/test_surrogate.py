"""The surrogate: against the sensors that it stands for, its file, and its fit."""

import copy
import json
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from dro_edl_gym import InputError, Observation
from dro_edl_gym.backends.embedded import EmbeddedBackend
from dro_edl_gym.cli import main
from dro_edl_gym.evaluation import bench, load_runs
from dro_edl_gym.surrogate.model import BUNDLED

STRESS = "DroEdl-Stress-v0"
ROAD = (
    "[road]\nroute = [[0, 0], [150, 0]]\nleft = 5.4\nright = 1.9\nkerbs = true\n[ego]\nspeed = 10\n"
)
CAR = "[[obstacles]]\nalong = 45\nacross = 3.5\nlength = 4.4\nwidth = 1.8\nheight = 1.5\n"


@pytest.fixture
def scene(tmp_path):
    def write(text):
        (tmp_path / "scene.toml").write_text(ROAD + text)
        return tmp_path / "scene.toml"

    return write


def drive(scenario, steps, count=200, perception="surrogate", **keywords):
    """Straight on. Each key has axes for the step and the environment."""
    keywords |= {"scenario": scenario, "perception": perception}
    mode = {"vectorization_mode": "sync", "sensors": False} if perception == "robust" else {}
    envs = gym.make_vec(
        STRESS, count, **{"vectorization_mode": "vector_entry_point"} | mode, **keywords
    )
    seen = [envs.reset(seed=0)[0], *(envs.step(np.zeros((count, 2)))[0] for _ in range(steps))]
    return {key: np.array([each[key] for each in seen]) for key in seen[0]}


def nearest(run, place):
    """For each step and environment, the row nearest to `place`; NaN if none is within 2.5 m."""
    apart = np.hypot(*np.moveaxis(run["obstacles"][..., :2] - place, -1, 0))
    apart[run["obstacle_mask"] == 0] = np.inf
    rows = np.take_along_axis(run["obstacles"], apart.argmin(-1)[..., None, None], 2)[:, :, 0]
    return np.where(apart.min(-1)[..., None] < 2.5, rows, np.nan)


def stds(rows):
    lam, alpha, beta = np.moveaxis(rows[..., 7:10], -1, 0)
    return np.sqrt(beta / (alpha - 1) * (lam + 1) / lam)


def test_it_renders_nothing_and_a_copy_goes_on_alike(monkeypatch):
    monkeypatch.setattr(EmbeddedBackend, "sense", None)
    env = gym.make(STRESS, perception="surrogate", sensors=False)
    env.reset(seed=3)
    twin = copy.deepcopy(env)
    for _ in range(20):
        obs, other = (each.step((0, 0))[0] for each in (env, twin))
        assert all(np.array_equal(obs[key], other[key]) for key in obs)
    assert Observation(obs).obstacles
    assert list(env.unwrapped.model_hashes()) == ["surrogate"]


@pytest.mark.parametrize("conditions", [{}, {"fog": 40}], ids=["clear", "fog"])
def test_its_beliefs_and_its_range_are_about_those_of_the_sensors(scene, conditions):
    drawn = drive(scene(CAR), 30, **conditions)
    real = drive(scene(CAR), 30, 3, "robust", **conditions)
    ours, theirs = (np.nanmedian(stds(nearest(each, (45, 3.5)))[24:]) for each in (drawn, real))
    assert 0.5 < ours / theirs < 2
    ours, theirs = (np.median(each["visible_range"][..., 174:180]) for each in (drawn, real))
    assert ours == pytest.approx(theirs, rel=0.25)


def test_errors_last_and_are_large_where_the_belief_is_wide(scene):
    rows = nearest(drive(scene(CAR), 20, 600), (45, 3.5))
    before, after = rows[18, :, 0] - 45, rows[20, :, 0] - 45
    seen = np.isfinite(before + after)
    assert np.corrcoef(before[seen], after[seen])[0, 1] > 0.5
    errors = np.abs(after - np.nanmedian(after))[seen][stds(rows[20, seen]).argsort()]
    assert errors[-100:].mean() > 1.3 * errors[:100].mean()


def test_misses_come_in_runs(scene):
    missed = np.isnan(nearest(drive(scene(CAR), 20, 600, fog=40), (45, 3.5))[::2, :, 0])
    assert 0.05 < missed.mean() < 0.95
    assert missed[1:][missed[:-1]].mean() > 5 * missed[1:][~missed[:-1]].mean()


def test_what_is_hidden_is_not_reported_and_casts_a_shadow(scene):
    truck = '[[obstacles]]\nkind = "truck"\nalong = 25\nacross = 3.3\nlength = 8\nwidth = 2.4\n'
    person = '[[obstacles]]\nkind = "pedestrian"\nalong = 34\nacross = 4.6\n'
    open_view, hidden = (drive(scene(text), 6) for text in (person, truck + person))
    assert np.isfinite(nearest(open_view, (34, 4.6))[-1]).mean() > 0.8
    assert np.isfinite(nearest(hidden, (34, 4.6))[-1]).mean() < 0.03
    assert hidden["visible_range"][0, :, 189].max() == pytest.approx(21.3, abs=0.1)


def test_frames_are_late_and_lost_as_the_sensors_are(scene):
    faults = {"latency": 0.3, "frames_lost": 0.5}
    drawn, real = (drive(scene(""), 24, 1, name, **faults) for name in ("surrogate", "robust"))
    assert drawn["visible_age"] == pytest.approx(real["visible_age"], abs=1e-6)
    assert drawn["visible_age"].max() > 0.5


def test_an_empty_road_has_false_rows(scene):
    assert 0 < drive(scene(""), 60)["obstacle_mask"].sum(-1).mean() < 0.6


def test_a_file_reads_the_same_as_an_editor_saves_it(scene, tmp_path):
    text = json.dumps(json.loads(BUNDLED.read_text()), indent=1).replace("\n", "\r\n")
    (tmp_path / "Mine.JSON").write_bytes(text.encode("utf-16"))
    ours, theirs = (drive(scene(CAR), 4, 2, each) for each in (tmp_path / "Mine.JSON", "surrogate"))
    assert np.array_equal(ours["obstacles"], theirs["obstacles"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "policy"}, "this is no surrogate"),
        ({"format_version": 2}, "format 2 is newer"),
        ({"format_version": None}, "format_version is missing"),
        ({"view_noise": [[1.0]]}, "view_noise is missing or damaged"),
        ({"modes_inputs": "x"}, "modes_inputs is missing or damaged"),
        ({"false_rows": [[float("nan")] * 33]}, "false_rows is missing or damaged"),
        (BUNDLED.read_text()[:5000], "not valid JSON"),
        (" " * 5_000_001, "limit"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_damaged_file_is_refused_by_name(tmp_path, change, message):
    stored = json.loads(BUNDLED.read_text())
    (tmp_path / "bad.json").write_text(
        change if isinstance(change, str) else json.dumps(stored | change)
    )
    with pytest.raises(InputError, match=f"bad.json: .*{message}"):
        gym.make(STRESS, perception=tmp_path / "bad.json")


def test_results_say_that_a_file_of_any_name_is_a_surrogate(scene, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.json").write_bytes(BUNDLED.read_bytes())
    start = f"DroEdl-Traffic-v0,scenario={scene('').name},perception="
    envs = [start + each for each in ("mine.json", "surrogate", "oracle")]
    bench(envs, "ppo", episodes=1, out="run", workers=1)
    assert load_runs("run")["env"].tolist() == [f"{envs[0]} (surrogate)", *envs[1:]]
    assert "mine.json (surrogate)" in Path("run/report.html").read_text("utf-8")


def test_a_fit_finds_the_bias_that_was_put_into_the_runs(scene, tmp_path):
    pytest.importorskip("torch").set_num_threads(1)
    from dro_edl_gym.surrogate import fit, inputs, model, runs, samples
    from dro_edl_gym.world.beliefs import belief_table

    env = gym.make(STRESS, scenario=scene(CAR), perception="surrogate", sensors=False)
    obs, _ = env.reset(seed=0)
    for _ in range(20):
        obs, *_ = env.step((0, 0))
    belief = min(Observation(obs).obstacles.values(), key=lambda e: abs(e.x - 45))
    belief = replace(belief, heading=0, axis_angle=0, half_length=2.2, half_width=0.9, y=3.5)
    rng, recorded = np.random.default_rng(0), []
    for _ in range(8):
        shifts = 0.6 + 0.2 * rng.standard_normal(15)
        updates = [
            runs.Update(
                inputs.Viewpoint(0.2 * k, 2.0 * k, 0.0, 0.0, 10.0, 2.0 * k, 0.2 * (k > 0)),
                [1],
                belief_table([replace(belief, x=45 + shift)]),
                np.full((1, 2), 0.1),
                np.full(360, 33.0),
            )
            for k, shift in enumerate(shifts)
        ]
        recorded.append(runs.RecordedRun(env.unwrapped.scene, updates))
    model.write_surrogate(tmp_path / "fit.json", fit.fit(samples.samples_of(recorded), 0), {})
    run = drive(scene(CAR), 20, perception=tmp_path / "fit.json")
    errors = nearest(run, (45, 3.5))[::2, :, 0] - 45
    assert np.isfinite(errors).mean() > 0.97
    assert (np.nanmean(errors), np.nanstd(errors)) == pytest.approx((0.6, 0.2), abs=0.07)
    assert np.median(run["visible_range"][::2, :, 170]) == pytest.approx(33, rel=0.05)


def test_the_command_fits_one_to_a_stack_and_refuses_what_it_cannot_imitate(
    scene, tmp_path, monkeypatch, capsys
):
    pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    scenario = scene(CAR * 1 + CAR.replace("45", "25") + CAR.replace("45", "35"))
    scenario.write_text("time_limit = 2.5\n" + scenario.read_text())
    env = f"--env={STRESS},scenario=scene.toml,detector=labels"
    command = ["train", "surrogate", "--episodes=2", "--workers=1", "--out=own.json"]
    assert main([*command, f"{env},perception=oracle"]) != 0
    assert "nothing to imitate" in " ".join(capsys.readouterr().err.split())
    assert main([*command, env]) == 0
    assert json.loads(Path("own.json").read_text())["command"].startswith("dro-edl train surrogate")
    assert np.isfinite(nearest(drive(scenario, 8, 20, "own.json"), (25, 3.5))[-1]).mean() > 0.8
