"""Tests outcomes that the dose cannot affect. An effect on one of them shows hidden bias."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gammabar.aliases import Floats, Row
from gammabar.errors import GammabarWarning, InputError
from gammabar.inference.multiple.outcomes import holm
from gammabar.study.analysis.outcome import OutcomeSample
from gammabar.study.analysis.specification import Specification
from gammabar.study.analysis.verdict import summary_of
from gammabar.study.model import StudyDesign
from gammabar.study.options.analysis import AnalysisOptions


def control_rows(
    controls: Mapping[str, Floats], design: StudyDesign, options: AnalysisOptions
) -> list[Row]:
    """Each control's default test, two-sided, with Holm's adjustment among the controls alone."""
    own = {"tests": None, "alternative": "two-sided", "effect": "0"}
    settings, link, kappa = options.model_copy(update=own), options.link[0], options.kappa[0]
    rows = []
    for name, values in controls.items():
        outcome, prefix = _where_known(name, values, design), f"The negative control {name}: "
        spec = Specification(outcome, settings, link, kappa, None, discouraged=False, prefix=prefix)
        sizes = {"n_sets": len(outcome.design.match.sets), "adjust": spec.headline.adjust}
        rows.append({"outcome": name, **summary_of(spec.headline), **sizes})
    adjusted = holm([row["p_value"] for row in rows]).tolist() if rows else []
    return [
        row | {"p_value_holm": p_value, "rejects": p_value <= options.alpha}
        for row, p_value in zip(rows, adjusted, strict=True)
    ]


def _where_known(name: str, values: Floats, design: StudyDesign) -> OutcomeSample:
    """The control on the units that have it."""
    if (known := ~np.isnan(values)).all():
        return OutcomeSample(name, values, design)
    rows, (sets, _) = np.flatnonzero(known), design.match.sets.among(known, design.doses.values)
    if len(sets) < 2:
        raise InputError(f"The negative control {name!r} is missing in nearly every matched set.")
    warnings.warn(
        f"The negative control {name} is missing in {(~known).sum():,} units, so its test uses"
        f" {len(sets):,} of the {len(design.match.sets):,} matched sets.",
        GammabarWarning,
        stacklevel=1,
    )
    units, match = design.units.take(rows).without_constants(), replace(design.match, sets=sets)
    rest = StudyDesign(units, design.doses.take(rows), match, {}, design.settings)
    return OutcomeSample(name, values[rows], rest)
