"""The analysis of a study's outcomes. Each table is computed when it is first asked for."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import product

import numpy as np

from gammabar.aliases import Row
from gammabar.errors import InputError
from gammabar.inference.effects.smoothing import dose_response
from gammabar.study.analysis import effects, sensitivity
from gammabar.study.analysis.benchmarks import benchmark_rows
from gammabar.study.analysis.censored import CensoredTimes
from gammabar.study.analysis.doubts import warn_of_doubts
from gammabar.study.analysis.multiple import (
    JointOutcomes,
    joint_outcomes,
    subgroup_rows,
    with_holm_p_values,
    with_holm_values,
)
from gammabar.study.analysis.negative_controls import control_rows
from gammabar.study.analysis.outcome import OutcomeSample
from gammabar.study.analysis.specification import Specification
from gammabar.study.analysis.verdict import adjustment_rows, judge, summary_of
from gammabar.study.analysis.verdict_text import VerdictText
from gammabar.study.model import COLUMNS, LazyTables, StudyDesign, StudyResults, Units
from gammabar.study.notes import Note, noting
from gammabar.study.options.analysis import AnalysisOptions

_CLEAR_DEVIATE = 3.0  # standard errors


def analyze_study(design: StudyDesign, outcomes: Units, options: AnalysisOptions) -> StudyResults:
    """Analyse a design. `outcomes` are those of its cohort."""
    return StudyAnalysis(design, outcomes, options).results


class StudyAnalysis:
    """Holds what the tables share: the outcomes, their adjustments and their tests."""

    def __init__(self, design: StudyDesign, outcomes: Units, options: AnalysisOptions) -> None:
        if options.effects.target == "all" and not design.doses.binary:
            raise InputError(
                f"effects.target is for a yes/no treatment, and {design.doses.column} has more"
                " values. Remove it: with doses, the average effect is about all matched units."
            )
        self.design, self.options, self._notes = design, options, list[Note]()
        self.received = outcomes.only("received") if outcomes["received"] else None
        self._members, self._times = outcomes, None
        ids = design.units.ids
        if outcomes["event"]:
            (name, time), (of_event, event) = (
                *outcomes["outcome"].items(),
                *outcomes["event"].items(),
            )
            members = outcomes.members_of(ids)
            self._times = CensoredTimes(
                name, of_event, time, event, members, options.horizon, design
            )
        self.controls = outcomes.by_unit("negative_controls", ids)
        self.tables = LazyTables(TABLES, self._table)
        self.results = StudyResults(
            design, outcomes.by_unit("outcome", ids), self.tables, options.model_dump(), self._notes
        )

    @cached_property
    def outcomes(self) -> list[OutcomeSample]:
        options, members = self.options, self._members
        if self._times:
            kind, adjust = options.survival_scores, options.adjust or "none"
            return [OutcomeSample.of_times(self._times, kind, adjust)]
        return [
            OutcomeSample(
                name,
                values,
                self.design,
                self.received,
                *members["received"],
                shares=self.design.of_clusters and set(members["outcome"][name]) <= {0, 1},
            )
            for name, values in self.results.outcomes.items()
        ]

    @cached_property
    def specs(self) -> list[Specification]:
        """Every outcome under every link and kappa."""
        units, options = self.design.units, self.options
        bounds = units.only("bounds") if units["bounds"] else None
        discouraged, several = self._instrument_discourages(), len(self.outcomes) > 1
        return [
            Specification(
                outcome,
                options,
                link,
                kappa,
                bounds,
                discouraged=discouraged,
                prefix=f"{outcome.name}: " * several,
            )
            for outcome, link, kappa in product(self.outcomes, options.link, options.kappa)
        ]

    @cached_property
    def joint_outcomes(self) -> dict[Specification, JointOutcomes]:
        return joint_outcomes(self.specs)

    def _instrument_discourages(self) -> bool:
        """Whether the instrument clearly lowers the dose taken.

        A direction that followed noise would double the rate of false findings.
        """
        if self.received is None:
            return False
        sets = self.design.match.sets
        high, taken = sets.high(self.design.doses.values), self.received[sets.units]
        upper, lower = (
            np.bincount(sets.labels[side], taken[side]) / np.bincount(sets.labels[side])
            for side in (high, ~high)
        )
        return bool((upper - lower).sum() < -_CLEAR_DEVIATE * np.linalg.norm(upper - lower))

    def _table(self, name: str) -> list[Row]:
        with noting(self._notes):
            rows = list(TABLES[name](self))
        leading = COLUMNS[name]
        return [{key: row[key] for key in leading} | row for row in rows]


@contextmanager
def naming_outcome(outcome: OutcomeSample) -> Iterator[None]:
    """Say which outcome an error is about."""
    try:
        yield
    except InputError as error:
        prefix = f"outcome {outcome.name!r}: "
        raise InputError(prefix + str(error).removeprefix(prefix)) from None


def _each_spec(*parts: Callable[[Specification], Iterable[Row]]) -> "TableMaker":
    """Make a table from the rows of each specification, part by part."""

    def table(analysis: StudyAnalysis) -> Iterator[Row]:
        for rows_of, spec in product(parts, analysis.specs):
            yield from _named_rows(spec, rows_of)

    return table


def _with_holm(
    rows_of: Callable[[Specification], Iterable[Row]],
    add: Callable[[Specification, Iterable[Row], JointOutcomes | None], Iterable[Row]],
) -> "TableMaker":
    """The same, with Holm-adjusted values added where there are several outcomes."""

    def table(analysis: StudyAnalysis) -> Iterator[Row]:
        own = {spec: _named_rows(spec, rows_of) for spec in analysis.specs}
        for spec, rows in own.items():
            yield from add(spec, rows, analysis.joint_outcomes.get(spec))

    return table


def _named_rows(
    spec: Specification, rows_of: Callable[[Specification], Iterable[Row]]
) -> list[Row]:
    with naming_outcome(spec.outcome):
        return list(rows_of(spec))


def _multiple_outcomes(analysis: StudyAnalysis) -> Iterator[Row]:
    analysis.tables["sensitivity_values"]  # an error in one outcome's test is named there
    for outcomes in dict.fromkeys(analysis.joint_outcomes.values()):
        yield from outcomes.rows()


def _verdicts(analysis: StudyAnalysis) -> Iterator[Row]:
    judgements, controls = {}, analysis.tables["negative_controls"]
    for spec in analysis.specs:
        with naming_outcome(spec.outcome):
            judgements[spec] = judge(spec, controls)
            warn_of_doubts(spec, judgements[spec])
    for spec, judgement in judgements.items():
        among = analysis.joint_outcomes.get(spec)
        holm = among.summaries[spec] if among else {}
        wanted = judgement.status == "supported"
        benchmarks = [
            row
            for row in (analysis.tables["benchmarks"] if wanted else ())
            if (row["outcome"], row["link"]) == (spec.outcome.name, spec.link)
            and not row["understated"]
        ]
        least, most = judgement.gamma_bar_range
        with naming_outcome(spec.outcome):
            effect = effects.headline_effect(spec)
        words = VerdictText(spec, judgement, benchmarks, holm, effect).columns()
        yield {
            **spec.labels,
            **summary_of(spec.headline),
            "status": judgement.status,
            "text": words.pop("text"),
            "alternative": spec.alternative,
            "adjust": spec.headline.adjust,
            "gamma_bar_least": least,
            "gamma_bar_most": most,
            **holm,
            "fragile": judgement.fragile,
            **{key: effect[key] for key in ("estimand", "estimate", "low", "high", "per", "about")},
            **words,
        }


def _terms(analysis: StudyAnalysis) -> Iterator[Row]:
    methods = dict.fromkeys([analysis.options.adjust or "none", "flexible"])
    for outcome, adjust in product(analysis.outcomes, methods):
        if adjust != "none" and analysis.design.units["covariate"]:
            for term in outcome.adjustment(adjust).terms:
                yield {
                    "outcome": outcome.name,
                    "adjust": adjust,
                    "term": term.name,
                    "chosen_by": term.chosen_by,
                }


def _residuals(analysis: StudyAnalysis) -> Iterator[Row]:
    """The residuals that the adjusted tests use, so that the tests can be repeated by hand."""
    adjust, design = analysis.options.adjust or "none", analysis.design
    sets, names = design.match.sets, design.match.names
    for outcome in analysis.outcomes if adjust != "none" else ():
        fit = outcome.adjustment(adjust)
        columns = (x[sets.units].tolist() for x in (design.doses.values, fit.outcome, fit.dose))
        for label, unit, dose, residual, of_dose in zip(
            sets.labels.tolist(), sets.units.tolist(), *columns, strict=True
        ):
            place = {"outcome": outcome.name, "set": names[label], "id": design.units.ids[unit]}
            yield place | {"dose": dose, "residual": residual, "dose_residual": of_dose}


def _dose_response(analysis: StudyAnalysis) -> Iterator[Row]:
    """An unadjusted smooth of the outcome and, between its outer knots, the adjusted curve."""
    matched, options = analysis.design.match.sets.units, analysis.options
    doses = analysis.design.doses.values[matched]
    reference = float(np.median(doses))
    for outcome in analysis.outcomes:
        values = outcome.values if outcome.measured is None else outcome.measured
        grid, fitted = dose_response(doses, values[matched])
        band, tests = np.full((3, len(grid)), np.nan), [np.nan] * 3
        if curve := outcome.curve(options.adjust or "none"):
            inside = np.isclose(grid, grid.clip(*curve.knots[[0, -1]]), 0, 1e-9 * np.ptp(grid))
            band[:, inside] = curve.band(grid[inside], reference, options.alpha)
            tests = [reference, curve.linearity_p_value, curve.flatness_p_value]
        keys = (*COLUMNS["dose_response"], "reference_dose", "p_value_linear", "p_value_flat")
        for line in np.vstack([grid, fitted, band]).T.tolist():
            yield dict(zip(keys, (outcome.name, *line, *tests), strict=True))


def _survival(analysis: StudyAnalysis) -> Iterator[Row]:
    return (row for each in analysis.outcomes if each.times for row in each.times.curve_rows())


def _negative_controls(analysis: StudyAnalysis) -> list[Row]:
    return control_rows(analysis.controls, analysis.design, analysis.options)


TableMaker = Callable[[StudyAnalysis], Iterable[Row]]
TABLES: dict[str, TableMaker] = {
    "verdict": _verdicts,
    "adjustment": _each_spec(adjustment_rows),
    "adjustment_terms": _terms,
    "residuals": _residuals,
    "sensitivity_values": _with_holm(sensitivity.value_rows, with_holm_values),
    "sensitivity": _with_holm(sensitivity.p_value_rows, with_holm_p_values),
    "sensitivity_curve": _each_spec(sensitivity.curve_rows),
    "intervals": _each_spec(sensitivity.interval_rows),
    "amplification": _each_spec(sensitivity.amplification_rows),
    "effects": _each_spec(effects.effect_rows, effects.cohort_effect_rows, effects.ratio_rows),
    "instrument": _each_spec(effects.instrument_rows),
    "benchmarks": _each_spec(benchmark_rows),
    "multiple_outcomes": _multiple_outcomes,
    "subgroups": _each_spec(subgroup_rows),
    "dose_response": _dose_response,
    "survival": _survival,
    "negative_controls": _negative_controls,
}
