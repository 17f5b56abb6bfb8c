"""Out-of-distribution (OOD) scaling: evidence that falls as an input gets more novel."""
