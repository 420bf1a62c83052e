"""Writes a verdict in plain words."""

import math
from collections.abc import Sequence

from gammabar.aliases import Row
from gammabar.study.analysis.specification import OPPOSITE, FittedTest, Specification
from gammabar.study.analysis.verdict import SEVERE_IMBALANCE, Judgement
from gammabar.study.phrases import (
    FRAGILE,
    GAMMA_BAR,
    MATCHED_SCALE,
    SURVIVAL_SCORES,
    benchmark_judgement,
    bias_text,
    coding_of,
    fixed,
    heading_of_test,
    in_prose,
    no_effect,
    odds_change,
    p_text,
    rough_bias,
    significant,
)

_TRENDS = {"greater": "higher", "less": "lower", "two-sided": "different"}
_AT_THE_HORIZON = "It is for the risk at one time only, and the test uses the whole follow-up."
_BORDERLINE = 4  # a p-value within this factor of alpha


def _p(fitted: FittedTest) -> str:
    return p_text(fitted.value.p_value_without_bias)


class VerdictText:
    """Writes the text of a verdict.

    `benchmarks` are its rows of benchmarks.csv. `holm` has the values that allow for the other
    outcomes, if there are several. `effect` is its headline effect.
    """

    def __init__(
        self,
        spec: Specification,
        judgement: Judgement,
        benchmarks: Sequence[Row],
        holm: Row,
        effect: Row,
    ) -> None:
        self.effect = effect
        self.spec, self.judgement, self.benchmarks, self.holm = spec, judgement, benchmarks, holm
        self.headline, self.design = spec.headline, spec.outcome.design
        self.binary = self.design.doses.binary
        self.symbol = "Γ" if self.binary else GAMMA_BAR
        self.kind = "set" if self.design.match.sets.pairs is None else "pair"
        self.outcomes = "hazards" if spec.outcome.times else "outcomes"
        self.instrumented = spec.outcome.received is not None
        self.dose = "instrument" if self.instrumented else "treatment" if self.binary else "dose"

    def columns(self) -> Row:
        """The whole `text`, and for a summary the `claim` and the `remarks` that qualify it."""
        lead, *remarks = getattr(self, f"_{self.judgement.status}")()
        remarks = " ".join(filter(None, [*remarks, self._seeds(), self._discouraged()]))
        doubt = "The data need checking: see the warnings." * bool(self.design.columns.suspicions)
        found = self.judgement.status != "not_supported"
        return {
            "text": " ".join(filter(None, [doubt, lead, remarks, self._method()])),
            "check_data": bool(doubt),
            "claim": self._claim(self.judgement.direction if found else self.spec.alternative),
            "remarks": remarks,
        }

    def _claim(self, direction: str) -> str:
        outcome, trend = self.spec.outcome, _TRENDS[direction]
        dose = coding_of(self.design, self.design.doses.column)
        cause = f"treatment ({dose})" if self.binary else f"a higher dose ({dose})"
        if self.instrumented:
            cause = f"a higher value of the instrument ({dose})"
        beyond = "beyond that" in self.headline.value.hypothesis
        is_either = direction == "two-sided" and not beyond
        which = "the" if is_either else f"a {trend}"
        effect = f"{which} risk of " if outcome.is_risk else f"{trend} " * (not is_either)
        effect += coding_of(self.design, outcome.name)
        if outcome.times:
            when = {"greater": " (earlier events)", "less": " (later events)"}.get(direction, "")
            effect = f"{which} hazard of {coding_of(self.design, outcome.times.event_name)}{when}"
        return f"{cause} is associated with {effect}{' than the null effect predicts' * beyond}"

    def _method(self) -> str:
        spec, value = self.spec, self.headline.value
        sides = f"one-sided, for {_TRENDS[spec.alternative]} {self.outcomes}"
        scores = SURVIVAL_SCORES[spec.options.survival_scores]
        parts = [
            self._name(self.headline) + f" on {scores} scores" * bool(spec.outcome.times),
            "two-sided" if spec.alternative == "two-sided" else sides,
            *(["adjusted for the covariates"] if self.headline.adjust != "none" else []),
            *(
                f"{key} {spec.labels[key]}"
                for key in ("link", "kappa")
                if spec.labels[key] != "identity"
            ),
            f"{value.n_pairs:,} {self.kind}{'s' * (value.n_pairs != 1)}"
            + " of clusters" * self.design.of_clusters,
            f"α = {value.alpha:g}",
        ]
        return f"(Test: {'; '.join(parts)}.)"

    def _name(self, fitted: FittedTest) -> str:
        paired = self.kind == "pair"
        return in_prose(heading_of_test(fitted.test.name, binary=self.binary, paired=paired))

    def _discouraged(self) -> str:
        taken = self.design.label(self.spec.outcome.received_name)
        text = f"The instrument lowers {taken}, so the effect of {taken} has the opposite sign."
        return text * self.spec.discouraged

    def _not_supported(self) -> list[str]:
        check = self.judgement.check
        why = "It uses a different method, and the verdict follows the main test."
        if self.spec.options.horizon:
            why = _AT_THE_HORIZON
        return [
            f"The test does not reject even without hidden bias ({_p(self.headline)}): no clear"
            f" evidence that {self._claim(self.spec.alternative)}.",
            f"After adjustment for the covariates it does reject ({_p(check)})."
            if check and check.value.rejects_without_bias
            else "",
            f"Yet the confidence interval points to an effect. {why}"
            * self._interval_excludes_null(),
        ]

    def _interval_excludes_null(self) -> bool:
        effect, null = self.effect, no_effect(self.effect)
        is_plain = "beyond that" not in self.headline.value.hypothesis
        return is_plain and bool(effect["low"] > null or effect["high"] < null)

    def _opposite(self) -> list[str]:
        judgement = self.judgement
        assert judgement.reverse
        return [
            f"The data point the other way: {self._claim(judgement.direction)}.",
            f"The test for {_TRENDS[OPPOSITE[judgement.direction]]} {self.outcomes} does not reject"
            f" ({_p(self.headline)}), but the opposite test would have ({_p(judgement.reverse)}).",
            f"But {fault}."
            if (fault := self._adjusted_away())
            else "That direction was not chosen in advance, so report it with alternative:"
            " two-sided.",
            f"It may be due to poor balance in {judgement.imbalance}." * bool(judgement.imbalance),
            *(f"Also, {fault}." for fault in self._controls()),
        ]

    def _adjusted_away(self) -> str:
        check = self.judgement.check
        if check and self.judgement.contrary:
            return f"after adjustment for the covariates it is reversed ({_p(check)})"
        if check and not check.value.rejects_without_bias:
            return (
                f"after adjustment for the covariates it is gone ({_p(check)}), so what still"
                f" differs within {self.kind}s can explain it"
            )
        return ""

    def _controls(self) -> list[str]:
        return [
            f"the negative control {self.design.label(row['outcome'])} seems to be affected too"
            f" ({p_text(row['p_value_holm'])}), which takes a hidden bias of at least"
            f" {self._bound(row['gamma_bar'])}"
            for row in self.judgement.controls
        ]

    def _unreliable(self) -> list[str]:
        judgement, faults = self.judgement, list(filter(None, [self._adjusted_away()]))
        if judgement.imbalance:
            faults.append(
                f"a standardized difference above {SEVERE_IMBALANCE:g} remains in"
                f" {judgement.imbalance}, {MATCHED_SCALE}"
            )
        faults += self._controls()
        return [
            f"The finding that {self._claim(judgement.direction)} ({_p(self.headline)}) cannot be"
            " trusted.",
            f"The reason is that {'; and '.join(faults)}.",
        ]

    def _supported(self) -> list[str]:
        value = self.headline.value
        finding = f"The finding that {self._claim(self.judgement.direction)} ({_p(self.headline)})"
        if value.note:
            return [f"{finding} holds at any hidden bias under this link."]
        scales = self._bound(value.gamma_bar)
        scales += "" if self.binary else f", or γ = {significant(value.gamma, 2)}"
        odds = "treatment" if self.binary and not self.instrumented else "the higher dose"
        odds = "the higher value of the instrument" if self.instrumented else odds
        where = f"within a {self.kind}" if self.binary else f"within a {self.kind}, on average,"
        cause = f"an unmeasured confounder that {odds_change(value.gamma_bar, odds)} {where}"
        if value.gamma_bar < FRAGILE:
            strength = (
                f"{finding} is fragile: it withstands almost no hidden bias ({scales}). Even"
                f" {cause} could explain it away."
            )
        else:
            strength = (
                f"{finding} survives hidden bias up to {scales}. To explain it away would take"
                f" {cause} and also bears strongly on the outcome."
            )
        return [strength, self._holm(), self._benchmark(), self._adjusted(), self._disagreement()]

    def _bound(self, gamma_bar: float) -> str:
        return f"{self.symbol} = {bias_text(gamma_bar)}"

    def _holm(self) -> str:
        if not self.holm:
            return ""
        start, withstood = (
            "Allowing for the study's other outcomes (Holm)",
            self.holm["gamma_bar_holm"],
        )
        if math.isnan(withstood):
            return f"{start}, it is not significant ({p_text(self.holm['p_value_holm'])})."
        return f"{start}, it holds up to {self._bound(withstood)}."

    def _benchmark(self) -> str:
        """Compare the bias with that of the covariates, by their strengths for dose and outcome."""
        known = [row for row in self.benchmarks if not math.isnan(row["confounder_gamma_bar"])]
        if not known:
            return ""
        strongest = min(known, key=lambda row: (-row["confounder_gamma_bar"], row["covariate"]))
        bias, value = strongest["confounder_gamma_bar"], self.headline.value.gamma_bar
        among = "measured" if self.spec.options.benchmarks is True else "of those chosen"
        kind = "covariates" if " + " in strongest["covariate"] else "covariate"
        name = f"the {kind} {self.design.label(strongest['covariate'])}"
        name += f" (the strongest {among})" * (len(known) > 1)
        both = f"both the {self.dose} and the outcome"
        causes = f"would cause a bias of {rough_bias(self.symbol, bias, value)}"
        if not (enough := benchmark_judgement(bias, value)):
            equal = f"A confounder just as strong, for {both}, {causes}."
            lead = "To explain the finding away, a confounder would have to be stronger than"
            return f"{lead} {name}. {equal}"
        rough = (
            "That is less than the finding withstands, but only a rough estimate, so it"
            if bias < value
            else "That"
        )
        return (
            f"A confounder as strong as {name}, for {both}, {causes}. {rough} {enough} to explain"
            " the finding away."
        )

    def _disagreement(self) -> str:
        """Explain why the test rejects though the average effect's interval includes 0."""
        spec, value = self.spec, self.headline.value
        effect, null = self.effect, no_effect(self.effect)
        if "beyond that" in value.hypothesis or not effect["low"] <= null <= effect["high"]:
            return ""
        level = f"{100 * (1 - value.alpha):g}%"
        start = f"The {level} confidence interval of the average effect includes 0, because"
        if null:
            return f"The {level} confidence interval of the hazard ratio includes 1."
        if self.instrumented and math.isinf(effect["high"]):
            return f"{start} the instrument is weak."
        if spec.outcome.times:
            start = f"The {level} confidence interval of the risk difference includes 0."
            return f"{start} {_AT_THE_HORIZON}"
        if self.design.survey_weights is not None:
            return f"{start} it is weighted to the population, and the test concerns the sample."
        agrees = (effect["estimate"] > 0) == (spec.options.alternative == "greater")
        one_sided = (
            spec.alternative != "two-sided" and agrees and effect["p_value"] <= 2 * value.alpha
        )
        if one_sided and 2 * value.p_value_without_bias > value.alpha:
            return (
                f"{start} it is two-sided and the test is one-sided. A two-sided test would not"
                f" reject ({p_text(min(2 * value.p_value_without_bias, 1))})."
            )
        return (
            f"{start} it answers another question. The test asks whether the {self.dose} affects"
            " anyone, and an average effect is harder to pin down."
            + " The interval is also two-sided, and the test is not."
            * (spec.alternative != "two-sided")
        )

    def _adjusted(self) -> str:
        if not (check := self.judgement.check):
            return ""
        kind = "flexible adjustment" if self.headline.adjust == "linear" else "adjustment"
        return (
            f"With {kind} for the covariates it holds up to {self._bound(check.value.gamma_bar)}."
        )

    def _seeds(self) -> str:
        judgement, count = self.judgement, len(self.judgement.others) + 1
        if judgement.untried:
            ratio = self.headline.value.p_value_without_bias / self.headline.value.alpha
            advice = "The result is borderline, and only one match was tried: try other seeds."
            return advice * (1 / _BORDERLINE < ratio < _BORDERLINE)
        start = f"Over {count} equally good matches (from different seeds),"
        if judgement.depends_on_seed and judgement.status != "supported":
            return f"{start} the status is not always the same, so it is fragile."
        low, high = (fixed(end, 2) for end in judgement.gamma_bar_range)
        if judgement.status != "supported" or (low == high and not judgement.depends_on_seed):
            return ""
        fails = ", and the finding holds in only some of them" * judgement.depends_on_seed
        return f"{start} {self.symbol} ranges from {low} to {high}{fails}."
