"""Comparisons, scores, cross-validation, baselines, and the paper's checks of section 5."""

from ._ablation import ablation, sum_ratios
from ._coarse import compare_coarse
from ._comparison import compare
from ._cross_validation import METHODS, cross_validate
from ._of_config import compare_config
from ._scores import at_gauges, crps, reliability, scores

__all__ = [
    "METHODS",
    "ablation",
    "at_gauges",
    "compare",
    "compare_coarse",
    "compare_config",
    "cross_validate",
    "crps",
    "reliability",
    "scores",
    "sum_ratios",
]
