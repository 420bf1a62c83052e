"""The rows of the benchmarks table: each covariate's bias, were it hidden."""

import warnings
from collections.abc import Iterator

import numpy as np

from gammabar.aliases import Floats, Row
from gammabar.errors import GammabarWarning
from gammabar.inference.effects.benchmarking import MOST_LEVELS, Benchmarks
from gammabar.inference.inputs import coded
from gammabar.inference.pairs.gaps import transformed_doses
from gammabar.regression.strength import Covariate
from gammabar.regression.terms import is_categorical
from gammabar.study.analysis.effects import is_first_kappa
from gammabar.study.analysis.outcome import OutcomeSample
from gammabar.study.analysis.specification import Specification
from gammabar.study.model import StudyDesign, indicator_name
from gammabar.study.phrases import lacks_cohort

_MOST_COLUMNS = 2 * MOST_LEVELS
_MOST_STRATA = 100  # of an exact column that is no covariate; finer ones are not held fixed
_LAST_COLUMNS = ("r2_dose", "r2_outcome", "confounder_gamma_bar", "odds_dose", "odds_outcome")
_TOO_WIDE = "There are too many covariates or labels for a regression."
_UNDERSTATED = (
    "The data hold little but the given sets. If those were matched on the covariates, the"
    " benchmarks are too small: they need the cohort before matching."
)


def benchmark_rows(spec: Specification) -> Iterator[Row]:
    """A row for each covariate or chosen group, the strongest first."""
    design, wanted = spec.outcome.design, spec.options.benchmarks
    if not (wanted and design.units["covariate"] and is_first_kappa(spec)):
        return
    if (dose := _linked_doses(spec)) is None:
        return
    groups = _groups(design, [] if wanted is True else wanted)
    if (fit := fit_benchmarks(spec.outcome, dose, groups)) is None:
        warnings.warn(f"No benchmarks. {_TOO_WIDE}", GammabarWarning, stacklevel=1)
        return
    rows = fit.rows(spec.gaps.size, spec.outcome.sample("none"), with_odds=True)
    blank = dict.fromkeys(rows[0], np.nan) | {"note": _TOO_WIDE}
    rows += [blank | {"covariate": name} for name in groups if name not in fit.names]
    rows.sort(key=lambda row: (-np.nan_to_num(row["gamma"], nan=-1), row["covariate"]))
    sizes = len(design.match.sets.units), len(design.doses.values)
    understated = lacks_cohort(*sizes, given=bool(design.units["pair"]))
    for row in rows:
        note = f"{row['note']} {_UNDERSTATED * understated}".strip()
        last = {key: row.pop(key) for key in _LAST_COLUMNS}
        marks = {"link": spec.link, "understated": understated, "note": note}
        yield {"outcome": spec.outcome.name} | row | marks | last


def _groups(design: StudyDesign, chosen: list[list[str]]) -> dict[str, list[str]]:
    """The covariates of each row, by its name. With none chosen, each covariate has its own."""
    indicators = set(map(indicator_name, design.units["covariate"]))
    groups = [[x for name in group for x in design.units.columns_of(name)] for group in chosen]
    groups = groups or [[name] for name in design.units["covariate"]]
    groups = [[name for name in group if name not in indicators] for group in groups]
    return {" + ".join(group): group for group in groups if group}


def _linked_doses(spec: Specification) -> np.ndarray | None:
    """Every unit's dose under the link, or None, with a warning, if it is undefined for some."""
    try:
        return transformed_doses("link", spec.shared["link"], spec.outcome.design.doses.values)
    except ValueError:
        message = f"No benchmarks under the link {spec.link}: it is undefined for unmatched units."
        warnings.warn(message, GammabarWarning, stacklevel=1)
        return None


def fit_benchmarks(
    outcome: OutcomeSample, dose: Floats, groups: dict[str, list[str]]
) -> Benchmarks | None:
    """Fit those groups that have few enough labels; None if there is none, or too many in all."""
    units, covariates = outcome.design.units, {}
    for name, values in units.adjusters.items():
        has_labels = is_categorical(values)
        each = Covariate(coded(values.astype(str))[0] if has_labels else values, has_labels)
        if each.width < (MOST_LEVELS if name in units["covariate"] else _MOST_STRATA):
            covariates[name] = each
    groups = {name: group for name, group in groups.items() if covariates.keys() >= set(group)}
    if not groups or sum(each.width for each in covariates.values()) > _MOST_COLUMNS:
        return None
    curves = outcome.adjustment("flexible").curves()
    values = outcome.times.logrank if outcome.times else outcome.values
    return Benchmarks(dose, values, covariates, groups, curves)
