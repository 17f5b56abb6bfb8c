"""Runs a comparison's episodes: in local processes, on CARLA servers, or on a Dask cluster."""
