"""Training in torch, from a KITTI-format folder to an ONNX file. Needs the `train` extra."""
