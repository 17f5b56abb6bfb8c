"""The child process in which CARLA's client runs. Only these modules need `carla`."""
