"""The process in which CARLA's client runs."""
