"""Choosing a way round the keep-outs, which a local solver cannot do for itself."""
