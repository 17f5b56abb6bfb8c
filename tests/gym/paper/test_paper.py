import csv
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import PIL.Image
import pytest

from dro_edl_controllers import MPCS
from dro_edl_gym.cli import main
from dro_edl_gym.paper import experiments, figure
from dro_edl_gym.paper.experiments import EXPERIMENTS
from dro_edl_gym.paper.tables import section
from dro_edl_gym.plugins.spec import Spec
from dro_edl_gym.scenarios.loading import load_scenario
from dro_edl_gym.world.kinds import COMMON_KINDS
from dro_edl_perception import InputError


def scenes(env, count):
    scenario = load_scenario(Spec.parse(env).options["scenario"])
    return [scenario.draw(np.random.default_rng(seed)) for seed in range(count)]


def test_the_height_sweep_is_uncertain_with_only_the_lidar_moved(tmp_path):
    file = gym.spec("DroEdl-Uncertain-v0").kwargs["scenario"]
    uncertain = load_scenario(file).draw(np.random.default_rng(0))
    envs = EXPERIMENTS["heights"].environments(tmp_path / "it's, a folder")
    for label, env in envs.items():
        [scene] = scenes(env, 1)
        assert scene.lidar == replace(uncertain.lidar, height=float(label.removesuffix(" m")))
        assert (scene.actors, scene.appearance_seed) == (
            uncertain.actors,
            uncertain.appearance_seed,
        )
        assert np.array_equal(scene.route.points, uncertain.route.points)
    assert {"0.8 m", "3.0 m"} <= set(envs)


def test_the_other_sweep_has_every_kind_at_all_headings_and_heights(tmp_path):
    envs = EXPERIMENTS["kinds"].environments(tmp_path)
    for kind, env in zip(COMMON_KINDS, envs.values(), strict=True):
        drawn = scenes(env, 60)
        assert {scene.actors[0].kind for scene in drawn} == {kind}
        assert np.ptp([scene.actors[0].footprint.heading for scene in drawn]) > 5.5
        assert np.ptp([scene.lidar.height for scene in drawn]) > 1.9


def test_an_edited_scene_is_neither_replaced_nor_passed_off_as_the_sweeps(tmp_path):
    (tmp_path / "van.toml").write_text("# mine")
    with pytest.raises(InputError, match=r"van\.toml: this is not the sweep's scene"):
        EXPERIMENTS["kinds"].environments(tmp_path)
    assert (tmp_path / "van.toml").read_text() == "# mine"


def test_a_sweeps_cell_has_the_rates_and_the_gap_of_the_successes():
    outcomes = {name: ["success"] * 4 for name in MPCS}
    outcomes["cvar"] = ["success", "success", "collision", "error"]
    outcomes["moment-edl"] = ["inapplicable"] * 4
    rows = pd.DataFrame(
        {"env": "e", "controller": name, "seed": seed, "outcome": outcome, "min_gap": 3.0 - seed}
        for name, each in outcomes.items()
        for seed, outcome in enumerate(each)
    )
    rest = ["tracking_cost", "min_distance", "coverage", "act_ms_median", "min_ttc", "jerk"]
    rows[[*rest, "route_completion", "circle_violation", "interventions"]] = np.nan
    text = section(EXPERIMENTS["heights"], {"1 m": "e"}, rows)
    assert "| 1 m | 100, 0, 1.50 | 50, 33, 2.50 | 100, 0, 1.50 | - | 100, 0, 1.50 |" in text
    assert "ended in an error: 1." in text


def test_the_command_sets_the_runs_figures_beside_the_papers(tmp_path, monkeypatch, capsys):
    for module in (experiments, figure):
        monkeypatch.setattr(module, "MPCS", ["dro-edl-mpc"])
    options = ["--episodes", "1", "--workers", "1", "--seed", "3", "--out", str(tmp_path)]
    assert main(["paper", "figure", "table", *options]) == 0

    printed = capsys.readouterr().out
    assert (tmp_path / "table" / "paper.md").read_text("utf-8") in printed
    with (tmp_path / "table" / "episodes.csv").open() as file:
        *_, last = csv.DictReader(file)
    line = next(line for line in printed.split("\n") if "Uncertain | `dro-edl-mpc`" in line)
    assert f"| {float(last['min_distance']):.2f} | {float(last['min_gap']):.2f} |" in line
    assert line.endswith("| 95, 2, 8.01 |")
    colours = np.asarray(PIL.Image.open(tmp_path / "figure-3.png").convert("RGB"))
    for half in np.array_split(colours[:-60], 2):  # Each has obstacles, above the key.
        assert (half == (0x2C, 0xA0, 0x2C)).all(axis=-1).sum() > 50


def test_an_unknown_part_is_refused_before_anything_is_run(tmp_path, capsys):
    assert main(["paper", "figure", "hieghts", "--out", str(tmp_path / "out")]) == 1
    assert 'Did you mean "heights"' in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
