"""The frozen result that every analysis returns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from analyses.core.notes import method_notes
from analyses.core.results.data import Estimation, rows_of
from analyses.errors import NotApplicable, require_choice
from analyses.render import figures, layouts, plots, sentences
from analyses.render.cells import SYNTHETIC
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
        outcome, is_new = self._chosen(outcome), ax is None
        with figures.style():
            if ax is None:
                import matplotlib.pyplot as plt

                ax = plt.subplots(figsize=(7, 3.6), layout="constrained")[1]
            plots.draw(self, outcome, ax)
            if self.synthetic:
                ax.set_title(SYNTHETIC, loc="right", color=figures.GREY)
            figures.finish(ax, resize=is_new)
        return ax

    def to_table(self) -> Table:
        return layouts.table_of(self)

    def renamed(self, name: str, title: str | None = None, notes: Sequence[str] = ()) -> Self:
        """The same result under another file name and title, with `notes` put first."""
        display = replace(self.display, title=title or self.display.title)
        return replace(self, name=name, display=display, ledger=(*method_notes(notes), *self.ledger))

    def _chosen(self, outcome: str | None) -> str:
        if not self.outcomes:
            raise NotApplicable(f"{self.name} has no estimate.")
        require_choice("outcome", outcome := outcome or self.outcomes[0], self.outcomes)
        return outcome

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return self.to_table().to_html()
