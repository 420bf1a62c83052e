"""`Pairs`: the doses and outcomes of matched pairs, and the adjusted outcomes of Section 2.1."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gammabar.aliases import Floats
from gammabar.errors import InputError, some_of
from gammabar.inference.inputs import check_same_order, finite_array
from gammabar.inference.pairs.gaps import DoseFunction, Gap, subtraction_noise, transformed_doses

if TYPE_CHECKING:
    import pandas as pd

# The null effect: a slope per unit of dose, one shift for each pair, or h(dose_low, dose_high).
Effect = float | ArrayLike | Callable[[Floats, Floats], Floats]

# Ready-made differences hide their operands. This covers operands up to 100,000 times larger.
_HIDDEN_OPERAND_NOISE = 5e-11
# A dose moved to near 0 keeps the rounding of its old origin, which must not split tied gaps.
_SHIFTED_DOSE_NOISE = 1e-12
# A residual carries the rounding of a whole fit, as a share of the typical residual.
FIT_NOISE = 1e-10
ONE_SLOPE = (
    "With adjusted outcomes the null effect must be one slope. Subtract any other effect from the "
    "outcomes before adjusting them, or use adjust: none."
)


class Pairs:
    """The doses and outcomes of I matched pairs.

    Parameters
    ----------
    dose, outcome : array_like, shape (I, 2)
        A row for each pair, with its two units in either order; or two pandas columns. The two
        doses of a pair must differ.

    Attributes
    ----------
    dose_low, dose_high : ndarray, shape (I,)
        The lower and the higher dose of each pair.
    outcome_low, outcome_high : ndarray, shape (I,)
        The outcomes of the units with those doses.
    dose_gap, difference : ndarray, shape (I,)
        High minus low, in dose and in outcome.

    Examples
    --------
    >>> pairs = Pairs(dose=[[1, 3], [5, 4]], outcome=[[10, 14], [7, 8]])
    >>> pairs.difference
    array([ 4., -1.])
    """

    def __init__(self, dose: ArrayLike, outcome: ArrayLike) -> None:
        check_same_order(*(part for given in (dose, outcome) for part in _parts(given)))
        doses, outcomes = _two_columns("dose", dose), _two_columns("outcome", outcome)
        if len(doses) != len(outcomes):
            raise InputError(f"dose has {len(doses)} pairs but outcome has {len(outcomes)}.")
        swapped = (doses[:, 0] > doses[:, 1])[:, None]
        self.dose_low, self.dose_high = _frozen_columns(np.where(swapped, doses[:, ::-1], doses))
        self.outcome_low, self.outcome_high = _frozen_columns(
            np.where(swapped, outcomes[:, ::-1], outcomes)
        )
        self._noise = subtraction_noise(self.outcome_low, self.outcome_high)
        self._named_gaps: dict[str, Gap] = {}
        self._exposure: tuple[Floats, Floats] | None = None
        equal = np.flatnonzero(self.dose_gap == 0)
        if equal.size:
            raise InputError(
                f"{equal.size} pair(s) have equal doses, at position {some_of(equal)} (counting "
                "from 0). Such pairs say nothing about the dose: leave them out."
            )

    @classmethod
    def from_differences(cls, differences: ArrayLike) -> Pairs:
        """Pairs with a binary treatment, from their treated-minus-control differences.

        Parameters
        ----------
        differences : array_like, shape (I,)
            The treated unit's outcome minus its control's.

        Returns
        -------
        Pairs
            Each has the doses 0 and 1.

        Examples
        --------
        >>> Pairs.from_differences([2.5, -1, 4])
        Pairs(3 pairs, dose gaps 1 to 1)
        """
        values = finite_array("differences", differences)
        if values.ndim != 1:
            raise InputError(f"differences has shape {values.shape}; give one number a pair.")
        zeros = np.zeros_like(values)
        pairs = cls(np.column_stack([zeros, zeros + 1]), np.column_stack([zeros, values]))
        typical = np.median(np.abs(values))
        pairs._noise = _HIDDEN_OPERAND_NOISE * np.abs(values) + subtraction_noise(typical, typical)
        return pairs

    @classmethod
    def from_long(cls, pair: ArrayLike, dose: ArrayLike, outcome: ArrayLike) -> Pairs:
        """Pairs from three columns with one row for each unit, in any row order.

        Parameters
        ----------
        pair : array_like, shape (2 I,)
            The label of each unit's pair. Each label occurs twice.
        dose, outcome : array_like, shape (2 I,)
            Each unit's dose and outcome.

        Returns
        -------
        Pairs
            In the order of their labels.

        Examples
        --------
        >>> Pairs.from_long(["a", "b", "b", "a"], [0, 2, 5, 1], [3, 1, 8, 4]).difference
        array([1., 7.])
        """
        doses, outcomes = finite_array("dose", dose), finite_array("outcome", outcome)
        check_same_order(pair, dose, outcome)
        labels = np.asarray(pair)
        if not labels.shape == doses.shape == outcomes.shape or labels.ndim != 1:
            raise InputError("pair, dose and outcome must be three columns of one length.")
        rows = rows_by_pair(labels)
        return cls(doses[rows], outcomes[rows])

    def __len__(self) -> int:
        return len(self.dose_low)

    def __repr__(self) -> str:
        gaps = self.dose_gap
        return f"Pairs({len(self)} pairs, dose gaps {gaps.min():.4g} to {gaps.max():.4g})"

    @property
    def dose_gap(self) -> Floats:
        """The higher dose minus the lower."""
        return self._gap("link", "identity").size

    @property
    def difference(self) -> Floats:
        """The outcome at the higher dose minus the outcome at the lower."""
        return self.outcome_high - self.outcome_low

    def to_frame(self) -> pd.DataFrame:
        """The pairs as a table.

        Returns
        -------
        DataFrame
            A row for each pair.

        Examples
        --------
        >>> list(Pairs.from_differences([1, 2]).to_frame())
        ['dose_low', 'dose_high', 'outcome_low', 'outcome_high']
        """
        import pandas as pd

        columns = ("dose_low", "dose_high", "outcome_low", "outcome_high")
        return pd.DataFrame({column: getattr(self, column) for column in columns})

    def _with_exposure(self, exposure: ArrayLike) -> Pairs:
        """Copy these pairs, so that a null slope multiplies `exposure` in place of the dose.

        `exposure` is (I, 2), low then high. After covariance adjustment the outcomes are residuals,
        and it holds the dose's. Order, gaps, dose weights and bounds keep the real doses.
        """
        values = _two_columns("exposure", exposure)
        if len(values) != len(self):
            raise InputError(f"exposure has {len(values)} pairs but dose has {len(self)}.")
        low, high = values.T
        noise = subtraction_noise(low, high) + FIT_NOISE * np.abs(values).mean()
        pairs = copy(self)
        pairs.__dict__.pop("_unadjusted", None)
        pairs._exposure = np.where(np.abs(high - low) <= noise, 0.0, high - low), noise
        typical = np.abs([self.outcome_low, self.outcome_high]).mean()
        pairs._noise = self._noise + FIT_NOISE * typical
        return pairs

    @property
    def _exposure_difference(self) -> Floats:
        """What a null slope multiplies. Unlike a dose gap, it may be 0 or negative."""
        return self.dose_gap if self._exposure is None else self._exposure[0]

    def _gap(self, role: str, function: DoseFunction) -> Gap:
        """Return the dose gaps after a link or kappa. Those of a named function are cached."""
        if isinstance(function, str) and function in self._named_gaps:
            return self._named_gaps[function]
        # One call on all doses, so that a function such as a rank sees the whole sample.
        doses = np.concatenate([self.dose_low, self.dose_high])
        gap = Gap.between(*transformed_doses(role, function, doses).reshape(2, -1))
        assert gap.noise is not None
        gap = Gap(gap.size, gap.noise + _SHIFTED_DOSE_NOISE * np.median(gap.size))
        if isinstance(function, str):
            self._named_gaps[function] = gap
        return gap

    def _adjusted(self, effect: Effect) -> tuple[Floats, Gap]:
        """Subtract the null effect (Section 2.1); return the differences' signs and sizes."""
        if callable(effect):
            shift = finite_array("effect", effect(self.dose_low, self.dose_high))
        elif np.ndim(effect) > 0:
            shift = finite_array("effect", effect)
        else:
            slope = finite_array("effect", effect)
            return self._unadjusted if slope == 0 else self._signed(*self._without_slope(slope))
        if self._exposure is not None:
            raise InputError(ONE_SLOPE)
        if shift.shape != self.dose_low.shape:
            raise InputError(f"effect has shape {shift.shape}; give one number, or one a pair.")
        return self._signed(self.difference - shift, self._noise + subtraction_noise(shift, shift))

    def _without_slope(self, slope: Floats) -> tuple[Floats, Floats]:
        """Differences less `slope` times the difference in exposure, and their noise."""
        gap = self._gap("link", "identity")
        exposure, noise = self._exposure or (gap.size, gap.noise)
        return self.difference - slope * exposure, self._noise + np.abs(slope) * noise

    @cached_property
    def _unadjusted(self) -> tuple[Floats, Gap]:
        return self._signed(self.difference, self._noise)

    @staticmethod
    def _signed(difference: Floats, noise: Floats) -> tuple[Floats, Gap]:
        cleaned = np.where(np.abs(difference) <= noise, 0.0, difference)
        return np.sign(cleaned), Gap(np.abs(cleaned), noise)


def rows_by_pair(labels: np.ndarray) -> np.ndarray:
    """The two row numbers of each pair label, ordered by label."""
    import pandas as pd

    codes, names = pd.factorize(labels, sort=True)
    if (codes < 0).any():
        raise InputError(f"{(codes < 0).sum()} row(s) have a missing pair id.")
    counts = np.bincount(codes)
    wrong = [f"{names[code]} has {counts[code]}" for code in np.flatnonzero(counts != 2)]
    if wrong:
        raise InputError(f"Each pair id needs exactly two rows, but {some_of(wrong)}.")
    return np.argsort(codes, kind="stable").reshape(-1, 2)


def _parts(values: Any) -> list[Any]:
    """Split a list of two pandas columns, which would otherwise be read as two pairs."""
    is_two = isinstance(values, tuple | list) and len(values) == 2
    return list(values) if is_two and hasattr(values[0], "to_numpy") else [values]


def _two_columns(name: str, values: ArrayLike) -> Floats:
    if len(parts := _parts(values)) == 2:
        columns = [finite_array(name, column) for column in parts]
        if columns[0].shape != columns[1].shape:
            raise InputError(f"The two {name} columns differ in length.")
        values = np.column_stack(columns)
    array = finite_array(name, values)
    if array.ndim != 2 or array.shape[1] != 2 or not len(array):
        raise InputError(
            f"{name} has shape {array.shape}; give at least one pair, as an (I, 2) array with a "
            "row for each pair."
        )
    return array


def _frozen_columns(array: Floats) -> Floats:
    """Return the columns as read-only arrays, so that cached ranks stay true."""
    columns = np.ascontiguousarray(array.T)
    columns.flags.writeable = False
    return columns
