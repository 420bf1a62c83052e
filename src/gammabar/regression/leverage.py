"""Giving back to matched residuals the scatter that their fit used up.

A test judges the contrast between high and low doses by how residuals scatter within sets. A fit
takes some of that scatter away. It would take as much from a contrast drawn at random, but takes
little from one that a design has balanced, and the test would then reject too often. So each set's
scatter is widened, by its own leverage, and the contrasts are left as they are.
"""

import numpy as np

from gammabar.aliases import Floats, Indices
from gammabar.regression.least_squares import LinearModel
from gammabar.regression.terms import Numeric

_NEGLIGIBLE = 0.002  # terms for each unit
_MOST_LEVERAGE = 0.95
_BLOCK_CELLS = 2**22


class LeverageCorrection:
    """Widens the within-set scatter of residuals, for matched `units` in the sets that `labels`
    name. The map is linear.

    It leaves alone `exposure`, unmatched units, and sets whose units are alike in every term.
    """

    def __init__(
        self, model: LinearModel, dose: Floats, exposure: Floats, units: Indices, labels: Indices
    ) -> None:
        order = np.argsort(labels, kind="stable")
        self.units = units[order]
        self.sizes = np.unique(labels, return_counts=True)[1]
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.extra = np.zeros(len(units))
        self.contrasts = np.empty((0, len(units)))
        if len(model.terms) < _NEGLIGIBLE * len(dose):
            return
        contrasts = self._contrasts(dose)
        leverage = self._leverage(model)
        if (mean := np.average(leverage, weights=self.sizes - 1)) < 1e-9:
            return
        padded = np.zeros((len(contrasts), len(dose)))
        padded[:, self.units] = contrasts
        lost = 1 - np.square(model.residuals(padded)).sum(axis=1).max()
        leverage = np.minimum(leverage, _MOST_LEVERAGE)
        inflation = max(1 - lost / mean, 0) * leverage / (1 - leverage)
        self.extra = np.repeat(np.sqrt(1 + inflation) - 1, self.sizes)
        self.contrasts = np.vstack([contrasts, _unit(self._centred(exposure[self.units]))])

    def __call__(self, residuals: Floats) -> Floats:
        if not self.extra.any():
            return residuals
        scatter, roots = self._centred(residuals[self.units]), np.sqrt(self.extra)
        slopes = np.linalg.lstsq((self.contrasts * roots).T, scatter * roots, rcond=1e-7)[0]
        widened = residuals.copy()
        widened[self.units] += self.extra * (scatter - slopes @ self.contrasts)
        return widened

    def _centred(self, values: Floats) -> Floats:
        return values - np.repeat(np.add.reduceat(values, self.starts) / self.sizes, self.sizes)

    def _contrasts(self, dose: Floats) -> Floats:
        """Three contrasts of high and low doses: unweighted, by the rank of the gap, and by the
        gap.
        """
        apart = self._centred(dose[self.units])
        apart /= np.abs(apart).max() or 1
        gaps = np.sqrt(np.add.reduceat(apart * apart, self.starts))
        alike = apart / np.repeat(np.maximum(gaps, 1e-12), self.sizes)
        ranks = np.repeat(Numeric("gap", gaps, noise=1e-9).rank(), self.sizes)
        return np.array([_unit(contrast) for contrast in (alike, alike * ranks, apart)])

    def _leverage(self, model: LinearModel) -> Floats:
        """The share of each set's scatter that the fit takes."""
        leverage = np.empty(len(self.sizes))
        step = max(_BLOCK_CELLS // (len(model.terms) * int(self.sizes.max())), 1)
        for first in range(0, len(self.sizes), step):
            at = slice(first, first + step)
            sizes, starts = self.sizes[at], self.starts[at] - self.starts[first]
            rows = self.units[self.starts[first] :][: sizes.sum()]
            basis = model.whitener @ model.space.columns(model.terms, rows)
            basis -= np.repeat(np.add.reduceat(basis, starts, axis=1) / sizes, sizes, axis=1)
            squares = np.add.reduceat(np.square(basis).sum(axis=0), starts)
            leverage[at] = squares / np.maximum(sizes - 1, 1)
        return leverage


def _unit(vector: Floats) -> Floats:
    vector = vector / (np.abs(vector).max() or 1)
    return vector / (np.linalg.norm(vector) or 1)
