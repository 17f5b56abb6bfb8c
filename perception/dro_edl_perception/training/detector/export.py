"""From the trained network to the ONNX file that `OnnxDetector` runs."""

import copy
import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import onnx
import torch

from dro_edl_perception.detector.mirror import STRIDES
from dro_edl_perception.detector.onnx_detector import FORMAT_VERSION, KIND
from dro_edl_perception.model_file import metadata_entries
from dro_edl_perception.training.detector.network import CLASS_NAMES
from dro_edl_perception.training.detector.streamline import streamline

_OPSET = 18  # What the oldest ONNX Runtime that the package allows can read.


def export(network: Any, size: int, path: Path, provenance: Mapping[str, str]) -> None:
    """Write the network, for images whose longer side is scaled to `size` pixels.

    The input, the output and the plain metadata are those of Ultralytics' own export, which
    would also note the date and the paths of this machine.
    """
    model = _convert(network)
    properties = {
        "task": "detect",
        "names": str(CLASS_NAMES),
        "imgsz": str([size, size]),
        "stride": str(STRIDES[-1]),
        "license": "AGPL-3.0 (https://ultralytics.com/license)",
        **metadata_entries(KIND, {**provenance, "format_version": str(FORMAT_VERSION)}),
    }
    onnx.helper.set_model_props(model, properties)
    path.write_bytes(model.SerializeToString())


def _convert(network: Any) -> onnx.ModelProto:
    network = copy.deepcopy(network).to(memory_format=torch.contiguous_format).eval()
    network.fuse(verbose=False)
    streamline(network)
    head = network.model[-1]
    head.export, head.dynamic, head.format = True, True, "onnx"
    content: Any = io.BytesIO()
    # The tracing exporter, as in Ultralytics. Its remarks are about its own internals.
    with warnings.catch_warnings(action="ignore"), torch.no_grad():
        torch.onnx.export(
            network,
            (torch.zeros(1, 3, 2 * STRIDES[-1], 3 * STRIDES[-1]),),
            content,
            input_names=["images"],
            output_names=["output0"],
            dynamic_axes={"images": {2: "height", 3: "width"}, "output0": {2: "anchors"}},
            opset_version=_OPSET,
            dynamo=False,
        )
    return onnx.load_from_string(content.getvalue())
