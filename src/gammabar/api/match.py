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

    The options are the keys of a config for a study's data and design, and give the same numbers.
    Those that a config has under `matching` are given directly. Where a list is expected, a single
    value works too.

    Parameters
    ----------
    table : DataFrame
        A row for each unit: a pandas frame, or anything with a `to_pandas`. It is not changed.
    dose : str
        The column of the exposure: numbers, yes and no, or ordered categories.
    covariates : list of str
        The columns to match on. Text and categorical columns count as categories, and dates as
        days. List only what was measured before the dose.
    id : str, optional
        A column, or a level of the index, that names each unit. With it, the match does not
        depend on the order of the rows.
    outcome : list of str, optional
        Rows that lack these are left out before matching. Their values play no part in the match.
    labels : dict, optional
        For each column, the words to print, such as "weight gain (kg)". A key such as
        ``"race=1"`` names one category of a covariate.
    title : str, optional
        The heading of the summary and the report.
    transform : {"none", "log", "boxcox", "rank", "distance"}, optional
        The scale of the dose. For a U shape: `{"method": "distance", "from": lowest_point}`.
    exact : list of str, optional
        Columns that must be equal within a set.
    calipers : dict, optional
        For each column, the largest difference between partners.
    controls : int, [least, most] or "full", optional
        For a yes/no treatment, the number of controls for each treated unit. The default is 1.
    cluster : str, optional
        A column of schools or clinics, or of a survey's sampling units.
    weights, strata : str, optional
        The columns of a survey's weights and strata.
    pair, set : str, optional
        A column of pair ids or set ids, for a match made elsewhere.

    Other Parameters
    ----------------
    filter, require : list of str
        Conditions that a row must meet, such as "age >= 40"; columns that must not be missing.
    derive : dict
        New columns from expressions, such as `{"packs": "cigarettes / 20"}`.
    categorical : list of str
        Covariates whose numbers are codes for categories.
    levels : dict
        For each column, its labels from lowest to highest.
    missing_codes : list or dict
        Values that mean missing, for all columns or for each.
    missing_covariates : {"drop", "impute", "error"}
        What to do with a row that lacks a covariate. The default is to leave it out.
    dates : dict
        For each column of ambiguous dates, their format, such as "%d/%m/%Y".
    confirmed : list or dict
        Warnings about the data that you have checked. Each warning says what to write.
    instrument : str
        A column that shifts the treatment. `dose` is then the treatment received.
    subgroups : list of str
        Columns within whose categories to look for an effect. They are matched exactly.
    distance : str
        "balanced", the default, seeks wide dose gaps while it keeps the covariates balanced. Or
        "mahalanobis", "rank_mahalanobis", "predicted_dose", "combined" or "propensity".
    balance_limit : float
        The largest standardized difference to accept. The default is 0.1.
    keep : float
        The share of units to match. By default it is as many as balance allows.
    pairs : int
        Form exactly this many pairs.
    min_dose_gap : float
        The smallest difference in dose between partners.
    mean_controls : float
        With a range of `controls`, their mean number.
    fine_balance : list of str
        Columns whose categories should be as common among the controls as among the treated.
    propensity : str
        A column with your own propensity scores.
    propensity_caliper : float
        The largest difference in the logit of the propensity score, in its standard deviations.
    predicted_dose_weight, dose_gap_reward, offset, scale
        For distances other than "balanced". A pair costs `scale` times the sum of its distance,
        `offset`, and that weight times its squared gap in predicted dose. With the reward, this
        is divided by its squared dose gap.
    seed : int
        Chooses among equally good matches. The default is 0.
    time_limit : float
        Seconds after which to stop at the next complete match, which may not be optimal.
    wide, pair_list : dict
        Other forms of a match made elsewhere. With a row for each pair, `wide` gives a name to
        each two columns. A `pair_list` has a frame of pairs as "data", and its two id "columns".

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
        """How alike the lower-dose and the higher-dose units are.

        Parameters
        ----------
        of : {"covariates", "terms", "gaps", "left_out"}
            The covariates, as in balance.csv; their squares and products; the distribution of
            the dose gaps; or how the units left out differ from the matched ones.

        Returns
        -------
        DataFrame
            `difference_before` and `difference_after` are standardized differences. They are
            control minus treated, or low dose minus high; `table_one` has the opposite sign.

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

        The null hypothesis is that the dose changes no unit's outcome. The options are the keys of
        a config for a study's analysis.

        Parameters
        ----------
        outcome : str or list of str
            The outcome columns; by default those given to `match`. A unit that lacks one leaves
            its set, with a warning.
        alternative : {"greater", "less", "two-sided"}, optional
            "greater", the default, asks whether a higher dose raises the outcome.
        alpha : float, optional
            The significance level, 0.05 by default.
        event : str, optional
            A yes/no column. The outcome is then a time, censored where this is no, and "greater"
            asks whether a higher dose raises the hazard.
        horizon : float, optional
            With `event`, the time at which risks and mean times are compared.
        negative_controls : list of str, optional
            Outcomes that the dose cannot affect.
        adjust : {"flexible", "linear", "none"}, optional
            The adjustment for covariates. It is flexible under the default design.
        effects : bool or dict, optional
            Whether to estimate effects. For a yes/no treatment they are about the treated (ATT),
            or with `{"target": "all"}` about everyone (ATE).

        Other Parameters
        ----------------
        tests : list of str
            Names as for `sensitivity_test`. The first adaptive test, or else the first test, gives
            the verdict.
        gamma_bar, gamma, gamma_max : list of float
            The levels of hidden bias in the tables, on one of these scales. Or give
            `gamma_quantile`, a dict with a "level" and "values".
        benchmarks : bool or list
            The covariates to compare hidden bias with, by default all. A list inside the list is
            one group.
        intervals : bool or dict
            Whether to compute confidence intervals for an effect that is the same in everyone.
        combine : list of {"scheffe", "planned", "joint"}
            Ways to test several outcomes together, as in `outcomes_test`.
        amplify : list of float
            A confounder's odds ratios for the dose, at which to amplify each sensitivity value.
        survival_scores : {"logrank", "prentice"}
            With `event`, the scores of the test.
        scores : dict
            Your own tests by name, as expressions such as "dose_rank * outcome_rank ** 2".
        bounds : str
            A column with your own limit on Gamma for each unit.
        method, effect, link, kappa, ties, bound
            As for `sensitivity_test`.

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
