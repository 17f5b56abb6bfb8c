"""Learned policies: the features that they read, and their form as an ONNX file."""
