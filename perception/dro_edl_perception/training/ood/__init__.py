"""Out-of-distribution (OOD) scaling: evidence that falls with distance from the training data.

`scores` measures that distance, `fusion` blends the network's belief with a prior by it, and
`rescale` is test-time rescaling.
"""
