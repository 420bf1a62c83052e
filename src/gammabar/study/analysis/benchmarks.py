"""The rows of the benchmarks table: each covariate's bias, were it hidden."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from gammabar.aliases import Row
from gammabar.errors import GammabarWarning
from gammabar.inference.effects.benchmarking import MOST_LEVELS, Benchmarks
from gammabar.inference.inputs import coded
from gammabar.inference.pairs.gaps import transformed_doses
from gammabar.regression.strength import Covariate
from gammabar.regression.terms import is_categorical
from gammabar.study.analysis.effects import is_first_kappa
from gammabar.study.analysis.specification import Specification
from gammabar.study.model import StudyDesign, indicator_name
from gammabar.study.phrases import lacks_cohort

_MOST_COLUMNS = 2 * MOST_LEVELS
_MOST_STRATA = 100  # of an exact column that is no covariate; finer ones are not held fixed
_TOO_WIDE = "There are too many covariates or labels for a regression."
_UNDERSTATED = (
    "The data hold little but the given sets. If those were matched on the covariates, the"
    " benchmarks are too small: they need the cohort before matching."
)


def benchmark_rows(specs: Sequence[Specification]) -> Iterator[Row]:
    """A row for each covariate, outcome and link, the strongest covariate first."""
    if not (specs[0].options.benchmarks and specs[0].outcome.design.units["covariate"]):
        return
    design = specs[0].outcome.design
    names, covariates, held_fixed = _covariates(design)
    sizes = len(design.match.sets.units), len(design.doses.values)
    understated = lacks_cohort(*sizes, given=bool(design.units["pair"]))
    fits: dict[str, Benchmarks] = {}
    for spec in filter(is_first_kappa, specs):
        rows: list[Row] = []
        if covariates and (dose := _linked_doses(spec)) is not None:
            if spec.link not in fits:
                fits[spec.link] = Benchmarks(dose, covariates, held_fixed)
            sample = spec.outcome.sample("none")
            rows = fits[spec.link].rows(spec.gaps.size, sample, spec.outcome.values)
            blank = dict.fromkeys(rows[0], np.nan) | {"note": _TOO_WIDE}
            rows += [blank | {"covariate": name} for name in names if name not in covariates]
        elif not covariates:
            warnings.warn(f"No benchmarks. {_TOO_WIDE}", GammabarWarning, stacklevel=1)
        rows.sort(key=lambda row: (-np.nan_to_num(row["gamma"], nan=-1), row["covariate"]))
        for row in rows:
            note = f"{row['note']} {_UNDERSTATED * understated}".strip()
            marks = {"link": spec.link, "understated": understated, "note": note}
            yield {"outcome": spec.outcome.name} | row | marks


def _linked_doses(spec: Specification) -> np.ndarray | None:
    """Every unit's dose under the link, or None, with a warning, if it is undefined for some."""
    try:
        return transformed_doses("link", spec.shared["link"], spec.outcome.design.doses.values)
    except ValueError:
        message = f"No benchmarks under the link {spec.link}: it is undefined for unmatched units."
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
