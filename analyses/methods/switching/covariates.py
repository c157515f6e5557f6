"""Adjust an outcome for covariates, by slopes that are fitted on the units that have not yet switched."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from analyses.core.arrays import Array, independent_columns, pair_codes, ratio
from analyses.core.blocks import Block
from analyses.core.design.paths import Paths
from analyses.core.sample import Sample
from analyses.errors import listed

_EXPLAINED = 1e-14  # the share of a covariate's changes that period effects may leave as rounding error


@dataclass(frozen=True, eq=False)
class Adjustment:
    """`y` is the outcome less the covariates' part. `influence` is each unit's on the slopes of its baseline."""

    y: Array
    x: Array
    influence: Array

    @classmethod
    def of(cls, sample: Sample, paths: Paths) -> Self:
        """For each baseline, regress the outcome's changes on the covariates' changes and period effects."""
        panel, terms = sample.panel, np.array(sample.covariate_terms)
        if not len(terms):
            return cls(sample.y, np.empty((len(sample), 0)), np.empty((panel.n_units, 0)))
        x, group = np.column_stack(sample.covariate_columns()), paths.group[panel.unit_code]
        later, earlier = _unswitched_steps(sample, paths)
        weights = np.ones(len(later)) if sample.weights is None else sample.weights[later]
        periods, codes = np.unique(
            pair_codes(group[later], panel.time_code[later], panel.n_periods), return_inverse=True
        )
        cells, steps = (
            Block(codes, len(periods)),
            np.column_stack([x[later] - x[earlier], sample.y[later] - sample.y[earlier]]),
        )
        centred = np.column_stack(
            [step - cells.times(cells.sums(weights * step) / cells.sums(weights)) for step in steps.T]
        )
        correction = cells.times(np.sqrt(ratio(cells.counts, cells.counts - 1, 1)))

        slopes, influence = np.zeros((paths.group.max() + 1, len(terms))), np.zeros((panel.n_units, len(terms)))
        dropped: dict[tuple[str, ...], list[str]] = {}
        baselines, ordered = np.unique(group), group[later]
        # One tiny fit for each baseline, whose scores take R's correction by cell, so LeastSquares is not used.
        for baseline in baselines:
            rows = slice(*np.searchsorted(ordered, [baseline, baseline + 1]))
            weighted = centred[rows, :-1] * weights[rows, None]
            gram = weighted.T @ centred[rows, :-1]
            varies = np.diag(gram) > _EXPLAINED * (weights[rows] @ steps[rows, :-1] ** 2)
            kept = independent_columns(gram * np.outer(varies, varies))
            sizes = np.sqrt(np.diag(gram)[kept])
            bread = np.linalg.inv(gram[np.ix_(kept, kept)] / np.outer(sizes, sizes)) / np.outer(sizes, sizes)
            slopes[baseline, kept] = bread @ (weighted[:, kept].T @ centred[rows, -1])
            residuals = (centred[rows, -1] - centred[rows, :-1] @ slopes[baseline]) * correction[rows]
            scores = (weighted[:, kept] * residuals[:, None]) @ bread
            np.add.at(influence, np.ix_(panel.unit_code[later[rows]], np.flatnonzero(kept)), scores)
            level = paths.baseline[np.argmax(paths.group == baseline)]
            dropped.setdefault(tuple(terms[~kept].tolist()), []).append(f"{level:g}")
        for names, levels in dropped.items():
            sample.name_redundant(names, "" if len(dropped) == 1 else f" for units that start at {listed(levels)}")
        return cls(sample.y - np.einsum("rk,rk->r", x, slopes[group]), x, influence)


def _unswitched_steps(sample: Sample, paths: Paths) -> tuple[Array, Array]:
    """The pairs of rows in which an unswitched unit is seen in consecutive periods, in order of baseline."""
    unit, time = sample.panel.unit_code, sample.panel.time_code
    rows = np.flatnonzero(time < paths.switch[unit])
    rows = rows[np.lexsort((time[rows], unit[rows], paths.group[unit[rows]]))]
    consecutive = (np.diff(unit[rows]) == 0) & (np.diff(time[rows]) == 1)
    return rows[1:][consecutive], rows[:-1][consecutive]
