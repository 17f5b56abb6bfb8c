"""What is measured in an episode as it is driven."""

from dro_edl_gym.evaluation.metrics.safety import Metrics, SafetyMetrics

__all__ = ["Metrics", "SafetyMetrics"]
