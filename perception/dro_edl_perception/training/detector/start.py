"""Warm start: from an exported detector back to a torch network, for fine-tuning."""

import onnx
import torch
from onnx import numpy_helper
from torch import Tensor, nn
from ultralytics.nn.modules import Conv

from dro_edl_perception.detector.onnx_detector import OnnxDetector
from dro_edl_perception.validation.errors import InputError


def load_weights(network: nn.Module, source: OnnxDetector, images: Tensor) -> None:
    """Make `network` compute what `source` does.

    The export folded each batch normalisation into its convolution. It is unfolded with the
    statistics of `images` (N, 3, height, width), so that training mode changes little.
    """
    graph = onnx.load_model_from_string(source.path.read_bytes()).graph
    stored = {
        each.name.removeprefix("network."): torch.tensor(numpy_helper.to_array(each))
        for each in graph.initializer
    }
    hooks = []
    with torch.no_grad():
        try:
            for name, layer in network.named_modules():
                if isinstance(layer, Conv):
                    weight, bias = _folded(stored, name)
                    layer.conv.load_state_dict({"weight": weight})
                    layer.bn.bias.copy_(bias)
                    hooks.append(layer.bn.register_forward_pre_hook(_unfold))
                elif isinstance(layer, nn.Conv2d) and layer.bias is not None:
                    keys = layer.state_dict()
                    layer.load_state_dict({key: stored[f"{name}.{key}"] for key in keys})
        except (KeyError, RuntimeError):
            raise InputError(
                f"{source.path}: its layers are not those that this release trains. Start from "
                "another model, or from none."
            ) from None
        network.eval()(images)
    network.train()
    for hook in hooks:
        hook.remove()


def _folded(stored: dict[str, Tensor], name: str) -> list[Tensor]:
    """A layer's kernel and bias. The export renames the parts of a C2f block, and splits one."""
    block, _, part = name.replace(".m.", ".bottlenecks.").rpartition(".")
    parts = [f"{part}.conv"]
    if f"{block}.halves.0.weight" in stored:
        parts = ["halves.0", "halves.1"] if part == "cv1" else ["last.conv"]
    return [
        torch.cat([stored[f"{block}.{each}.{key}"] for each in parts]) for key in ("weight", "bias")
    ]


def _unfold(norm: nn.BatchNorm2d, inputs: tuple[Tensor]) -> None:
    """Take the inputs' statistics, and the scale and the shift that undo them."""
    assert norm.running_mean is not None
    assert norm.running_var is not None
    variance, mean = torch.var_mean(inputs[0], dim=(0, 2, 3))
    norm.running_mean.copy_(mean)
    norm.running_var.copy_(variance)
    norm.weight.copy_((variance + norm.eps).sqrt())
    norm.bias.add_(mean)
