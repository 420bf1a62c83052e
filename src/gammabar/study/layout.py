"""A study's tables, each with the columns that lead it and that exist even when it is empty."""

_SCALES = ("gamma_bar", "gamma")
_P_VALUES = ("p_value", "adjusted_p_value")
_CASE = ("outcome", "link", "kappa")
# Each of these steps keeps its notes in notes/<step>_notes.csv.
DESIGN_STEPS = ("cohort", "transform", "match", "balance")

# Of the step that assesses the match.
BALANCE_COLUMNS: dict[str, tuple[str, ...]] = {
    "balance": (
        "covariate",
        "mean_low",
        "mean_high",
        "standardized_difference",
        "standardized_difference_before",
        "variance_ratio",
        "mean_pair_distance",
    ),
    "balance_terms": ("term", "difference_before", "difference_after"),
    "dose_gaps": ("sets",),
    "left_out": ("covariate", "mean_matched", "mean_left_out", "standardized_difference"),
    "design": ("units",),
}
# Of the analysis.
COLUMNS: dict[str, tuple[str, ...]] = {
    "verdict": ("outcome", "status", "test", "p_value", *_SCALES, "text"),
    "adjustment": ("outcome", "adjust", "test", "p_value", *_SCALES),
    "adjustment_terms": ("outcome", "adjust", "term", "chosen_by"),
    "residuals": ("outcome", "set", "id", "dose", "residual", "dose_residual"),
    "sensitivity_values": ("test", *_SCALES, "note", *_CASE),
    "sensitivity": ("test", *_SCALES, "p_value", *_CASE),
    "sensitivity_curve": ("test", *_SCALES, "p_value"),
    "intervals": ("test", *_SCALES, "low", "high", "estimate_low", "estimate_high", *_CASE),
    "amplification": ("test", "gamma_bar", "lambda", "delta", *_CASE),
    "effects": ("outcome", "estimand", *_SCALES, "estimate", "low", "high"),
    "instrument": ("instrument", "received", *_SCALES, "estimate", "low", "high", "f_statistic"),
    "benchmarks": ("outcome", "covariate", *_SCALES),
    "multiple_outcomes": ("outcome", "combine", "test", *_SCALES, *_P_VALUES),
    "subgroups": ("outcome", "group", "n_sets", "test", *_SCALES, "deviate", *_P_VALUES),
    "dose_response": ("outcome", "dose", "fitted"),
}
