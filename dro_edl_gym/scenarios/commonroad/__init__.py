"""CommonRoad's scenario files, in the formats 2018b and 2020a.

They are read here because commonroad-io needs a protobuf that ONNX Runtime cannot run with.
"""
