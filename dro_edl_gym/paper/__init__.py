"""The experiments of Ham and Ahn, and two sweeps that show what our choice of scene hides."""
