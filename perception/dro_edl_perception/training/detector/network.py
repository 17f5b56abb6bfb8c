"""A YOLOv8 that is narrow enough to train on one CPU core."""

# mypy: allow-untyped-calls

from typing import Any

from torch import nn
from ultralytics.cfg import get_cfg
from ultralytics.nn.modules import Conv
from ultralytics.nn.tasks import DetectionModel, yaml_model_load
from ultralytics.utils.torch_utils import initialize_weights

CLASS_NAMES = {0: "obstacle"}
"""One class for all kinds: nothing downstream asks for the kind, and no score is split."""

# YOLOv8n's depth and width, but at most 64 channels where it has up to 256.
_SCALE = (0.33, 0.25, 256)
_HEAD_CHANNELS = 32


def new_network() -> Any:
    """An Ultralytics `DetectionModel` with random weights."""
    layout = {**yaml_model_load("yolov8n.yaml"), "scales": {"n": _SCALE}, "nc": len(CLASS_NAMES)}
    network: Any = DetectionModel(layout, verbose=False)
    network.names, network.args = CLASS_NAMES, get_cfg()
    head = network.model[-1]
    # Ultralytics does not narrow the head with the rest, and it would be a third of the work.
    inputs = [branch[0].conv.in_channels for branch in head.cv2]
    head.cv2 = nn.ModuleList(_branch(channels, 4 * head.reg_max) for channels in inputs)
    head.cv3 = nn.ModuleList(_branch(channels, head.nc) for channels in inputs)
    head.bias_init()
    initialize_weights(network)
    return network


def _branch(inputs: int, outputs: int) -> nn.Module:
    hidden = _HEAD_CHANNELS
    return nn.Sequential(
        Conv(inputs, hidden, 3), Conv(hidden, hidden, 3), nn.Conv2d(hidden, outputs, 1)
    )
