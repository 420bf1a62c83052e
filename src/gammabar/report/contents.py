"""What a study shows, in the order of a paper. The web page and the Word file both follow it."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from gammabar.report import design_tables, effect_tables, result_tables
from gammabar.report.display_table import Table
from gammabar.report.effect_text import censoring_sentence, confidence
from gammabar.report.row_groups import benchmarks_of, curve_rows
from gammabar.report.table_one import table_one
from gammabar.report.vocabulary import Vocabulary, listing
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.phrases import fixed

Images = Mapping[str, bytes]  # PNG figures, by the stem of their files


@dataclass(frozen=True)
class Exhibit:
    """A table or an image. With neither, it was not built.

    `file` is the result that it shows, and `downloads` are the files that hold it.
    """

    title: str
    file: str = ""
    table: Table | None = None
    image: bytes = b""
    description: str = ""
    downloads: tuple[str, ...] = ()


@dataclass(frozen=True)
class Chapter:
    """`exhibits` are what a paper would print. The `details` are folded away."""

    title: str
    exhibits: list[Exhibit]
    details: list[Exhibit] = field(default_factory=list)
    paragraphs: list[str] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)


def manuscript_tables(design: StudyDesign, results: StudyResults | None) -> dict[str, Table]:
    """The tables that have files of their own, by stem. Some are written even if empty."""
    tables = {"table_one": table_one(design), "balance_table": design_tables.balance_table(design)}
    if results:
        tables["sensitivity_table"] = result_tables.sensitivity_table(results)
        tables["intervals_table"] = result_tables.interval_table(results)
        if results.tables["effects"]:
            tables["estimates_table"] = effect_tables.estimates_table(results)
            tables["effects_table"] = effect_tables.effects_table(results)
        if results.tables["benchmarks"]:
            tables["benchmarks_table"] = effect_tables.benchmarks_table(results)
    return tables


class StudyContents:
    """Arranges a study's tables and images, leaving out any that is empty."""

    def __init__(self, design: StudyDesign, results: StudyResults | None, images: Images) -> None:
        self.design, self.words, self.images = design, Vocabulary.of(design), images
        self.tables = manuscript_tables(design, results)
        chapters = [self._cohort(), self._balance()]
        chapters += [self._effect(results), self._bias(results)] if results else []
        self.chapters = [each for each in chapters if each.exhibits or each.details]

    def numbers(self) -> dict[str, str]:
        """What a manuscript calls each exhibit, such as "Figure 2", by the stem of its files."""
        exhibits = [each for chapter in self.chapters for each in chapter.exhibits]
        kinds = {
            "Table": [x for x in exhibits if x.table],
            "Figure": [x for x in exhibits if x.image],
        }
        return {
            each.downloads[0].partition(".")[0]: f"{kind} {number}"
            for kind, own in kinds.items()
            for number, each in enumerate(own, start=1)
        }

    def _written(self, stem: str, source: str) -> Iterator[Exhibit]:
        if (table := self.tables.get(stem)) and table.rows:
            files = tuple(f"{stem}.{suffix}" for suffix in ("csv", "md", "tex"))
            yield Exhibit(table.title, f"{source}.csv", table, downloads=files)

    @staticmethod
    def _table(source: str, table: Table) -> Iterator[Exhibit]:
        if table.rows:
            yield Exhibit(table.title, f"{source}.csv", table, downloads=(f"{source}.csv",))

    def _of_results(
        self, results: StudyResults, source: str, make: Callable[[StudyResults], Table]
    ) -> Iterator[Exhibit]:
        if results.tables[source]:
            yield from self._table(source, make(results))

    def _figure(self, stem: str, source: str, title: str, text: str) -> Iterator[Exhibit]:
        if stem in self.images:
            files = f"{stem}.pdf", f"{stem}.png"
            yield Exhibit(title, f"{source}.csv", None, self.images[stem], text, files)

    def _cohort(self) -> Chapter:
        design = self.design
        exhibits = [
            *self._figure("flow", "flow", "Flow diagram", "Who was excluded, and who was matched."),
            *(self._written("table_one", "units") if design.tables["balance"] else ()),
        ]
        details = [
            *self._table("flow", design_tables.flow_table(design)),
            *self._table("left_out", design_tables.left_out_table(design)),
        ]
        return Chapter("Cohort", exhibits, details)

    def _balance(self) -> Chapter:
        design, words = self.design, self.words
        love = "Each covariate's standardized mean difference, before and after matching."
        love += (
            f" The points marked “weighted by gap” give more weight to a {words.set} whose"
            f" {words.dose}s are far apart."
        ) * (not words.binary)
        overlap = (
            f"The {'propensity scores' if words.binary else f'predicted {words.dose}s'} of the"
            f" {words.units[1]} and the {words.units[0]}. Where both groups are present, close"
            " matches are possible."
        )
        exhibits = [
            *(
                self._figure("balance", "balance", "Love plot", love)
                if design.tables["balance"]
                else ()
            ),
            *self._figure("overlap", "units", "Overlap", overlap),
        ]
        worst = "The covariate that was least balanced before matching."
        products = "Equal means do not ensure balance in squares and products of the covariates."
        details = [
            *self._figure("distribution", "units", "One covariate's distribution", worst),
            *self._written("balance_table", "balance"),
            *self._figure("balance_terms", "balance_terms", "Balance beyond the means", products),
            *self._table("balance_terms", design_tables.terms_table(design)),
        ]
        if not words.binary:
            text = f"Wider gaps in the {words.dose} let a finding withstand more hidden bias."
            details += self._figure("dose_gaps", "sets", "Distribution of the gaps", text)
            details += self._table("dose_gaps", design_tables.gaps_table(design))
        if not words.paired:
            details += self._table("sets", design_tables.sets_table(design))
        return Chapter("Balance", exhibits, details, facts=_design_facts(design, words))

    def _effect(self, results: StudyResults) -> Chapter:
        words, level = self.words, f"{confidence(results)} intervals"
        exhibits = list(self._written("estimates_table", "effects"))
        if results.tables["survival"]:
            text = "Kaplan-Meier curves of the matched units, without adjustment. "
            text += censoring_sentence(results)
            exhibits += self._figure("survival", "survival", "Survival curves", text)
        if any(curve_rows(results, case) for case in results.tables["verdict"]):
            text = (
                f"How the outcome at each {words.dose} differs from that at the median"
                f" {words.dose} of the matched units, estimated within {words.set}s, from the 5th"
                " to the 95th percentile. The band holds for the whole curve at once. It assumes no"
                " hidden bias."
            )
            text += " It uses no survey weights." * bool(self.design.settings["weights"])
            exhibits += self._figure("dose_response", "dose_response", "Dose-response curve", text)
        text = (
            f"The effect on each outcome, with {level}. The numbers are in the outcome's own units."
        )
        exhibits += self._figure("forest", "verdict", "All outcomes", text)
        text = f"The effect in each subgroup, with {level}."
        exhibits += self._figure("subgroups", "subgroups", "Effects by subgroup", text)
        details = [
            *self._of_results(results, "subgroups", effect_tables.subgroups_table),
            *self._of_results(results, "instrument", effect_tables.instrument_table),
        ]
        if results.tables["adjustment_terms"]:
            details += self._table("adjustment", result_tables.adjustment_table(results))
        return Chapter("Effect", exhibits, details)

    def _bias(self, results: StudyResults) -> Chapter:
        words = self.words
        curve = (
            "The main test's worst-case p-value, as more hidden bias is allowed for. A"
            " finding stands in the shaded range, until the curve crosses α."
        )
        contour = (
            f"To explain the finding away, a confounder must predict both the {words.dose} and the"
            f" outcome. Confounders on the same line cause the same {words.bias}, and the bold line"
            " is the sensitivity value. Confounders in the shaded area would be strong enough."
        )
        known = [benchmarks_of(results, case) for case in results.tables["verdict"]]
        contour += (
            " Each diamond is a hypothetical confounder that is as strong as one measured"
            " covariate. Its odds ratios are not that covariate's regression coefficients."
        ) * any(known)
        if len(known) == 1 and len(known[0]) > 1:
            names = (self.design.label(row["covariate"]) for row in known[0][:3])
            contour += f" The strongest covariates are, in this order, {listing(names)}."
        plot = list(self._figure("sensitivity", "sensitivity_curve", "Sensitivity plot", curve))
        crosses = any(row["gamma_bar"] >= 1 for row in results.tables["verdict"])
        effect = (
            "The effect and its confidence interval, as more hidden bias is allowed for. The"
            " horizontal line marks no effect."
        ) + (
            " The interval and the main test use different methods, so the interval may reach that"
            " line before or after the sensitivity value."
        ) * crosses
        exhibits = [
            *plot * crosses,
            *self._figure("contour", "benchmarks", "How strong a confounder must be", contour),
            *self._figure("effect", "effects", "The effect under hidden bias", effect),
            *self._of_results(results, "negative_controls", effect_tables.controls_table),
        ]
        details = [
            *plot * (not crosses),
            *self._written("sensitivity_table", "sensitivity"),
            *self._written("effects_table", "effects"),
            *self._of_results(results, "multiple_outcomes", effect_tables.outcomes_table),
            *self._written("benchmarks_table", "benchmarks"),
            *self._of_results(results, "amplification", result_tables.amplification_table),
            *self._written("intervals_table", "intervals"),
        ]
        if results.tables["intervals"]:
            text = "The same plot, for an effect that is the same in everyone."
            details += self._figure(
                "intervals", "intervals", "Constant effect under hidden bias", text
            )
        scale = (
            f"Hidden bias is what an unmeasured confounder causes. It may make one {words.unit} of"
            f" a {words.set} more likely than another to get {words.higher}, by odds of up to "
        )
        scale += (
            "Γ, so Γ = 1 means none."
            if words.binary
            else f"exp(γ × gap), where the gap is their difference in {words.dose} after any"
            f" transformation and link. Γ̄ is the mean of that bound over the {words.set}s, so Γ̄ = 1"
            " means no hidden bias. Γ̄ depends on this study's gaps, so report γ with it."
        )
        return Chapter("Hidden bias", exhibits, details, [scale])


def _design_facts(design: StudyDesign, words: Vocabulary) -> dict[str, str]:
    doses, match, (row,) = design.doses, design.match.facts, design.tables["design"]
    if match["given"]:
        proof = "as given"
    elif match["optimal"]:
        proof = "proved optimal: no other match has a smaller total cost"
    else:
        proof = f"at most {match['gap']:.3g} above the least total cost"
    formula = re.sub(r"\d+\.\d{5,}", lambda number: f"{float(number[0]):.4g}", doses.formula)
    name = design.label(doses.column)
    scale = name if formula == "z" else f"{formula}, where z is {name}"
    facts = {words.dose.title(): scale, f"{words.set.title()}s": f"{row['sets']:,}, {proof}"}
    if not words.paired:
        low, high = words.units
        facts["Matched"] = f"{row['units_high']:,} {high} and {row['units_low']:,} {low}"
        facts["Effective sample size"] = (
            f"{fixed(row['effective_high'], 0)} {high} and {fixed(row['effective_low'], 0)} {low}"
        )
    return facts
