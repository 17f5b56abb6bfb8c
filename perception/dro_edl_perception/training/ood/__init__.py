"""Out-of-distribution (OOD) scaling: evidence that falls with distance from the training data.

`scores` measures that distance, `fusion` blends the network's belief with a prior by it, and
`rescale` is test-time rescaling. `novelty` takes the place of those two in a model of several
kinds, and is fitted instead of set by hand.
"""
