"""What to tell a user who writes a keyword of MatchIt, WeightIt or DoWhy."""

_MATCHING = " (in a config, under matching)"
_OUR_KEYS = {
    "dose": "treatment treat treated exposure",
    "covariates": "covs covars confounders common_causes mahvars",
    "instrument": "instruments",
    "subgroups": "effect_modifiers",
    "weights": "s.weights sampling_weights survey_weights weight",
    "set": "subclass",
    "controls" + _MATCHING: "ratio min.controls max.controls",
    "exact" + _MATCHING: "by",
    "propensity" + _MATCHING: "ps pscore propensity_score",
    "propensity_caliper, or calipers for a column" + _MATCHING: "caliper std.caliper",
}
_UNSUPPORTED = {
    "anti-exact matching": "antiexact",
    "matching with replacement": "replace replacement reuse.max",
    "greedy order, since its matches are optimal": "m.order",
    "discarding by common support; use filter or a caliper": "discard reestimate",
    "formulas; give dose and covariates": "formula",
    "weighting by the propensity score": "stabilize focal moments",
    "causal graphs; list the confounders as covariates": "graph",
}
_ESTIMAND = (
    "A study gives the effect on the treated (ATT), and with effects: {target: all} that on"
    " everyone (ATE). Risk, odds and hazard ratios are reported automatically, in the table of"
    " effects."
)
_METHOD = "gammabar always matches optimally; choose the design with distance and controls."
_ANSWERS = {
    **{
        key: f"gammabar calls it {ours}."
        for ours, keys in _OUR_KEYS.items()
        for key in keys.split()
    },
    **{
        key: f"That is not supported: gammabar has no {feature}."
        for feature, keys in _UNSUPPORTED.items()
        for key in keys.split()
    },
    **dict.fromkeys(("estimand", "target_units"), _ESTIMAND),
    "method_name": _METHOD,
}
# Values that other tools give to keys which gammabar has too.
_VALUES = {
    "method": (
        _METHOD,
        "nearest optimal full quick genetic cem exact cardinality subclass glm ps ebal",
    ),
    "estimand": (
        _ESTIMAND,
        "att ate atc ato odds_ratio risk_ratio hazard_ratio risk_difference or rr hr",
    ),
    "distance": ("gammabar calls it propensity.", "glm logit ps"),
    "link": ("Here, link is the scale on which hidden bias acts.", "logit probit linear.logit"),
}
_HELP = " In Python, help(gb.match) and help(gb.Match.analyze) list the options."


def translation(key: str) -> str:
    """Advice for a keyword of another tool, in either spelling; empty for any other."""
    answer = _ANSWERS.get(key.lower()) or _ANSWERS.get(key.lower().replace("_", "."), "")
    return answer + _HELP * (answer in (_ESTIMAND, _METHOD))


def value_translation(key: str, value: object) -> str:
    """The same for another tool's value of one of our keys."""
    answer, values = _VALUES.get(key, ("", ""))
    return (answer + _HELP) * (isinstance(value, str) and value.lower() in values.split())
