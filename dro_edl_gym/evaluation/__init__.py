"""Measures controllers: safety metrics, episodes, comparisons and their reports."""

from dro_edl_gym.evaluation.episode import Episode, run_episode
from dro_edl_gym.evaluation.metrics import Metrics, SafetyMetrics
from dro_edl_gym.evaluation.statistics import Summary, summarise

__all__ = ["Episode", "Metrics", "SafetyMetrics", "Summary", "run_episode", "summarise"]
