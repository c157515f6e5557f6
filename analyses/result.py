"""The frozen result that every analysis returns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from analyses.core.notes import method_notes
from analyses.core.results import combinations, derived
from analyses.core.results.data import Estimation, rows_of
from analyses.errors import NotApplicable, require_choice
from analyses.render import figures, layouts, plots, sentences
from analyses.render.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Result(Estimation):
    """Estimates, with the notes that say what identifies them and what was left out.

    Every analysis returns one. It is frozen, holds only data, and can be pickled. In a notebook it
    shows as a table.

    Attributes
    ----------
    outcomes : list of str
        The outcomes that have an estimate.
    notes : tuple of str
        The sentences beneath the table.
    ledger : tuple of Note
        The same notes as values, each with a `kind`, `text`, `count` and `outcome`.
    settings : dict
        The options of the call.
    extras : dict of DataFrame
        Further tables, such as each unit's effect.

    Examples
    --------
    >>> import melo
    >>> result = melo.twfe(melo.example("castle"), "l_homicide", unit="sid", time="year", cohort="first_year")
    >>> result.outcomes
    ['l_homicide']
    """

    @property
    def notes(self) -> Sequence[str]:
        """The sentences that go with the table. Any that name lost cohorts or units come first."""
        return (*sentences.headlines(self), *sentences.footnotes(self))

    @property
    def params(self) -> pd.Series:
        """The estimates by term, without joint tests. Several outcomes are indexed by outcome and then term.

        Returns
        -------
        Series
            The estimates.

        Examples
        --------
        >>> import melo
        >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
        >>> print(melo.twfe(panel, "l_homicide").params["att"].round(3))
        0.082
        """
        return self._by_term(combinations.coefficients(self)).estimate.rename("parameter")

    @property
    def std_errors(self) -> pd.Series:
        """The standard errors, indexed as `params` is.

        Returns
        -------
        Series
            The standard errors.

        Examples
        --------
        >>> import melo
        >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
        >>> print(melo.twfe(panel, "l_homicide", cluster="unit").std_errors["att"].round(3))
        0.059
        """
        return self._by_term(combinations.coefficients(self)).std_error

    @property
    def nobs(self) -> int | pd.Series:
        """The number of observations that the estimate rests on. Several outcomes give a Series by outcome.

        Returns
        -------
        int or Series
            The count.

        Examples
        --------
        >>> import melo
        >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
        >>> melo.twfe(panel, "l_homicide").nobs
        550
        """
        counts = {outcome: self.facts.get(outcome, {}).get("Observations", "") for outcome in self.outcomes}
        if not counts or not all(counts.values()):
            raise NotApplicable(f"The result of {self.name} has no one count of observations.")
        found = pd.Series({outcome: int(count.replace(",", "")) for outcome, count in counts.items()}, name="nobs")
        return found if self._frame.outcome.nunique() > 1 else int(found.iloc[0])

    def conf_int(self, level: float | None = None) -> pd.DataFrame:
        """Give confidence intervals, each with its term's own degrees of freedom.

        Parameters
        ----------
        level : float, optional
            The confidence level, by default the result's. An interval that is not a t interval, such as
            a bootstrap's, has no other: run the analysis again with `level`.

        Returns
        -------
        DataFrame
            The columns are lower and upper, and the index is that of `params`.

        Examples
        --------
        >>> import melo
        >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
        >>> melo.twfe(panel, "l_homicide", cluster="unit").conf_int(0.9).loc["att"].round(2).tolist()
        [-0.02, 0.18]
        """
        rows = self._by_term(combinations.intervals_at(self, derived.checked_level(level, self.level)))
        return rows[["ci_low", "ci_high"]].set_axis(["lower", "upper"], axis=1)

    def contrast(self, weights: Mapping[str, float]) -> Self:
        """Estimate a weighted sum of terms, for each outcome.

        Parameters
        ----------
        weights : dict of str to float
            Each term's weight, as in {"event_2": 1, "event_0": -1}.

        Returns
        -------
        Result
            Its one term is "contrast". It has this result's level and kind of degrees of freedom.

        Examples
        --------
        >>> import melo
        >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
        >>> melo.event_study(panel, "l_homicide").contrast({"event_2": 1, "event_0": -1}).params.index.tolist()
        ['contrast']
        """
        return derived.contrast(self, self.vcov, weights)

    def average(self, first: int, last: int) -> Self:
        """Average the effects over a span of event time, with equal weights, for each outcome.

        Parameters
        ----------
        first, last : int
            The first and last event times, both included. The reference period is skipped. In
            `switching`, effect_1 is event time 0.

        Returns
        -------
        Result
            Its one term is "average".

        Examples
        --------
        >>> import melo
        >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
        >>> melo.event_study(panel, "l_homicide").average(0, 3).params.index.tolist()
        ['average']
        """
        return derived.average(self, self.vcov, first, last)

    def test(self, terms: str | Sequence[str]) -> Self:
        """Test that some terms are all zero, for each outcome.

        Parameters
        ----------
        terms : str or list of str
            The terms, as `params` names them.

        Returns
        -------
        Result
            Its one term is "wald_F", whose estimate is the Wald statistic over its rank. The columns
            rank and df hold its degrees of freedom. With CR2 the test is Hotelling's.

        Examples
        --------
        >>> import melo
        >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
        >>> melo.event_study(panel, "l_homicide").test(["event_-3", "event_-2"]).to_frame().term.tolist()
        ['wald_F']
        """
        return derived.joint_test(self, self.vcov, terms)

    def vcov(self, outcome: str | None = None) -> pd.DataFrame:
        """Give the covariance of one outcome's estimates.

        Parameters
        ----------
        outcome : str, optional
            The outcome. By default it is the first.

        Returns
        -------
        DataFrame
            A square frame labelled by term, whose diagonal holds the squared standard errors. An entry is NaN
            where the method does not estimate it. Callaway-Sant'Anna keeps at most 400 terms: the
            overall effects, the nearest event times, then cohorts, periods and cells if they fit.

        Examples
        --------
        >>> import melo
        >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
        >>> melo.event_study(panel, "l_homicide", window=2).vcov().columns.tolist()
        ['att', 'event_-2', 'event_0', 'event_1', 'event_2']
        """
        outcome = self._chosen(outcome)
        if outcome in self._covariances:
            return self._covariances[outcome].copy()
        errors = rows_of(self._frame, outcome).set_index("term").std_error.dropna().rename_axis(None)
        return pd.DataFrame(np.where(np.eye(len(errors)), errors**2, np.nan), errors.index, errors.index)

    def summary(self) -> str:
        """Give the table and its notes as plain text.

        Returns
        -------
        str
            The text that the command prints.

        Examples
        --------
        >>> import melo
        >>> result = melo.twfe(melo.example("castle"), "l_homicide", unit="sid", time="year", cohort="first_year")
        >>> result.summary().splitlines()[0]
        'Two-way fixed effects'
        """
        return self.to_table().to_text()

    def to_latex(self) -> str:
        r"""Give the table as LaTeX, which needs only booktabs and graphicx.

        Returns
        -------
        str
            A table float, or several if it is longer than a page.

        Examples
        --------
        >>> import melo
        >>> result = melo.twfe(melo.example("castle"), "l_homicide", unit="sid", time="year", cohort="first_year")
        >>> r"\toprule" in result.to_latex()
        True
        """
        return self.to_table().to_latex()

    def plot(self, ax: "Axes | None" = None, outcome: str | None = None) -> "Axes":
        """Draw one outcome's figure.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default new ones are made.
        outcome : str, optional
            The outcome. By default it is the first.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import melo
        >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
        >>> melo.event_study(panel, "l_homicide", window=3).plot().get_xlabel()
        'years since adoption'
        """
        return figures.on_axes(ax, partial(plots.draw, self, self._chosen(outcome)), self.synthetic)

    def to_table(self) -> Table:
        return layouts.table_of(self)

    def renamed(self, name: str, title: str | None = None, notes: Sequence[str] = ()) -> Self:
        """The same result under another file name and title, with `notes` put first."""
        display = replace(self.display, title=title or self.display.title)
        return replace(self, name=name, display=display, ledger=(*method_notes(notes), *self.ledger))

    def _by_term(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows.set_index(["outcome", "term"] if self._frame.outcome.nunique() > 1 else "term")

    def _chosen(self, outcome: str | None) -> str:
        if not self.outcomes:
            raise NotApplicable(f"{self.name} has no estimate.")
        require_choice("outcome", outcome := outcome or self.outcomes[0], self.outcomes)
        return outcome

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return self.to_table().to_html()
