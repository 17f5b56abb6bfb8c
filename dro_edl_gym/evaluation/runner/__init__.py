"""Gets episodes driven: on local processes, on CARLA servers, or on a Dask cluster."""
