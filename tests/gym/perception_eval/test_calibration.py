import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import dro_edl_perception
from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_gym.perception_eval.calibration import calibrate
from dro_edl_gym.perception_eval.scores import Score
from dro_edl_perception import OBSTACLE_COLUMNS, Estimate, EvidentialEstimator
from dro_edl_perception.model_file import with_metadata

CALIBRATE = "calibrate data --detector labels"
BELIEF = Estimate.from_row([20, 0, 0, 0, 2, 1, 0, 6, 3, 0.5, 4, 2, 0.01])
SPARSE = replace(BELIEF, beta=(90.0, 2.0), sparse=True)


def scales(path):
    fitted = EvidentialEstimator(path).scales
    return pytest.approx((fitted.scale, fitted.sparse_scale), abs=0.01)


@pytest.mark.parametrize("frames", [9, 40])
def test_the_guarantee_holds_over_many_calibration_sets(rng, margin, frames):
    """A frame's objects share their fate, and crowded frames are the easy ones.

    In margins, an error is exp(Z) times 3 for a lone object, 1 in a crowd and 0.1 if sparse.
    """
    sets, spreads = 400, {1: 3.0, 6: 1.0}
    h = {estimate.sparse: margin(estimate) for estimate in (BELIEF, SPARSE)}

    def covered(scale):
        return np.mean([stats.norm.cdf(np.log(scale / spread)) for spread in spreads.values()], 0)

    fitted, pooled = [], []
    for _ in range(sets):
        scores, needs = [], []
        for frame, size in enumerate(rng.choice(list(spreads), frames)):
            need, axis = spreads[size] * rng.lognormal(), np.eye(2)[frame % 2]
            scores += [Score(str(frame), None, BELIEF, need * axis * h[False])] * size
            scores += [Score(str(frame), None, SPARSE, 0.1 * rng.lognormal() * axis * h[True])]
            needs += [need] * size
        result = calibrate(scores, DrEdlCvar(), Path()).scales
        fitted.append((result.scale, result.sparse_scale))
        pooled.append(np.quantile(needs, min(0.9 * (1 + 1 / len(needs)), 1), method="higher"))
    scale, sparse_scale = np.transpose(fitted)
    for shares in (covered(scale), stats.norm.cdf(np.log(sparse_scale / 0.1))):
        slack = 3 * stats.sem(shares)
        assert 0.9 - slack <= shares.mean() <= 0.9 + 1 / (frames + 1) + slack
    # Taking the objects as independent would fall short here.
    assert covered(np.array(pooled)).mean() < 0.88


def test_the_scale_is_the_conformal_rank_of_the_objects_that_count(write, off, run):
    needs = np.arange(1, 20) / 4
    write(*([off(need, -0.1) if need % 1 else off(0.1, -need)] for need in needs))
    others = off(50, kind="van"), off(50, occlusion=2), off(50, truncation=0.5), off(0, box=None)
    write(others, [])
    filters = "--classes CAR --max-occlusion 1 --max-truncation 0.15"
    printed = run(f"{CALIBRATE} --out new.onnx {filters}")
    assert scales("new.onnx") == (needs[17], 1)
    assert "19 objects in 19 frames" in printed
    assert "1 without a 3D box, 3 not selected" in printed
    assert "stay as built, with no guarantee" in printed
    assert " 94.7 [" in run(
        f"perceive data --detector labels --model new.onnx --out objects.csv {filters}"
    )


def test_sparse_objects_have_a_scale_of_their_own(write, off, run, car):
    empty = replace(car[0], points=car[0].points[:0])
    write(*[[off(3)]] * 4)
    write(*[[off(0.4, seen=empty)]] * 4, seen=empty)
    assert "narrows" in run(f"{CALIBRATE} --out new.onnx --eta 0.8")
    # At a lower η the margin is smaller, so the same errors need more.
    fitted = EvidentialEstimator("new.onnx").scales
    assert 3.02 < fitted.scale < 6
    assert 0.41 < fitted.sparse_scale < 0.8


def test_calibrating_again_starts_from_the_network_itself(write, off, run, estimator):
    write(*[[off(2)]] * 9)
    run(f"{CALIBRATE} --out first.onnx")
    write([off(5)])
    assert "earlier scale of 2" in run(f"{CALIBRATE} --model first.onnx --out second.onnx")
    assert scales("second.onnx") == (5, 1)
    run(f"{CALIBRATE} --model first.onnx --out first.onnx --overwrite")
    assert scales("first.onnx") == (5, 1)
    metadata = EvidentialEstimator("second.onnx").model.metadata
    assert estimator.model.metadata.items() < metadata.items()
    assert metadata["calibration.command"] == (
        "dro-edl calibrate data --detector labels --model first.onnx --eta 0.9 --epsilon 0.9 "
        "--out second.onnx"
    )


def test_the_core_install_calibrates_and_the_environment_uses_the_result(write, off):
    write(*[[off(3)]] * 9)
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['onnx', 'torch', 'google.protobuf']))\n"
        "from dro_edl_gym.cli import main\n"
        f"sys.exit(main('{CALIBRATE} --out new.onnx'.split()))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    before, after = (
        gym.make("DroEdl-Confident-v0", perception=model, detector="labels").reset(seed=0)[0]
        for model in ("evidential", "new.onnx")
    )
    factors = [9 if name.startswith("beta") else 1 for name in OBSTACLE_COLUMNS]
    assert after["obstacles"][0] == pytest.approx(before["obstacles"][0] * factors, rel=0.01)


def test_too_few_frames_are_refused_however_many_objects_they_hold(write, off, refused):
    write(*[[off(1)] * 3] * 8, [], [off(1, box=None)])
    line = refused(f"{CALIBRATE} --out new.onnx")
    assert line.startswith("data: --eta 0.9 needs at least 9 frames")
    assert "there are 8" in line
    assert "at least 99 frames" in refused(f"{CALIBRATE} --out new.onnx --eta 0.99")


def test_labels_in_another_unit_are_refused(write, off, refused):
    write([off(1e5)])
    assert "Check the labels' units" in refused(f"{CALIBRATE} --out new.onnx --eta 0.5")


def test_the_training_scenes_are_not_taken_as_held_out(write, off, run, refused, estimator):
    command = "dro-edl dataset --classes car --frames {} --seed {} --out {}"
    entries = {**estimator.model.properties, "dro_edl.dataset_command": command.format(90, 1, "a")}
    Path("own.onnx").write_bytes(with_metadata(estimator.path.read_bytes(), entries))
    write([off(1)])
    Path("data/command.txt").write_text(command.format(5, 1, "data"))
    assert "not held out" in refused(f"{CALIBRATE} --model own.onnx --out new.onnx --eta 0.5")
    Path("data/command.txt").write_text(command.format(5, 11, "data"))
    run(f"{CALIBRATE} --model own.onnx --out new.onnx --eta 0.5")


def test_no_model_is_replaced_unasked_and_a_bundled_one_never(write, off, refused, monkeypatch):
    write([off(1)])
    mine = Path("package/weights/estimator.onnx")
    mine.parent.mkdir(parents=True)
    mine.write_text("mine")
    assert "exists already" in refused(f"{CALIBRATE} --eta 0.5 --out {mine}")
    monkeypatch.setattr(dro_edl_perception, "__file__", str(Path("package/__init__.py").resolve()))
    assert "bundled models" in refused(f"{CALIBRATE} --eta 0.5 --out {mine} --overwrite")
    assert mine.read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--eta 1", "--eta"),
        ("--eta nan", "--eta"),
        ("--epsilon 0.1", "--epsilon"),
        ("--classes cars", 'data: --classes: "cars" is not a known class here. Did you mean "car"'),
        ("--eta 0.5 --max-range 20", "there are 0"),
        ("--model data/calib/000000.txt", "no ONNX model"),
    ],
)
def test_bad_options_give_one_line(write, off, refused, options, cause):
    write([off(0.1)])
    assert cause in refused(f"{CALIBRATE} --out new.onnx {options}")


def test_a_folder_without_labels_is_refused(write, refused):
    write([])
    shutil.rmtree("data/label_2")
    assert "000000.txt: no such file" in refused(f"{CALIBRATE} --out new.onnx")
