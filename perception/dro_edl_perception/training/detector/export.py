"""Exports the trained network as the ONNX file that `OnnxDetector` runs, rearranged for speed."""

import copy
import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import onnx
import torch
from torch import Tensor, nn
from torch.nn import functional
from ultralytics.nn.modules import C2f

from dro_edl_perception.detector.mirror import STRIDES
from dro_edl_perception.detector.onnx_detector import FORMAT_VERSION, KIND
from dro_edl_perception.model_file import metadata_entries
from dro_edl_perception.training.detector.network import CLASS_NAMES

_OPSET = 18  # What the oldest ONNX Runtime that the package allows can read.
_LARGEST_LOGIT = 60.0  # Its exponential is well within float32.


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
    _optimise_for_onnx(network)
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


def _optimise_for_onnx(network: Any) -> None:
    """Replace a fused network's layers, in place, by equivalents that ONNX Runtime runs faster."""
    for index, block in enumerate(network.model):
        if isinstance(block, C2f):
            network.model[index] = _Unsplit(block)
    head = network.model[-1]
    head.dfl = _Expectation(head.reg_max)


class _Unsplit(nn.Module):
    """A C2f block with a convolution for each half.

    ONNX Runtime would leave its blocked memory layout to split the channels, and come back to it.
    """

    def __init__(self, block: Any) -> None:
        super().__init__()
        self.halves = nn.ModuleList(copy.deepcopy(block.cv1.conv) for _ in range(2))
        for index, half in enumerate(self.halves):
            for name, whole in block.cv1.conv.named_parameters():
                setattr(half, name, nn.Parameter(whole.detach().chunk(2)[index].clone()))
        self.i, self.f = block.i, block.f  # Its place, and where its input comes from.
        self.act, self.bottlenecks, self.last = block.cv1.act, block.m, block.cv2

    def forward(self, features: Tensor) -> Tensor:
        parts = [self.act(half(features)) for half in self.halves]
        for bottleneck in self.bottlenecks:
            parts.append(bottleneck(parts[-1]))
        joined: Tensor = self.last(torch.cat(parts, 1))
        return joined


class _Expectation(nn.Module):
    """The distribution focal loss (DFL) decoder: each side's mean over `bins` distances.

    ONNX Runtime's softmax is slow on so short an axis.
    """

    def __init__(self, bins: int) -> None:
        super().__init__()
        moments = torch.stack([torch.ones(bins), torch.arange(float(bins))])
        self._sums = nn.Buffer(torch.cat([torch.eye(4).kron(row[None]) for row in moments]))

    def forward(self, logits: Tensor) -> Tensor:
        weights = functional.hardtanh(logits, -_LARGEST_LOGIT, _LARGEST_LOGIT).exp()
        sums = self._sums @ weights
        return sums[:, 4:] / sums[:, :4]
