"""Sensitivity analysis for matched observational studies with any kind of dose.

The names in `__all__` are the public library; every other module may change between releases.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Loaded on first use: each workflow job then pays only for the modules it needs.
_EXPORTS = {
    "api.analysis": ["Analysis", "Verdict"],
    "api.frames": ["example_data"],
    "api.match": ["Match", "match"],
    "errors": [
        "ApproximationWarning",
        "BalanceWarning",
        "GammabarWarning",
        "InputError",
        "ValidityWarning",
    ],
    "inference.effects.attributable": ["attributable_effect"],
    "inference.effects.average": ["average_effect"],
    "inference.effects.benchmarking": ["benchmark_covariates"],
    "inference.effects.effect_results": ["AttributableEffect", "AverageEffect"],
    "inference.effects.ratios": ["e_value"],
    "inference.multiple.family_results": ["OutcomesTest", "SubgroupTest"],
    "inference.multiple.outcomes": ["outcomes_test"],
    "inference.multiple.subgroups": ["subgroup_test"],
    "inference.pairs.matched_pairs": ["Pairs"],
    "inference.pairs.scores": [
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
    "inference.pairs.sensitivity_value": ["Amplification", "amplify"],
    "inference.results": ["EffectInterval", "SensitivityTest", "SensitivityValue"],
    "inference.sensitivity": [
        "effect_interval",
        "sensitivity_table",
        "sensitivity_test",
        "sensitivity_value",
    ],
    "inference.sets.matched_sets": ["Sets"],
    "inference.survival": ["survival_scores"],
    "matching.optimal": ["Matching", "optimal_pairs"],
    "planning.answers": [
        "BahadurSlope",
        "DesignSensitivity",
        "Power",
        "RelativeEfficiency",
        "SampleSize",
    ],
    "planning.models": ["BinaryOutcome", "Discrete", "DoseResponse", "Normal", "Uniform"],
    "planning.questions": [
        "bahadur_slope",
        "design_sensitivity",
        "power",
        "relative_efficiency",
        "sample_size",
    ],
    "planning.splitting": ["Split"],
    "planning.streams": ["RStream"],
    "store.files": ["SNAKEFILE"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gammabar' has no attribute {name!r}")
    return getattr(import_module(f"gammabar.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
