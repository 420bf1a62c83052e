"""Sensitivity analysis for matched observational studies with any kind of dose.

The names in `__all__` are the public library; every other module may change between releases.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Loaded on first use: each workflow job then pays only for the modules it needs.
_EXPORTS = {
    "errors": [
        "ApproximationWarning",
        "BalanceWarning",
        "GammabarWarning",
        "InputError",
        "ValidityWarning",
    ],
    "files.places": ["SNAKEFILE"],
    "frames.analysis": ["Analysis", "Verdict"],
    "frames.example": ["example_data"],
    "frames.match": ["Match", "match"],
    "inference.amplification": ["Amplification", "amplify"],
    "inference.benchmarks": ["benchmark_covariates"],
    "inference.effects.attributable": ["attributable_effect"],
    "inference.effects.average": ["average_effect"],
    "inference.effects.results": ["AttributableEffect", "AverageEffect"],
    "inference.intervals": ["effect_interval"],
    "inference.multiple.outcomes": ["outcomes_test"],
    "inference.multiple.results": ["OutcomesTest", "SubgroupTest"],
    "inference.multiple.subgroups": ["subgroup_test"],
    "inference.pairs": ["Pairs"],
    "inference.results": ["EffectInterval", "SensitivityTest", "SensitivityValue"],
    "inference.scores": [
        "AlignedRanks",
        "Custom",
        "Huber",
        "McNemar",
        "Noether",
        "PermutationT",
        "Polynomial",
        "Ranks",
        "Sign",
        "U",
        "Wilcoxon",
    ],
    "inference.sensitivity": ["sensitivity_table", "sensitivity_test", "sensitivity_value"],
    "inference.sets": ["Sets"],
    "matching.optimal": ["Matching", "optimal_pairs"],
    "planning.distributions": ["Discrete", "Normal", "Uniform"],
    "planning.models": ["BinaryOutcome", "DoseResponse"],
    "planning.questions": [
        "bahadur_slope",
        "design_sensitivity",
        "power",
        "relative_efficiency",
        "sample_size",
    ],
    "planning.results": [
        "BahadurSlope",
        "DesignSensitivity",
        "Power",
        "RelativeEfficiency",
        "SampleSize",
    ],
    "planning.splitting": ["Split"],
    "planning.streams": ["RStream"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gammabar' has no attribute {name!r}")
    return getattr(import_module(f"gammabar.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
