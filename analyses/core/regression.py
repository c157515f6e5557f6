"""Two-way fixed-effects regression: our engine where it applies, and pyfixest elsewhere."""

import hashlib
from dataclasses import replace

import numpy as np
import pandas as pd

from analyses.core import inference
from analyses.core.absorb import TwoWay, drop_singletons
from analyses.core.design import COLLINEAR, Design, Regressors, invert
from analyses.core.findings import SINGLETONS, Notes
from analyses.core.fit import Fit
from analyses.core.model import Model
from analyses.core.support import NO_VARIATION, require_adoption, warn_of_lone_cohorts
from analyses.core.timing import Array
from analyses.errors import InputError, NotApplicable
from analyses.panel import Panel

MAX_PERIODS = 4000
TOO_SMALL = 0.6  # of the variance
NO_COMPARISON = (
    "The effect is not identified: among rows with a value, no unit adopts while another's treatment stays "
    "the same. It needs staggered adoption, or units that are never treated."
)
SAME_EXPOSURE = (
    "The effect is not identified: in no period with data does exposure differ between units, beyond their usual "
    "levels. Check that the data cover the rollout."
)


def absorbed(panel: Panel, outcome: str, notes: Notes) -> tuple[TwoWay, Array]:
    """The projection for an outcome's observed cells, and the outcome's residuals from it."""
    values = panel.wide(outcome)
    observed = ~np.isnan(values)
    notes.count_missing(panel, observed)
    notes.count(SINGLETONS, drop_singletons(observed))
    if not observed.any():
        raise NotApplicable("No unit has two periods with a value.")
    absorb = projection(panel, observed)
    residuals = absorb.residualise(values)[0]
    if not np.vdot(residuals, residuals):
        raise NotApplicable(NO_VARIATION)
    return absorb, residuals


def projection(panel: Panel, observed: Array) -> TwoWay:
    """Outcomes with the same missing cells share one factorisation."""
    return panel.remember(
        (observed.shape, hashlib.sha256(np.packbits(observed).tobytes()).digest()), lambda: TwoWay(observed)
    )


class Regression:
    """One model, ready for any outcome of a panel."""

    def __init__(self, panel: Panel, regressors: Regressors | None, model: Model) -> None:
        self._panel, self._regressors, self._model = panel, regressors, model
        self._designs: dict[TwoWay, Design] = {}

    def fit(self, outcome: str, notes: Notes) -> Fit:
        if self._suits_engine():
            fit = self._fit_engine(outcome, notes)
        else:
            from analyses.core.fixest import fit_with_pyfixest

            fit = fit_with_pyfixest(self._panel, outcome, self._regressors, self._model, notes)
        if self._model.cluster:
            inference.warn_if_few(int(fit.df) + 1, notes)
        if self._regressors is not None and self._model.cluster:
            warn_of_lone_cohorts(self._panel, self._panel.adoption, notes)
        floored = self._model.floor_by_unit
        if (
            fit.one_way is not None
            and not floored
            and np.median(np.diag(fit.raw_vcov) < TOO_SMALL * np.diag(fit.one_way))
        ):
            notes.warn(
                "Two-way errors are well below those by unit alone (error_by_unit in the CSV). Where few periods "
                "identify a term they are too small: cluster by unit instead."
            )
        if fit.was_repaired:
            notes.warn("The two-way variance was not positive semidefinite; its eigenvalues are clipped at zero.")
        if floored and fit.one_way is not None and fit.one_way[0, 0] > fit.vcov[0, 0]:
            return replace(fit, raw_vcov=fit.one_way)
        return fit

    def _suits_engine(self) -> bool:
        panel, model = self._panel, self._model
        units, periods = panel.shape
        dense = periods <= MAX_PERIODS and units * periods <= max(20 * len(panel), 20_000_000)
        plain = self._regressors is not None and not model.covariates and not model.weights
        return dense and plain and set(model.cluster) <= {panel.unit_name, panel.time_name}

    def _fit_engine(self, outcome: str, notes: Notes) -> Fit:
        assert self._regressors is not None
        absorb, residuals = absorbed(self._panel, outcome, notes)
        if absorb not in self._designs:
            self._designs[absorb] = Design(absorb, self._regressors)
        design = self._designs[absorb]
        bread, null_space = invert(design.gram, design.raw_size)
        coef = bread @ design.moment(residuals)
        total = np.vdot(residuals, residuals)
        design.subtract_fit(residuals, coef)
        unexplained = float(np.vdot(residuals, residuals))
        if unexplained <= 1e-20 * total:
            residuals[:], unexplained = 0, 0.0

        rows, rank = int(absorb.unit_counts.sum()), len(coef) - null_space.shape[1]
        panel, cluster = self._panel, self._model.cluster
        levels = {
            panel.unit_name: absorb.units,
            panel.time_name: absorb.periods,
        }
        residual_df = rows - rank - sum(levels.values()) + 1
        if residual_df < 1:
            raise NotApplicable("The panel has no more rows than the model has parameters.")
        classical = bread * unexplained / residual_df
        vcov, df, one_way = classical, residual_df, None
        if cluster:
            # As in pyfixest, effects that are nested in a cluster cost no degrees of freedom.
            parameters = rank + sum(count - 1 for name, count in levels.items() if name not in cluster) + 1
            meat, by_unit = self._meat(design, residuals, {name: levels[name] for name in cluster}, rows)
            scale, df = (rows - 1) / (rows - parameters), min(levels[name] for name in cluster) - 1
            vcov = bread @ meat @ bread * scale
            one_way = bread @ by_unit @ bread * scale if len(cluster) == 2 else None
        return Fit(coef, vcov, null_space, df, rows, levels[panel.unit_name], residual_df, np.diag(classical), one_way)

    def _meat(
        self, design: Design, residuals: Array, clusters: dict[str, int], rows: int
    ) -> tuple[Array, Array | None]:
        """The whole meat, and the part that comes from units."""

        def correction(count: int) -> float:
            count = count if self._model.conventional else min(clusters.values())
            return count / (count - 1)

        parts = {}
        for name, count in clusters.items():
            scores = design.unit_scores(residuals) if name == self._panel.unit_name else design.period_scores(residuals)
            parts[name] = correction(count) * scores.T @ scores
        overlap = correction(rows) * design.cell_meat(residuals) if len(clusters) == 2 else 0
        return np.sum(list(parts.values()), axis=0) - overlap, parts.get(self._panel.unit_name)


class StaticEffect:
    """The regression on one treatment term: the treated indicator, or a dose."""

    def __init__(self, panel: Panel, model: Model, exposure: str | None = None) -> None:
        self.terms, self._exposure = ["att", *model.covariates], exposure
        regressors = None
        if exposure:
            regressors = Regressors.of_column(panel, exposure)
            if regressors is None:
                model = replace(model, covariates=(exposure, *model.covariates))
        elif panel.has_treatment:
            require_adoption(panel)
            regressors = Regressors.treatment(panel.adoption, periods=panel.never)
        elif model.covariates:
            self.terms = list(model.covariates)
        else:
            raise InputError("The panel has no treatment. Name a cohort or treated column, an exposure or covariates.")
        self._regression = Regression(panel, regressors, model)

    def fit(self, outcome: str, notes: Notes) -> Fit:
        fit = self._regression.fit(outcome, notes)
        if self.terms[0] == "att" and not fit.identifies(np.eye(len(fit.coef))[:1])[0]:
            collinear = " A covariate may also be collinear with the treatment." if len(self.terms) > 1 else ""
            raise NotApplicable((SAME_EXPOSURE if self._exposure else NO_COMPARISON) + collinear)
        return fit

    def row(self, outcome: str, notes: Notes, term: str = "att") -> pd.DataFrame:
        """The treatment's estimate alone."""
        return self.fit(outcome, notes).first(term)


def residual_treatment(panel: Panel, absorb: TwoWay) -> Array:
    """The treated indicator with both effects removed."""
    treated = np.arange(panel.never) >= panel.adoption[:, None]
    residuals = absorb.residualise(treated.astype(float))[0]
    if np.vdot(residuals, residuals) <= COLLINEAR * max(int(np.count_nonzero(treated)), 1):
        raise NotApplicable(NO_COMPARISON)
    return residuals
