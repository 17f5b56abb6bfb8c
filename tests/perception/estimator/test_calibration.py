import pickle
from dataclasses import replace

import numpy as np
import onnx
import pytest

from dro_edl_perception import EvidentialEstimator
from dro_edl_perception.estimator.calibration import Scales
from dro_edl_perception.model_file import with_metadata


@pytest.fixture(scope="module")
def bundled():
    return EvidentialEstimator()


def test_scales_stretch_the_region_of_their_own_path_and_nothing_else(bundled, view, tmp_path):
    path = tmp_path / "scaled.onnx"
    path.write_bytes(Scales(2.5, 0.5).stored_with(bundled.model, {}))
    scaled = pickle.loads(pickle.dumps(EvidentialEstimator(path)))
    frame, label = view()
    for seen, factor in ((frame, 2.5), (replace(frame, points=frame.points[:0]), 0.5)):
        [before], [after] = (each.estimate(seen, [label.detection]) for each in (bundled, scaled))
        old, new = before.belief.region(0.7), after.belief.region(0.7)
        assert new.mu_half_width == pytest.approx(factor * old.mu_half_width)
        assert new.sigma_max == pytest.approx(factor * old.sigma_max)
        assert replace(after, beta=before.beta).row() == before.row()
        assert after.shape_std == before.shape_std


def test_the_onnx_package_finds_the_same_network_and_the_new_metadata(bundled):
    entries = {"empty": "", "größe": "η" * 20_000}
    original = onnx.load(bundled.path)
    written = onnx.load_from_string(with_metadata(bundled.path.read_bytes(), entries))
    onnx.checker.check_model(written)
    onnx.helper.set_model_props(original, entries)
    assert written == original


def test_what_is_no_whole_protobuf_is_not_rewritten(bundled):
    content = bundled.path.read_bytes()
    for broken in (content[:-1], content[:1], content + b"\x0b", bytes(np.full(20, 255, "u1"))):
        with pytest.raises(ValueError):
            with_metadata(broken, {})


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("format_version", "2", "2 is newer than 1, which this release reads. Upgrade"),
        ("format_version", "0", "is 0, not 1"),
        ("format_version", None, "is missing"),
        ("sparse_scale", None, "is missing"),
        ("scale", "1,5", "'1,5' is no finite number"),
        ("scale", "nan", "no finite number"),
        ("scale", "-2", "not between"),
        ("sparse_scale", "1e300", "not between"),
    ],
)
def test_a_bad_calibration_is_refused_by_name(bundled, tmp_path, refusal, key, value, cause):
    model = onnx.load_from_string(Scales(2.0, 2.0).stored_with(bundled.model, {}))
    entries = {each.key: each.value for each in model.metadata_props}
    entries[f"dro_edl.calibration.{key}"] = value
    onnx.helper.set_model_props(model, {name: text for name, text in entries.items() if text})
    onnx.save(model, tmp_path / "bad.onnx")
    line = refusal(EvidentialEstimator, tmp_path / "bad.onnx")
    assert f"bad.onnx: calibration.{key}" in line
    assert cause in line
