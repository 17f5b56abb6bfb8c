"""A trained policy's deterministic action as an ONNX file, which runs on the core install."""

import json
from collections.abc import Mapping

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper
from stable_baselines3 import PPO, SAC
from torch import nn

from dro_edl_controllers.learned.features import Features
from dro_edl_controllers.learned.policy import FORMAT_VERSION, INPUT, KIND, OUTPUT
from dro_edl_perception.model_file import metadata_entries

_OPSET, _IR_VERSION = 17, 8  # old enough for every ONNX Runtime that the core accepts
_OPERATORS = {nn.Linear: "Gemm", nn.Tanh: "Tanh", nn.ReLU: "Relu", nn.Hardtanh: "Clip"}


def export(model: PPO | SAC, features: Features, provenance: Mapping[str, str]) -> bytes:
    """Written node by node: torch's exporter needs another package, and records local paths."""
    layers = _layers(model)
    names = [INPUT, *(f"hidden_{index}" for index in range(1, len(layers))), OUTPUT]
    nodes, constants = [], []
    for layer, source, target in zip(layers, names, names[1:], strict=False):
        own = [
            numpy_helper.from_array(values, f"{target}_{index}")
            for index, values in enumerate(_constants(layer))
        ]
        inputs = [source, *(each.name for each in own)]
        nodes.append(helper.make_node(_OPERATORS[type(layer)], inputs, [target]))
        constants += own
    graph = helper.make_graph(
        nodes,
        KIND,
        [helper.make_tensor_value_info(INPUT, TensorProto.FLOAT, [1, features.size])],
        [helper.make_tensor_value_info(OUTPUT, TensorProto.FLOAT, [1, 2])],
        constants,
    )
    opsets = [helper.make_opsetid("", _OPSET)]
    file = helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION)
    entries = {"format_version": str(FORMAT_VERSION), "features": json.dumps(features.record())}
    helper.set_model_props(file, metadata_entries(KIND, {**entries, **provenance}))
    onnx.checker.check_model(file)
    return bytes(file.SerializeToString())


def _layers(model: PPO | SAC) -> list[nn.Module]:
    """PPO clips its mean to the action's range, and SAC squashes it."""
    if isinstance(model, SAC):
        mean = [part for part in model.actor.mu.modules() if type(part) in _OPERATORS]
        return [*model.actor.latent_pi, *mean, nn.Tanh()]
    return [*model.policy.mlp_extractor.policy_net, model.policy.action_net, nn.Hardtanh()]


def _constants(layer: nn.Module) -> list[np.ndarray]:
    if isinstance(layer, nn.Linear):
        return [layer.weight.detach().numpy().T, layer.bias.detach().numpy()]
    if isinstance(layer, nn.Hardtanh):
        return [np.array(limit, np.float32) for limit in (layer.min_val, layer.max_val)]
    return []
