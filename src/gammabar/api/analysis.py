"""The analysis of a matched data frame."""

from __future__ import annotations

import os
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import pandas as pd

from gammabar.api import display
from gammabar.api.display import results_summary
from gammabar.api.frames import frame_of
from gammabar.errors import check_choice
from gammabar.report.effect_text import headline_sentence
from gammabar.study.model import StudyResults
from gammabar.study.notes import Note, noting

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Verdict:
    """What the headline test says of one outcome.

    Attributes
    ----------
    outcome, test : str
        The outcome's column, and the headline test.
    status : {"supported", "not_supported", "opposite", "unreliable"}
        `supported`: the test rejects, and so does its adjusted form. `not_supported`: it does not
        reject. `opposite`: it is one-sided, and only the other direction would reject.
        `unreliable`: it rejects, but its adjusted form does not, a standardized difference above
        0.25 remains, or a negative control shows an effect too.
    p_value : float
        Without hidden bias.
    gamma_bar, gamma : float
        The hidden bias at which the test stops rejecting; NaN if it never rejects.
    text : str
        All of that in plain words.
    fragile : bool
        Whether `gamma_bar` is below 1.1, or an equally good match has another status.
    effect : str
        The effect without hidden bias, in words. `Analysis.effects` has its numbers.

    Examples
    --------
    >>> import gammabar as gb
    >>> found = gb.match(gb.example_data().head(300), dose="cigarettes", covariates="age")
    >>> found.analyze("weight").verdict.test
    'adaptive_wilcoxon'
    """

    outcome: str
    status: str
    test: str
    p_value: float
    gamma_bar: float
    gamma: float
    text: str
    fragile: bool = False
    effect: str = ""

    def __repr__(self) -> str:
        return " ".join(filter(None, [f"{self.status}:", self.effect, self.text]))


class Analysis:
    """A sensitivity analysis. `Match.analyze` makes one.

    Each table has the columns of the result file of the same name, and is computed when first
    asked for.

    Attributes
    ----------
    verdict : Verdict
        For the first outcome, link and kappa.
    verdicts : DataFrame
        For all of them.
    sensitivity : DataFrame
        The worst-case p-value of each test at each level of hidden bias.
    sensitivity_values : DataFrame
        The bias at which each test stops rejecting.
    intervals : DataFrame
        Intervals for an effect that is the same in everyone.
    effects : DataFrame
        Average effects, which may vary between units. `about` says whom each is about.
    dose_response : DataFrame
        The effect of each `dose` against the median dose: `estimate`, `low` and `high`.
    negative_controls : DataFrame
        The test of each outcome that the dose cannot affect.
    benchmarks : DataFrame
        The bias that each covariate would cause if it were hidden.
    instrument : DataFrame
        With an instrument, its effect on the treatment received.
    multiple_outcomes : DataFrame
        With several outcomes, p-values that allow for all of them.
    subgroups : DataFrame
        With subgroups, each one's test and effect.
    adjustment : DataFrame
        The headline test with and without covariance adjustment.
    amplification : DataFrame
        Each sensitivity value, split into a confounder's effects on dose and on outcome.
    warnings, notes : list of str
        What may undermine the finding, and routine remarks.

    Examples
    --------
    >>> import gammabar as gb
    >>> found = gb.match(gb.example_data().head(300), dose="cigarettes", covariates="age")
    >>> analysis = found.analyze("weight", tests="wilcoxon", gamma_bar=[1, 1.5])
    >>> analysis.sensitivity["gamma_bar"].tolist()
    [1.0, 1.5]
    """

    def __init__(self, results: StudyResults) -> None:
        self._results = results

    def table(self, name: str) -> pd.DataFrame:
        """Any table of the analysis, by the name of its result file.

        Parameters
        ----------
        name : str
            Such as "adjustment_terms" or "sensitivity_curve".

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import gammabar as gb
        >>> found = gb.match(gb.example_data().head(300), dose="cigarettes", covariates="age")
        >>> "age" in found.analyze("weight").table("adjustment_terms")["term"].tolist()
        True
        """
        check_choice("name", name, self._results.tables)
        with noting([], stacklevel=2):
            return frame_of(self._results.tables, name)

    @property
    def verdict(self) -> Verdict:
        with noting([], stacklevel=2):
            row = self._results.tables["verdict"][0]
        row = row | {"effect": headline_sentence(self._results, row)}
        return Verdict(**{field.name: row[field.name] for field in fields(Verdict)})

    @property
    def verdicts(self) -> pd.DataFrame:
        return self.table("verdict")

    @property
    def sensitivity(self) -> pd.DataFrame:
        return self.table("sensitivity")

    @property
    def sensitivity_values(self) -> pd.DataFrame:
        return self.table("sensitivity_values")

    @property
    def intervals(self) -> pd.DataFrame:
        return self.table("intervals")

    @property
    def effects(self) -> pd.DataFrame:
        return self.table("effects")

    @property
    def dose_response(self) -> pd.DataFrame:
        return self.table("dose_response")

    @property
    def negative_controls(self) -> pd.DataFrame:
        return self.table("negative_controls")

    @property
    def benchmarks(self) -> pd.DataFrame:
        return self.table("benchmarks")

    @property
    def instrument(self) -> pd.DataFrame:
        return self.table("instrument")

    @property
    def multiple_outcomes(self) -> pd.DataFrame:
        return self.table("multiple_outcomes")

    @property
    def subgroups(self) -> pd.DataFrame:
        return self.table("subgroups")

    @property
    def adjustment(self) -> pd.DataFrame:
        return self.table("adjustment")

    @property
    def amplification(self) -> pd.DataFrame:
        return self.table("amplification")

    @property
    def warnings(self) -> list[str]:
        return [note.text for note in self._notes() if note.undermines]

    @property
    def notes(self) -> list[str]:
        return [note.text for note in self._notes() if not note.undermines]

    def _notes(self) -> list[Note]:
        with noting([], stacklevel=None):
            return self._results.all_notes()

    def summary(self) -> str:
        """Who was compared, the effect, the hidden bias that it withstands, and any warnings.

        Returns
        -------
        str

        Examples
        --------
        >>> import gammabar as gb
        >>> people, labels = gb.example_data(), {"quit": "quitting"}
        >>> found = gb.match(people, dose="quit", covariates="age", labels=labels)
        >>> print(found.analyze("weight").summary())  # doctest: +ELLIPSIS
        The effect of quitting on weight
          Compared     428 matched pairs (428 treated units and 428 controls)
        ...
        """
        return results_summary(self._results)

    def plot(
        self, kind: str = "sensitivity", *, outcome: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw a result. Matplotlib's settings are left alone.

        Parameters
        ----------
        kind : str
            One of:

            - "sensitivity": the headline test's worst-case p-value against hidden bias.
            - "tests": the same for every test.
            - "contour": how strong a confounder must be, beside the measured covariates.
            - "effect": the effect and its confidence interval as the bias grows.
            - "intervals": the same for an effect that is constant.
            - "dose_response": the adjusted curve, with its band.
            - "survival": the Kaplan-Meier curves of a censored time.
            - "forest": the effects on several outcomes, or those in one outcome's subgroups.
        outcome : str, optional
            By default the first. It is drawn for the first link and kappa.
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
        >>> found.analyze("weight").plot(ax=Figure().subplots()).get_ylabel()
        'Worst-case p-value'
        """
        return display.plot_results(self._results, kind, outcome, ax)

    def methods(self, *, bibtex: bool = False) -> str:
        """The Methods and Results of a manuscript, with their references.

        Parameters
        ----------
        bibtex : bool
            Give those references as BibTeX instead.

        Returns
        -------
        str
            Markdown, as in methods.md, or the text of methods.bib.

        Examples
        --------
        >>> import gammabar as gb
        >>> found = gb.match(gb.example_data().head(300), dose="cigarettes", covariates="age")
        >>> found.analyze("weight").methods().splitlines()[2]
        'The exposure was cigarettes. The covariates were age.'
        """
        return display.methods_text(self._results, bibtex=bibtex)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the study as one web page, or as the parts of a manuscript for Word.

        Parameters
        ----------
        path : str or Path
            The file to write. Its suffix is .html or .docx.

        Examples
        --------
        >>> import gammabar as gb, pathlib, tempfile
        >>> found = gb.match(gb.example_data().head(300), dose="cigarettes", covariates="age")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     found.analyze("weight").report(pathlib.Path(folder, "study.html"))
        """
        display.write_report(self._results.design, self._results, path)

    def __repr__(self) -> str:
        return results_summary(self._results)

    def _repr_html_(self) -> str:
        return display.summary_html(self._results.design, self._results)
