"""From a torch network to the ONNX file that `EvidentialEstimator` runs."""

import logging
import warnings
from collections.abc import Mapping
from pathlib import Path

import onnx
import torch
from torch import Tensor, nn

from dro_edl_perception.estimator.frustum import INPUT_SHAPES
from dro_edl_perception.estimator.model import KIND, OUTPUTS
from dro_edl_perception.model_file import metadata_entries
from dro_edl_perception.training.network import EvidentialNetwork
from dro_edl_perception.training.ood.fusion import OodAware
from dro_edl_perception.training.ood.novelty import NoveltyAware

# What the oldest ONNX Runtime that the package allows can read.
_OPSET, _IR_VERSION = 18, 10


class _Beliefs(nn.Module):
    """The network without the outputs that only training needs."""

    def __init__(self, network: EvidentialNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, points: Tensor, crop: Tensor, view: Tensor) -> tuple[Tensor, ...]:
        prediction = self.network(points, crop, view)
        return tuple(getattr(prediction, name) for name in OUTPUTS)


def export(
    network: EvidentialNetwork | OodAware | NoveltyAware, path: Path, provenance: Mapping[str, str]
) -> None:
    """Write the network, for one frustum at a time, with `provenance` in its metadata."""
    model = _convert(_Beliefs(network) if isinstance(network, EvidentialNetwork) else network)
    model.ir_version = _IR_VERSION
    graph = model.graph
    # The exporter notes stack traces, with the paths of the machine that it ran on.
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.initializer):
        part.ClearField("metadata_props")
        part.ClearField("doc_string")
    graph.ClearField("value_info")
    onnx.helper.set_model_props(model, metadata_entries(KIND, provenance))
    path.write_bytes(model.SerializeToString())


def _convert(beliefs: nn.Module) -> onnx.ModelProto:
    # The exporter's remarks are about its own internals; a user can do nothing about them.
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            program = torch.onnx.export(
                beliefs.eval(),
                tuple(torch.ones(1, *shape) for shape in INPUT_SHAPES.values()),
                input_names=list(INPUT_SHAPES),
                output_names=list(OUTPUTS),
                opset_version=_OPSET,
                dynamo=True,
                verbose=False,
            )
    finally:
        logging.disable(logging.NOTSET)
    assert program is not None
    model: onnx.ModelProto = program.model_proto
    return model
