"""Measures controllers: safety metrics, episodes, comparisons and their reports."""

from dro_edl_gym.evaluation.analysis import (
    load_runs,
    paired_comparison,
    summary_table,
    write_report,
)
from dro_edl_gym.evaluation.benchmark import bench
from dro_edl_gym.evaluation.episode import Episode, run_episode
from dro_edl_gym.evaluation.metrics.safety import Metrics, SafetyMetrics
from dro_edl_gym.evaluation.summary import Summary, summarise

__all__ = [
    "Episode",
    "Metrics",
    "SafetyMetrics",
    "Summary",
    "bench",
    "load_runs",
    "paired_comparison",
    "run_episode",
    "summarise",
    "summary_table",
    "write_report",
]
