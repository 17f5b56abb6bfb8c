"""Warm start: from an ONNX file back to a torch network, for fine-tuning."""

import onnx
import torch
from onnx import numpy_helper

from dro_edl_perception.estimator.model import EvidentialEstimator
from dro_edl_perception.training.network import EvidentialNetwork
from dro_edl_perception.validation.errors import InputError

_PREFIX = "network."


def load_weights(network: EvidentialNetwork, source: EvidentialEstimator) -> None:
    """Give `network` the weights of an exported one."""
    graph = onnx.load_model_from_string(source.path.read_bytes()).graph
    stored = {each.name: torch.tensor(numpy_helper.to_array(each)) for each in graph.initializer}
    # A layer that runs on every point is exported as a product with a nameless, transposed
    # matrix. The bias that is added next tells whose it is.
    factors = {node.output[0]: node.input[1] for node in graph.node if node.op_type == "MatMul"}
    for node in graph.node:
        if node.op_type == "Add" and node.input[1].endswith(".bias"):
            matrix = stored.get(factors.get(node.input[0], ""))
            if matrix is not None:
                stored[node.input[1].removesuffix("bias") + "weight"] = matrix.T
    try:
        network.load_state_dict({name: stored[_PREFIX + name] for name in network.state_dict()})
    except (KeyError, RuntimeError):
        raise InputError(
            f"{source.path}: its layers are not those that this release trains. Start from "
            "another model, or from none."
        ) from None
