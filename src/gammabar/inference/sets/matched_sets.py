"""`Sets`: the doses and outcomes of matched sets of any size."""

from __future__ import annotations

import copy
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gammabar.aliases import Flags, Floats, Indices
from gammabar.errors import GammabarWarning, InputError, some_of
from gammabar.inference.inputs import check_same_order, finite_array
from gammabar.inference.pairs.gaps import DoseFunction, Gap, subtraction_noise, transformed_doses
from gammabar.inference.pairs.matched_pairs import FIT_NOISE, ONE_SLOPE, Effect, Pairs
from gammabar.inference.sets.segments import Segments

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class SortedOutcomes:
    """Outcomes less the null effect, set by set and rising within each. Ties are exact."""

    segments: Segments
    units: Indices  # the unit at each position
    values: Floats
    noise: Floats
    ties: Segments

    @cached_property
    def range(self) -> Gap:
        low, high = self.segments.starts, self.segments.ends - 1
        return Gap(self.values[high] - self.values[low], 2 * self.segments.max(self.noise))

    @cached_property
    def is_two_valued(self) -> bool:
        """No set has more than two values, as with a yes/no outcome."""
        return bool(np.bincount(self.segments.index[self.ties.starts]).max() <= 2)


class Sets:
    """Doses and outcomes of matched sets, from three vectors with an entry for each unit.

    A set may have any size. If the dose takes two values, the higher is the treatment, and a set
    may hold any number of treated units and controls. A set whose units share one dose says
    nothing about the dose: it is left out of the tests, with a warning.

    Parameters
    ----------
    dose : array_like
        Each unit's dose, or its treatment as 0 and 1.
    outcome : array_like
        Each unit's outcome.
    labels : array_like
        Each unit's set, as numbers or text. The units may come in any order.

    Attributes
    ----------
    dose, outcome : ndarray
        One value for each unit, in the order given.
    index : ndarray
        Each unit's set, numbered from 0 in the order of the sorted labels; -1 if left out.
    labels, sizes : ndarray
        The label and the number of units of each of the ``len(sets)`` sets that are kept.
        Options with a value for each set, such as ``bounds``, follow this order.
    is_binary : bool
        Whether the dose takes just two values.
    treated : ndarray of bool
        The units with the highest dose of their set: for a binary dose, the treated.

    Examples
    --------
    >>> sets = Sets([1, 0, 0, 0, 1], [7.1, 5.2, 6.0, 3.3, 4.9], ["a", "a", "a", "b", "b"])
    >>> sets
    Sets(2 sets of 2 to 3 units, 2 treated and 3 controls)
    >>> sets.index, sets.sizes
    (array([0, 0, 0, 1, 1]), array([3, 2]))
    """

    def __init__(self, dose: ArrayLike, outcome: ArrayLike, labels: ArrayLike) -> None:
        check_same_order(dose, outcome, labels)
        self.dose, self.outcome = finite_array("dose", dose), finite_array("outcome", outcome)
        shapes = self.dose.shape, self.outcome.shape, np.shape(labels)
        if len(set(shapes)) > 1 or self.dose.ndim != 1 or not self.dose.size:
            raise InputError(
                f"dose, outcome and labels have shapes {some_of(shapes)}; give three vectors with "
                "an entry for each unit."
            )
        codes, names = _numbered(labels)
        segments, units = Segments(np.bincount(codes)), np.argsort(codes, kind="stable")
        low, high = segments.min(self.dose[units]), segments.max(self.dose[units])
        kept = Gap.between(low, high).size > 0
        if not kept.any():
            raise InputError(
                "No set has two different doses, so there is nothing to compare. Give the "
                "arguments in the order dose, outcome, labels."
            )
        if not kept.all():
            warnings.warn(
                f"{(~kept).sum()} set(s) have only one dose and are left out of the tests: "
                f"{some_of(names[~kept])}.",
                GammabarWarning,
                stacklevel=2,
            )
        self.index = np.where(kept, np.cumsum(kept) - 1, -1)[codes]
        self.labels, self.sizes = names[kept], segments.sizes[kept]
        self.treated: Flags = (self.dose == high[codes]) & kept[codes]
        self.is_binary = len(np.unique(self.dose[kept[codes]])) == 2
        self._segments, self._units = Segments(self.sizes), units[segments.repeat(kept)]
        # Ranks over the whole sample count the sets that are left out, as R's do.
        self._dropped = Segments(segments.sizes[~kept]), units[segments.repeat(~kept)]
        self._exposure: Floats | None = None
        self._named_gaps: dict[str, Gap] = {}
        for array in (self.dose, self.outcome, self.index, self.sizes, self.treated):
            array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.sizes)

    def __repr__(self) -> str:
        sizes = " to ".join(map(str, sorted({self.sizes.min(), self.sizes.max()})))
        treated, gaps = self.treated.sum(), self.dose_gap
        doses = (
            f"{treated} treated and {len(self._units) - treated} controls"
            if self.is_binary
            else f"dose ranges {gaps.min():.4g} to {gaps.max():.4g}"
        )
        return f"Sets({len(self)} sets of {sizes} units, {doses})"

    @property
    def dose_gap(self) -> Floats:
        """Each set's highest dose minus its lowest."""
        return self._gap("link", "identity").size

    def to_frame(self) -> pd.DataFrame:
        """The units of the sets that are kept, set by set.

        Returns
        -------
        pandas.DataFrame
            The columns ``set``, ``dose`` and ``outcome``.

        Examples
        --------
        >>> Sets([1, 0, 0], [7.1, 5.2, 6.0], [4, 4, 4]).to_frame().shape
        (3, 3)
        """
        import pandas as pd

        columns = {"dose": self.dose[self._units], "outcome": self.outcome[self._units]}
        return pd.DataFrame({"set": self._segments.repeat(self.labels), **columns})

    def _with_exposure(self, exposure: ArrayLike) -> Sets:
        """Copy these sets, so that a null effect multiplies `exposure` in place of the dose.

        `exposure` has a value for each unit, in the constructor's order. Who is treated, the dose
        weights and the bias still follow the real dose.
        """
        values = finite_array("exposure", exposure)
        if values.shape != self.dose.shape:
            raise InputError(f"exposure has shape {values.shape}; give one number a unit.")
        changed = copy.copy(self)
        changed._exposure = values
        vars(changed).pop("_pairs", None)
        return changed

    @cached_property
    def _pairs(self) -> Pairs | None:
        """The same sample as Pairs, if every set has two units."""
        if self.sizes.max() > 2:
            return None
        rows = self._by_dose.reshape(-1, 2)
        pairs = Pairs(self.dose[rows], self.outcome[rows])
        return pairs if self._exposure is None else pairs._with_exposure(self._exposure[rows])

    @cached_property
    def _by_dose(self) -> Indices:
        """The units, set by set, from the lowest dose to the highest."""
        return self._units[self._segments.order(self.dose[self._units])]

    @cached_property
    def _has_two_doses(self) -> bool:
        """Whether each set has just two doses, though these may differ between sets."""
        return len(self._segments.ties(self.dose[self._by_dose])) == 2 * len(self)

    @cached_property
    def _treated_counts(self) -> Indices:
        return np.bincount(self.index[self.treated])

    def _doses(self, role: str, function: DoseFunction) -> Floats:
        """Each unit's dose after a link or kappa; 0 in the sets that are left out."""
        doses = np.zeros_like(self.dose)
        doses[self._units] = transformed_doses(role, function, self.dose[self._units])
        return doses

    def _gap(self, role: str, function: DoseFunction) -> Gap:
        """Each set's range of doses after a link or kappa. Named ones are kept."""
        if isinstance(function, str) and function in self._named_gaps:
            return self._named_gaps[function]
        doses = self._doses(role, function)[self._units]
        gap = Gap.between(self._segments.min(doses), self._segments.max(doses))
        if isinstance(function, str):
            self._named_gaps[function] = gap
        return gap

    def _exposures(self) -> Floats:
        """What a null effect multiplies, for each unit."""
        return self.dose if self._exposure is None else self._exposure

    def _shift(self, effect: Effect) -> Floats:
        """What the null effect adds to each unit's outcome."""
        if not callable(effect) and np.ndim(effect) == 0:
            return finite_array("effect", effect) * self._exposures()
        if self._exposure is not None:
            raise InputError(ONE_SLOPE)
        doses, shift = self.dose[self._units], np.zeros_like(self.dose)
        lowest = self._segments.repeat(self._segments.min(doses))
        raised = doses > lowest
        if callable(effect):
            values = finite_array("effect", effect(lowest[raised], doses[raised]))
            if values.shape != (raised.sum(),):
                raise InputError("The function effect(low, high) must give one number a dose.")
        elif self._has_two_doses:
            values = finite_array("effect", effect)
            if values.shape != (len(self),):
                raise InputError(f"effect has shape {values.shape}; give one number, or one a set.")
            values = self._segments.repeat(values)[raised]
        else:
            raise InputError(
                "One effect for each set needs two doses in a set. With more give one number, "
                "or a function effect(low, high)."
            )
        shift[self._units[raised]] = values
        return shift

    def _ordered(self, shift: Floats, *, dropped: bool = False) -> SortedOutcomes:
        """Sort the outcomes less `shift` within the kept sets, or else within the dropped ones."""
        segments, units = self._dropped if dropped else (self._segments, self._units)
        adjusted = self.outcome - shift
        units = units[segments.order(adjusted[units])]
        values, noise = adjusted[units], 2 * subtraction_noise(self.outcome[units], shift[units])
        if self._exposure is not None:
            noise += FIT_NOISE * (np.abs(self.outcome).mean() + np.abs(shift).mean())
        ties = segments.ties(values, noise)
        return SortedOutcomes(segments, units, ties.repeat(values[ties.starts]), noise, ties)


Sample = Pairs | Sets


def as_pairs(sample: Sample) -> Pairs | None:
    """The sample as Pairs, unless some set has more than two units."""
    return sample if isinstance(sample, Pairs) else sample._pairs


def _numbered(labels: Any) -> tuple[Indices, np.ndarray]:
    """Each unit's place among the sorted labels, and those labels."""
    import pandas as pd

    if isinstance(labels, np.ma.MaskedArray):
        labels = labels.tolist()  # masked entries become None
    values = np.asarray(labels)
    if values.dtype.kind in "biu":
        names, codes = np.unique(values, return_inverse=True)
        return codes, names
    # NumPy would turn a NaN among text into the label "nan".
    codes, names = pd.factorize(np.asarray(labels, dtype=object), sort=True)
    missing = np.flatnonzero((codes < 0) | np.isin(codes, np.flatnonzero(names == "")))
    if missing.size:
        raise InputError(
            f"{missing.size} unit(s) have no set label, at position {some_of(missing)} (counting "
            "from 0). Leave out the units that were not matched."
        )
    return codes, names
