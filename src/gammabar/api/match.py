"""Matching the rows of a data frame."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gammabar.api import display
from gammabar.api.analysis import Analysis
from gammabar.api.display import design_summary
from gammabar.api.frames import frame_of
from gammabar.api.source import FrameSource, analysis_keys, as_config_value
from gammabar.errors import GammabarWarning, check_choice
from gammabar.study.notes import noting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BALANCE_TABLES = {
    "covariates": "balance",
    "terms": "balance_terms",
    "gaps": "dose_gaps",
    "left_out": "left_out",
}


def match(
    table: Any,
    *,
    dose: str | Sequence[Any] | None = None,  # required, but another tool's word for it gets advice
    covariates: str | Sequence[str] = (),
    id: str | None = None,
    **options: Any,
) -> Match:
    """Match units that are alike in their covariates but differ in dose, seeing no outcome.

    The options are a study's data and design keys (docs/config.md), and give the numbers that a
    config gives. Those under `matching` are given directly.

    Parameters
    ----------
    table : DataFrame
        A row for each unit: a pandas frame, or anything with a `to_pandas`. It is not changed.
    dose : str
        The column of doses: numbers, yes and no, or ordered categories.
    covariates : list of str
        The columns to match on. Text and categorical columns count as labels, and dates as days.
    id : str, optional
        A column, or a level of the index, that names each unit. With it, the match does not
        depend on the order of the rows.
    **options
        The most used are:

        outcome : str or list of str
            Leave out rows that lack these before matching, as a config does. Their values play
            no part in the match.
        transform : {"none", "log", "boxcox", "rank", "distance"}
            The scale of the dose. For a U shape: {"method": "distance", "from": its lowest point}.
        labels : dict
            For each column, the words to print, such as "Weight change (kg)".
        cluster : str
            A column of schools, clinics or a survey's sampling units.
        weights, strata : str
            The columns of a survey's weights and strata.
        exact : list of str
            Columns that must be equal within a set.
        calipers : dict
            For each column, the largest difference within a set.
        controls : int, [least, most] or "full"
            For a binary treatment, the controls for each treated unit.
        fine_balance : list of str
            For a binary treatment, columns whose levels should be as common in both groups.
        propensity_caliper : float
            For a binary treatment, the largest difference in the logit, in standard deviations.
        keep : float
            The share of units to keep. By default as many are kept as balance allows.
        distance : str
            "balanced", the default, seeks wide dose gaps under a balance constraint.
        pair, set : str
            A column of pair or set ids, for a match made elsewhere.
        instrument : str
            Match on this column; `dose` is then what units took.
        filter, derive, categorical, levels, missing_codes, missing_covariates
            Which rows to use, and how to read their columns.

    Returns
    -------
    Match
        The matched rows, their balance, and the way on to `Match.analyze`.

    Examples
    --------
    >>> import gammabar as gb
    >>> people = gb.example_data()
    >>> found = gb.match(people, dose="cigarettes", covariates=["age", "sex"], id="id")
    >>> found.data["set"].nunique()
    814
    >>> bool(found.balance()["standardized_difference"].abs().max() < 0.1)
    True
    """
    with noting([], stacklevel=2):
        return Match(
            FrameSource(table, {"dose": dose, "covariates": covariates, "id": id, **options})
        )


class Match:
    """A study's design: who is matched with whom, and how alike they are. `match` makes one.

    Attributes
    ----------
    data : DataFrame
        The matched rows of the table, with the columns `set` and `weight` added.
    sets : DataFrame
        `set`, `id`, `dose` (transformed) and `weight`, set by set. Where whole clusters share a
        dose, they are the units, and `id` names them.
    unmatched : DataFrame
        `id` and `reason`, for each unit of the cohort that is in no set.
    excluded : DataFrame
        `id`, `step`, `column` and `reason`, for each row left out before matching.
    flow : DataFrame
        The rows that remain after each of those steps.
    warnings, notes : list of str
        What may undermine a finding, and routine remarks.

    Examples
    --------
    >>> import gammabar as gb
    >>> found = gb.match(gb.example_data().head(301), dose="cigarettes", covariates="age", id="id")
    >>> len(found.data), len(found.unmatched)
    (300, 1)
    """

    def __init__(self, source: FrameSource) -> None:
        self._source = source
        self._cohort, self._design = source.design()

    @cached_property
    def _ids(self) -> pd.Series:
        first_rows = self._cohort.rows[np.unique(self._members, return_index=True)[1]]
        column = self._source.options.cluster if self._design.of_clusters else None
        return self._source.ids(self._design.ids, first_rows, column)

    @cached_property
    def _members(self) -> np.ndarray:
        """The unit that each row of the cohort belongs to."""
        return self._cohort.outcomes.members_of(self._design.ids)

    @property
    def sets(self) -> pd.DataFrame:
        found, dose = self._design.match, self._design.doses.values
        names = pd.Series(found.names)
        if names.str.fullmatch(r"0|[1-9]\d{0,17}").all():
            names = names.astype(np.int64)
        return pd.DataFrame(
            {
                "set": names.to_numpy()[found.sets.labels],
                "id": self._ids.iloc[found.sets.units].array,
                "dose": dose[found.sets.units],
                "weight": found.sets.weights(dose),
            }
        )

    @property
    def data(self) -> pd.DataFrame:
        matched, sets = self._design.match.sets.units, self.sets
        sets["weight"] /= np.bincount(self._members)[matched]  # a cluster's rows share its weight
        entry_of = np.full(len(self._design.ids), -1)
        entry_of[matched] = np.arange(len(matched))
        entries = entry_of[self._members]
        # A row that holds a whole pair stands once.
        rows, first = np.unique(self._cohort.rows[entries >= 0], return_index=True)
        data, entries = self._source.frame.iloc[rows].copy(), entries[entries >= 0][first]
        options = self._source.options
        for key in ("set", "weight"):
            if key == "set" and key in (options.set, options.pair) and key in data.columns:
                continue
            name = key
            while name in data.columns:
                name = f"match_{name}"
            if name != key:
                message = f"The table has a column {key!r} already, so the match's is {name!r}."
                warnings.warn(message, GammabarWarning, stacklevel=2)
            data[name] = sets[key].to_numpy()[entries]
        return data

    @property
    def unmatched(self) -> pd.DataFrame:
        reasons = self._design.match.unmatched
        ids = self._ids.iloc[list(reasons)].array
        return pd.DataFrame({"id": ids, "reason": pd.array(list(reasons.values()), dtype=str)})

    @property
    def excluded(self) -> pd.DataFrame:
        rows = pd.DataFrame(self._cohort.excluded, columns=["id", "step", "column", "reason"])
        return rows.assign(id=self._source.ids(rows["id"].tolist()).array)

    @property
    def flow(self) -> pd.DataFrame:
        return frame_of(self._design.tables, "flow")

    @property
    def warnings(self) -> list[str]:
        return [note.text for note in self._design.notes if note.undermines]

    @property
    def notes(self) -> list[str]:
        return [note.text for note in self._design.notes if not note.undermines]

    def balance(self, of: str = "covariates") -> pd.DataFrame:
        """How alike the lower-dose and the higher-dose units are (docs/balance.md).

        Parameters
        ----------
        of : {"covariates", "terms", "gaps", "left_out"}
            The covariates, as in balance.csv; their squares and products; the distribution of
            the dose gaps; or how the units left out differ from the matched ones.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import gammabar as gb
        >>> found = gb.match(gb.example_data().head(300), dose="cigarettes", covariates="sex")
        >>> found.balance()["covariate"].tolist()
        ['sex=female', 'sex=male']
        """
        check_choice("of", of, _BALANCE_TABLES)
        return frame_of(self._design.tables, _BALANCE_TABLES[of])

    def analyze(self, outcome: str | Sequence[str] | None = None, **options: Any) -> Analysis:
        """Test for an effect, and ask how much hidden bias would explain it away.

        The null hypothesis is that the dose changes no unit's outcome. The options are a study's
        analysis keys (docs/config.md).

        Parameters
        ----------
        outcome : str or list of str
            The outcome columns; by default those given to `match`. A unit that lacks one leaves
            its set, with a warning.
        **options
            The most used are:

            alternative : {"greater", "less", "two-sided"}
                "greater", the default, asks whether a higher dose raises the outcome.
            event : str
                A yes/no column. The outcome is then a time, censored where it is no, and
                "greater" asks whether a higher dose raises the hazard.
            horizon : float
                With `event`, the time at which risks and mean times are compared.
            negative_controls : list of str
                Outcomes that the dose cannot affect.
            adjust : {"flexible", "linear", "none"}
                Covariance adjustment. It is flexible under the default design.
            tests : list of str
                The first adaptive test, or else the first test, gives the verdict.
            gamma_bar : list of float
                The levels of hidden bias in the tables.
            alpha : float
                The level, 0.05 by default.

        Returns
        -------
        Analysis
            Its tables are computed when first asked for.

        Examples
        --------
        >>> import gammabar as gb
        >>> people = gb.example_data().dropna(subset="weight_change")
        >>> found = gb.match(people, dose="cigarettes", covariates=["age", "sex"], id="id")
        >>> found.analyze("weight_change", alternative="two-sided").verdict.status
        'not_supported'
        """
        keys = analysis_keys(options)
        with noting([], stacklevel=2):
            return Analysis(self._source.analysis(self._design, as_config_value(outcome), keys))

    def table_one(self) -> pd.DataFrame:
        """Table 1: each covariate on both sides, before and after matching.

        Returns
        -------
        DataFrame
            Cells read "mean (SD)" or "n (%)". The standardized differences are treated minus
            control, or high dose minus low. `missing` counts the rows that lack the covariate.

        Examples
        --------
        >>> import gammabar as gb
        >>> found = gb.match(gb.example_data(), dose="quit", covariates=["age", "sex"])
        >>> found.table_one()[["characteristic", "treated_before", "control_before"]]
          characteristic treated_before control_before
        0              n            428           1201
        1            age    46.7 (12.5)    42.9 (11.9)
        2      sex: male    237 (55.4%)    562 (46.8%)
        """
        return display.table_one_frame(self._design)

    def plot(
        self, kind: str = "balance", *, covariate: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw the balance before and after matching. Matplotlib's settings are left alone.

        Parameters
        ----------
        kind : str
            One of:

            - "balance": the Love plot.
            - "overlap": the propensity score, or the predicted dose, on each side.
            - "distribution": one `covariate` on each side.
            - "flow": the flow diagram of the cohort.
            - "ks": Kolmogorov-Smirnov distances.
            - "terms": the least balanced squares and products.
            - "gaps", "sets": the dose gaps, or the sizes of the sets.
        covariate : str, optional
            For "distribution". By default, the one that was least balanced before matching.
        ax : Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import gammabar as gb
        >>> from matplotlib.figure import Figure
        >>> found = gb.match(gb.example_data().head(300), dose="cigarettes", covariates="age")
        >>> ax = Figure().subplots()
        >>> found.plot(ax=ax) is ax
        True
        """
        return display.plot_design(self._design, kind, covariate, ax)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the design as one web page, so that it can be fixed before outcomes are seen.

        Parameters
        ----------
        path : str or Path
            The file to write. Its suffix is .html, or .docx for Word.

        Examples
        --------
        >>> import gammabar as gb, pathlib, tempfile
        >>> found = gb.match(gb.example_data().head(300), dose="cigarettes", covariates="age")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     found.report(pathlib.Path(folder, "design.html"))
        """
        display.write_report(self._design, None, path)

    def __repr__(self) -> str:
        return design_summary(self._design)

    def _repr_html_(self) -> str:
        return display.summary_html(self._design, None)
