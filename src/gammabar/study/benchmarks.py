"""The rows of the benchmarks table: each covariate's bias, were it hidden."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from gammabar.errors import GammabarWarning
from gammabar.inference.benchmarks import MOST_LEVELS, Benchmarks
from gammabar.inference.gaps import transformed_doses
from gammabar.inference.labels import coded
from gammabar.regression.strength import Covariate
from gammabar.regression.variables import is_categorical
from gammabar.study.cases import Case
from gammabar.study.effects import is_first_kappa
from gammabar.study.imbalance import lacks_cohort
from gammabar.study.model import Row, StudyDesign
from gammabar.study.units import indicator_name

_MOST_COLUMNS = 2 * MOST_LEVELS
_MOST_STRATA = 100  # of an exact column that is no covariate; finer ones are not held fixed
_TOO_WIDE = "There are too many covariates or labels for a regression."
_UNDERSTATED = (
    "The data hold little but the given sets. If those were matched on the covariates, the"
    " benchmarks are too small: they need the cohort before matching."
)


def benchmark_rows(cases: Sequence[Case]) -> Iterator[Row]:
    if not (cases[0].options.benchmarks and cases[0].outcome.design.units["covariate"]):
        return
    design = cases[0].outcome.design
    names, covariates, held_fixed = _covariates(design)
    sizes = len(design.match.sets.units), len(design.doses.values)
    understated = lacks_cohort(*sizes, given=bool(design.units["pair"]))
    fits: dict[str, Benchmarks] = {}
    for case in filter(is_first_kappa, cases):
        rows: list[Row] = []
        if covariates and (dose := _linked_doses(case)) is not None:
            if case.link not in fits:
                fits[case.link] = Benchmarks(dose, covariates, held_fixed)
            sample = case.outcome.sample("none")
            rows = fits[case.link].rows(case.gaps.size, sample, case.outcome.values)
            blank = dict.fromkeys(rows[0], np.nan) | {"note": _TOO_WIDE}
            rows += [blank | {"covariate": name} for name in names if name not in covariates]
        elif not covariates:
            warnings.warn(f"No benchmarks. {_TOO_WIDE}", GammabarWarning, stacklevel=1)
        rows.sort(key=lambda row: (-np.nan_to_num(row["gamma"], nan=-1), row["covariate"]))
        for row in rows:
            note = f"{row['note']} {_UNDERSTATED * understated}".strip()
            marks = {"link": case.link, "understated": understated, "note": note}
            yield {"outcome": case.outcome.name} | row | marks


def _linked_doses(case: Case) -> np.ndarray | None:
    """A link need only be defined for the matched units, but a benchmark needs every unit."""
    try:
        return transformed_doses("link", case.shared["link"], case.outcome.design.doses.values)
    except ValueError:
        message = f"No benchmarks under the link {case.link}: it is undefined for unmatched units."
        warnings.warn(message, GammabarWarning, stacklevel=1)
        return None


def _covariates(design: StudyDesign) -> tuple[list[str], dict[str, Covariate], list[Covariate]]:
    """The covariates' names, those that can be fitted, and what is held fixed without a row."""
    every = {
        name: Covariate(coded(values)[0], True) if is_categorical(values) else Covariate(values)
        for name, values in design.units.adjusters.items()
    }
    indicators = set(map(indicator_name, every))
    names = [name for name in design.units["covariate"] if name not in indicators]
    covariates = {name: every[name] for name in names if every[name].width < MOST_LEVELS}
    held = [each for name, each in every.items() if name not in names and each.width < _MOST_STRATA]
    if sum(each.width for each in (*covariates.values(), *held)) > _MOST_COLUMNS:
        return names, {}, []
    return names, covariates, held
