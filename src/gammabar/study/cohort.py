"""Selects the units of a study from a table, accounting for every row left out."""

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Floats, Row
from gammabar.columns.expressions import Expression
from gammabar.columns.names import config_lines, fold, in_expression
from gammabar.columns.raw_table import RawTable, lacks
from gammabar.errors import GammabarWarning, InputError, raise_problems, some_of
from gammabar.regression.terms import is_categorical
from gammabar.study.checks.cell_values import missing_label_hint
from gammabar.study.checks.given_ids import check_row_names
from gammabar.study.checks.non_data_rows import find_header_rows, find_subtotals, find_summary_rows
from gammabar.study.checks.registry import warn_of_suspicions
from gammabar.study.checks.suspicion import CheckInput
from gammabar.study.clusters import clustered, sampling_roles
from gammabar.study.given_pairs import check_no_reuse, check_pair_sizes, labels_from_list
from gammabar.study.missing import Named, imputed, is_missing, is_target, warn_of_selective_loss
from gammabar.study.model import ColumnFacts, Units
from gammabar.study.options.data import CohortNeeds
from gammabar.study.variables import Variables, named_columns, wanted_columns


def data_rows(table: RawTable, cohort: CohortNeeds) -> tuple[RawTable, NDArray[np.intp]]:
    """Skip rows of descriptions and totals, with a warning for each. Also returns the rows kept."""
    rows = np.arange(table.rows)
    to_keep = " If it is a unit, write confirmed: [summary_rows]."
    for find, undo in (
        (find_header_rows, ""),
        (find_subtotals, to_keep),
        (find_summary_rows, to_keep),
    ):
        found = {row: (label, kind) for row, label, kind in find(table, cohort)}
        if not found:
            continue
        skipped = []
        for row, (label, kind) in found.items():
            where = next(iter(table.columns.values())).where(row)
            named = f" ({label[:40]!r})" if label else ""
            message = f"{where}{named} holds {kind}, and was skipped.{undo}"
            warnings.warn(message, GammabarWarning, stacklevel=2)
            skipped.append(label[:40] or where)
        others = np.delete(np.arange(table.rows), list(found))
        table, rows = replace(table.take(others), skipped=(*table.skipped, *skipped)), rows[others]
    return table, rows


_OWN_ROLES = ("dose", "received", "outcome", "covariate", "event", "weights", "cluster", "strata")
_OUTCOME_ROLES = ("outcome", "received", "event", "negative_controls")


@dataclass(frozen=True, eq=False)
class BuiltCohort:
    """The units of a study, and the rows left out. Outcomes are apart, so that the match cannot see
    them.
    """

    units: Units
    outcomes: Units
    flow: list[Row]
    excluded: list[Row]
    rows: NDArray[np.intp]  # of the table, one for each row of `outcomes`
    columns: ColumnFacts
    header: list[str]  # every column that could be named

    def check_labels(self, labels: Mapping[str, str]) -> None:
        """Refuse a label for anything but a column, or a covariate's category such as race=1."""
        if not (unknown := [name for name in labels if fold(name) not in map(fold, self.header)]):
            return
        categories = [
            f"{name}={level}"
            for name, values in self.units["covariate"].items()
            if is_categorical(values)
            for level in sorted(set(values))
        ]
        table = RawTable("the table", self.header, {}, 0)

        def problem(name: str) -> str:
            if "=" not in name:
                return f"labels: {lacks(table, name)}"
            return (
                f"labels: {name!r} is no category of a categorical covariate."
                + f" The categories are {some_of(categories)}." * bool(categories)
            )

        raise_problems(problem(name) for name in unknown if fold(name) not in map(fold, categories))


class _Flow:
    """The rows still in, and why the others left."""

    def __init__(self, ids: list[str], skipped: list[str]) -> None:
        self.ids, self.kept = ids, np.ones(len(ids), dtype=bool)
        read = len(ids) + len(skipped)
        self.steps: list[Row] = [
            {"step": "rows read", "rows": read, "left_out": 0, "column": "", "reason": ""}
        ]
        step = {"step": "rows of data", "column": "", "reason": "not data"}
        if skipped:
            self.steps.append(self.steps[0] | step | {"rows": len(ids), "left_out": len(skipped)})
        self.excluded: list[Row] = [{"id": label, **step} for label in skipped]
        self._last_step = np.full(len(ids), -1)  # at which each row left

    def drop(
        self, rows: NDArray[np.bool_], step: str, column: str, reason: str, *, always: bool = False
    ) -> None:
        leaving = np.flatnonzero(rows & self.kept)
        self.kept[leaving], self._last_step[leaving] = False, len(self.steps)
        if leaving.size or always:
            why = {"column": column, "reason": reason}
            self.steps.append(
                {"step": step, "rows": int(self.kept.sum()), "left_out": leaving.size, **why}
            )
            self.excluded += [{"id": self.ids[row], "step": step, **why} for row in leaving]

    def losses(self, rows: NDArray[np.bool_]) -> NDArray[np.intp]:
        """How many of these rows each step left out."""
        return np.bincount(self._last_step[rows & ~self.kept], minlength=len(self.steps))

    def count_incomplete(self, wanted: NDArray[np.bool_]) -> None:
        """Add to each step how many of the `wanted` rows it left out."""
        for step, count in zip(self.steps, self.losses(wanted).tolist(), strict=True):
            step["incomplete"] = count


def build_cohort(
    table: RawTable,
    cohort: CohortNeeds,
    pair_table: RawTable | None = None,
    *,
    run_checks: bool = True,
) -> BuiltCohort:
    """Select and type the rows of a table, warning of each that is left out.

    `pair_table` holds the columns that `cohort.pair_list` names. Without `run_checks`, the checks
    for suspicious data are skipped. They refuse nothing, and may read the whole file again.
    """
    whole = table.picking(named_columns(cohort)).narrowed(wanted_columns(cohort))
    table, table_rows = data_rows(whole, cohort)
    # A frame's rows keep their numbers, by which its units are found again.
    row_numbers = [str(row) for row in (table_rows + 1).tolist()] if not cohort.id else []
    variables = Variables(table, cohort)

    def each(key: str, action: Any, names: list[str]) -> Named:
        return {name: variables.attempt(key, action, name) for name in names}

    ids = variables.attempt("id", lambda _: _unit_ids(cohort, variables, row_numbers), "")
    key = "set" if cohort.set else "pair"
    pairs = variables.attempt(key, lambda _: _pair_labels(cohort, variables), "")
    required = each("require", lambda name: variables.column(name).missing, cohort.require)
    filters = each("filter", variables.evaluate, cohort.filter)
    groups = variables.groups
    design_columns = {"cluster": groups, "strata": groups, "weights": variables.own_numbers}
    roles = {
        "dose": each(
            "instrument" if cohort.instrument else "dose",
            variables.numbers,
            [cohort.instrument or cohort.dose],
        ),
        "received": each("dose", variables.numbers, [cohort.dose] if cohort.instrument else []),
        "outcome": each("outcome", variables.numbers, cohort.outcome),
        "subgroups": each("subgroups", variables.labels, cohort.subgroups),
        **{key: each(key, variables.labels, names) for key, names in cohort.labels_for.items()},
        **{
            key: each(
                key, variables.numbers if key in _OUTCOME_ROLES else variables.own_numbers, names
            )
            for key, names in cohort.numbers_for.items()
        },
        "covariate": each("covariates", variables.covariate, cohort.covariates),
        **{
            key: each(key, read, [name] if (name := getattr(cohort, key)) else [])
            for key, read in design_columns.items()
        },
    }
    raise_problems(variables.problems)

    flow = _Flow(ids, [*whole.skipped, *_skipped_ids(whole, table_rows, cohort)])
    for name, missing in required.items():
        flow.drop(missing, f"{name} present", name, "missing", always=True)
    for text, passes in filters.items():
        if count := (np.isnan(passes) & flow.kept).sum():
            message = (
                f"{count} row(s) were left out, since the filter {text} meets a missing value."
            )
            warnings.warn(message, GammabarWarning, stacklevel=2)
        flow.drop(np.isnan(passes), f"{text} can be judged", text, "missing")
        flow.drop(passes == 0, text, "", "filter", always=True)
    variables.attempt("id", lambda _: _check_ids(ids, pairs, flow.kept, variables), "")
    if cohort.pair:
        variables.attempt(
            "pair", lambda _: check_pair_sizes(cohort.pair or "", pairs, flow.kept), ""
        )
    raise_problems(variables.problems)
    eligible = flow.kept.copy()
    _drop_incomplete(flow, roles, variables)
    _check_ranges(roles, flow.kept, variables)
    for name, weights in roles["weights"].items():
        if count := ((weights == 0) & flow.kept).sum():
            message = f"{count} row(s) were left out, since their survey weight {name} is 0."
            warnings.warn(message, GammabarWarning, stacklevel=2)
        flow.drop(weights == 0, f"{name} above 0", name, "zero weight")
    kept = np.flatnonzero(flow.kept)
    _check_size(len(kept), flow)
    ((dose_name, dose),) = roles["dose"].items()
    _check_both_doses(dose_name, dose, flow)
    selected = np.all([np.ones_like(eligible), *(np.abs(x) > 0 for x in filters.values())], axis=0)
    wanted = selected & is_target(dose, flow.kept)
    selected &= np.isfinite(dose)
    for name, outcome in roles["outcome"].items():
        others = [lacking for key, lacking in required.items() if not _feeds(key, name, cohort)]
        candidates = ~np.any([~selected, *others], axis=0)
        warn_of_selective_loss(
            name, outcome, roles, candidates, impute=cohort.missing_covariates != "drop"
        )

    evidence = CheckInput(table, cohort, variables.columns, eligible, flow.kept, pairs)
    if cohort.pair_list and pair_table:
        try:
            pairs = labels_from_list(pair_table, cohort.pair_list, ids, dose, eligible, flow.kept)
        except InputError as error:
            for cause in check_row_names(evidence):
                raise InputError(f"{error} {cause.remedy()}") from None
            raise
    steps = {
        name: variables.steps(name, np.where(flow.kept, values, np.nan))
        for role in ("dose", "received", "outcome", "event")
        for name, values in roles.get(role, {}).items()
    }
    evidence = replace(evidence, sets=pairs, steps=steps)
    facts = ColumnFacts(
        labels={x.name: x.description for x in variables.columns.values() if x.description},
        steps={name: labels for name, labels in steps.items() if labels},
        suspicions=warn_of_suspicions(evidence) if run_checks else [],
        missing={
            name: int(is_missing(x)[eligible].sum()) for name, x in roles["covariate"].items()
        },
        spellings={
            level: text
            for name, labels in (roles["covariate"] | roles["subgroups"]).items()
            if labels.dtype.kind == "O"
            for level, text in variables.spellings(name, labels).items()
        },
    )
    ids, clusters = [ids[row] for row in kept], list(roles["cluster"].values())
    roles = {
        role: {name: values[kept] for name, values in named.items()}
        for role, named in sampling_roles(roles, flow.kept, cohort).items()
    }
    roles["covariate"] = imputed(roles["covariate"])
    if pairs is not None:
        roles["pair"] = {"pair": pairs[kept]}
    outcomes = Units(ids, {role: roles.pop(role, {}) for role in _OUTCOME_ROLES})
    units, outcomes = clustered(Units(ids, roles), outcomes, cohort)
    if outcomes["member_of"]:  # what counts is the loss of whole clusters
        wanted &= _first_of_lost(clusters[0], flow.kept)
    flow.count_incomplete(wanted)
    rows = table_rows[kept % table.rows]  # a wide row holds two units
    header = [*table.header, *cohort.derive, *cohort.wide]
    return BuiltCohort(units, outcomes, flow.steps, flow.excluded, rows, facts, header)


def _first_of_lost(clusters: NDArray[np.object_], kept: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark one row of each cluster that has no row left."""
    present = {"", *clusters[kept]}
    rows = {label: row for row, label in enumerate(clusters) if label not in present}
    return np.isin(np.arange(len(kept)), list(rows.values()))


def _check_ranges(
    roles: Mapping[str, Named], kept: NDArray[np.bool_], variables: Variables
) -> None:
    """Refuse times, events, weights and scores that cannot be right."""

    def problem(name: str, values: Floats, wrong: NDArray[np.bool_], remedy: str) -> list[str]:
        if not (rows := np.flatnonzero(wrong & kept)).size:
            return []
        found = some_of(f"{value:g}" for value in np.unique(values[rows]))
        where = variables.column(name).where(rows[0])
        return [
            f"The column {name!r} has {found} in {rows.size} row(s), first at {where}. {remedy}"
        ]

    problems = []
    for name, events in roles.get("event", {}).items():
        code = f"{in_expression(name)} == {events[kept].max(initial=1):g}"
        fix = config_lines({"derive": {"had_event": code}, "event": "had_event"})
        remedy = (
            "An event column must be 1 for the event and 0 for a censored time. Say which code is"
            f" the event, as in {fix}. Other codes, such as competing events, then count as"
            " censored."
        )
        problems += problem(name, events, ~np.isin(events, (0, 1)), remedy)
        for time, values in roles["outcome"].items():
            remedy = "A time cannot be negative. Correct it, or list it under missing_codes."
            problems += problem(time, values, values < 0, remedy)
    for name, weights in roles["weights"].items():
        remedy = "A survey weight cannot be negative. Correct it, or list it under missing_codes."
        problems += problem(name, weights, weights < 0, remedy)
    for name, scores in roles.get("matching.propensity", {}).items():
        remedy = "A propensity score is a probability above 0 and below 1, and not its logit."
        problems += problem(name, scores, (scores <= 0) | (scores >= 1), remedy)
    for name, values in roles.get("negative_controls", {}).items():
        problems += problem(name, values, np.isinf(values), "List it under missing_codes.")
    raise_problems(problems)


def _feeds(column: str, name: str, cohort: CohortNeeds) -> bool:
    """Whether `name` is this column, or is derived from it."""
    formulas = (text for derived, text in cohort.derive.items() if fold(derived) == fold(name))
    parts = {
        part for text in formulas for part in Expression(text).names if fold(part) != fold(name)
    }
    return fold(column) == fold(name) or any(_feeds(column, part, cohort) for part in parts)


def _row_labels(name: str | None, variables: Variables) -> list[str]:
    count = variables.table.rows
    return (
        variables.column(name).identifiers()[:count]
        if name
        else [str(row + 1) for row in range(count)]
    )


def _skipped_ids(whole: RawTable, kept: NDArray[np.intp], cohort: CohortNeeds) -> list[str]:
    rows = np.delete(np.arange(whole.rows), kept)
    column = whole.columns.get(fold(cohort.id or ""))
    return column.take(rows).identifiers() if column else [str(row + 1) for row in rows]


def _unit_ids(cohort: CohortNeeds, variables: Variables, row_numbers: list[str]) -> list[str]:
    if cohort.wide and cohort.id not in cohort.wide:
        named = cohort.id or cohort.pair
        rows = _row_labels(named, variables) if named else row_numbers
        return [row and f"{row}_{side}" for side in (1, 2) for row in rows]
    return variables.column(cohort.id).identifiers() if cohort.id else row_numbers


def _check_ids(
    ids: list[str], sets: NDArray[np.object_] | None, kept: NDArray[np.bool_], variables: Variables
) -> None:
    """Refuse blank or repeated ids among the rows that pass `require` and `filter`."""
    cohort, rows = variables.cohort, np.flatnonzero(kept).tolist()
    counts = Counter(ids[row] for row in rows)
    if "" in counts:
        column = variables.column(cohort.id or cohort.pair or "")
        first = next(row for row in rows if not ids[row])
        raise InputError(f"{counts['']} row(s) have no id, the first at {column.where(first)}.")
    if len(counts) == len(rows):
        return
    if sets is not None:
        check_no_reuse([(ids[row], sets[row]) for row in rows], "sets" if cohort.set else "pairs")
    repeated = [repr(unit) for unit, count in counts.items() if count > 1]
    raise InputError(
        f"Each unit needs its own id, but these are on several rows: {some_of(repeated)}. If"
        " they are repeated visits, keep one row for each with filter. Removing id would count"
        " each as several people."
    )


def _pair_labels(cohort: CohortNeeds, variables: Variables) -> NDArray[np.object_] | None:
    if cohort.wide:
        return np.array(2 * _row_labels(cohort.pair, variables), dtype=object)
    name = cohort.pair or cohort.set
    return variables.groups(name) if name else None


def _drop_incomplete(flow: _Flow, roles: Mapping[str, Named], variables: Variables) -> None:
    """Leave out the rows that lack a value which the study needs, with one warning for all."""
    missing_covariates = variables.cohort.missing_covariates
    eligible, notes = flow.kept.copy(), {}
    for role, named in roles.items():
        # A negative control that is missing costs a set in its own test only.
        for name, values in named.items() if role != "negative_controls" else ():
            faults = {"missing": is_missing(values)}
            if role == "covariate" and missing_covariates != "drop":
                count = (faults.pop("missing") & eligible).sum()
                if count and missing_covariates == "error":
                    notes[f"{name} is missing in {count}"] = True
            if values.dtype.kind == "f":
                faults["infinite"] = np.isinf(values)
            for reason, rows in faults.items():
                flow.drop(
                    rows, f"{name} {'present' if reason == 'missing' else 'finite'}", name, reason
                )
                if count := (rows & eligible).sum():
                    need = "" if role in _OWN_ROLES else f", which {role} needs"
                    notes.setdefault(f"{name} is {reason} in {count}{need}", False)
    labelled = {
        fold(n) for named in roles.values() for n, v in named.items() if v.dtype.kind != "f"
    }
    hints = "".join(
        missing_label_hint(variables.column(name), eligible) for name in sorted(labelled)
    )
    if any(notes.values()):
        raise InputError(
            f"Incomplete rows: {'; '.join(notes)}. Set missing_covariates to drop or impute.{hints}"
        )
    if notes:
        lost = f"{(eligible & ~flow.kept).sum()} of {eligible.sum()} rows were left out"
        where = "They are listed in excluded.csv (in Python, match.excluded)."
        message = f"{lost}: {'; '.join(notes)}. {where}{hints}"
        warnings.warn(message, GammabarWarning, stacklevel=3)


def _check_size(count: int, flow: _Flow) -> None:
    if count < 2:
        losses = [
            f"{step['step']} (leaves out {step['left_out']})"
            for step in flow.steps
            if step["left_out"]
        ]
        raise InputError(
            f"Only {count} row(s) remain, too few for a pair. The steps were:"
            f" {some_of(losses, 9) or 'none'}."
        )


def _check_both_doses(name: str, dose: Floats, flow: _Flow) -> None:
    """If one dose is left and the table had others, say where those went."""
    left = dose[flow.kept][0]
    if (dose[flow.kept] != left).any() or (dose == left).all():
        return
    losses = zip(flow.steps, flow.losses(dose != left).tolist(), strict=True)
    causes = [
        f"{count} by the filter {step['step']}"
        if step["reason"] == "filter"
        else f"{count} since {step['column']} is {step['reason']}"
        for step, count in losses
        if count
    ]
    whom = "row with another dose"
    if len(others := np.unique(dose[~np.isnan(dose) & (dose != left)])) == 1:
        whom = "control" if others[0] < left else "treated unit"
    advice = (
        "A column that exists for one group only cannot be matched on, so remove it."
        if others.size
        else f"If a blank means no treatment, write it as 0 in {name}."
    )
    raise InputError(
        f"Every {whom} was left out ({some_of(causes)}), so {name} is {left:g} in all that remain."
        + f" {advice}" * any("missing" in cause for cause in causes)
    )
