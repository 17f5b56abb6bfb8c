import tomllib
from importlib.resources import files

import numpy as np

from dro_edl_gym.cli import main
from dro_edl_gym.dataset import varied_scene
from dro_edl_gym.dataset.conditions import SEVERITIES, under_drawn_conditions
from dro_edl_gym.world.conditions import CLEAR
from dro_edl_perception.kitti import KittiFolder


def test_the_draws_span_the_stress_suites_severities_and_clear_weather(rng):
    scene = varied_scene(rng)
    drawn = [under_drawn_conditions(scene, rng).conditions for _ in range(3000)]
    text = (files("dro_edl_gym") / "scenarios" / "stress.toml").read_text(encoding="utf-8")
    suite = tomllib.loads(text)["severities"]
    assert set(suite) - set(SEVERITIES) == {"clear", "latency", "frames_lost", "pose_noise"}
    for name in SEVERITIES:
        values = {getattr(each, name) for each in drawn} - {getattr(CLEAR, name)}
        assert min(values) < min(suite[name]) < max(suite[name]) < max(values)
    assert 0.2 < np.mean([each == CLEAR for each in drawn]) < 0.3


def test_the_flag_changes_what_is_sensed_and_not_the_scenes(tmp_path):
    for name, flags in (("clear", []), ("bad", ["--conditions"])):
        assert main(["dataset", "--frames", "5", *flags, "--out", str(tmp_path / name)]) == 0
    clear, bad = KittiFolder(tmp_path / "clear"), KittiFolder(tmp_path / "bad")
    boxes = [[[one.box for one in data.labels(n)] for n in data.names] for data in (clear, bad)]
    assert boxes[0] == boxes[1]
    assert any(len(clear.frame(n).points) != len(bad.frame(n).points) for n in clear.names)
    assert " --conditions " in (tmp_path / "bad" / "command.txt").read_text()
