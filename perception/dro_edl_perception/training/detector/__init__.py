"""Training YOLOv8 from scratch, with Ultralytics' network and loss."""

from dro_edl_perception.detector.offline import ultralytics_offline

with ultralytics_offline():
    import ultralytics.nn.tasks  # noqa: F401
