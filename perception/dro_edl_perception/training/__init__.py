"""Training in torch, from a KITTI-format folder to an ONNX file. Needs the `train` extra.

The modules here train the estimator. `ood` adds its out-of-distribution scaling, and `detector`
trains the detector.
"""
