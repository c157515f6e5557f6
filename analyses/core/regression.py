"""A regression from end to end: a sample goes to the solver, and its scores to the inference layer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from analyses.core.arrays import Array
from analyses.core.blocks import Block
from analyses.core.design.design import Design, Treatment, require_adoption
from analyses.core.inference import sandwich
from analyses.core.inference.fit import Fit
from analyses.core.inference.outliers import warn_of_influence
from analyses.core.inference.small_sample import adjusted_covariance
from analyses.core.notes import Kind, Note
from analyses.core.sample import Sample
from analyses.core.sample.model import SMALL_SAMPLE
from analyses.core.sample.rollout import NO_VARIATION, unidentified
from analyses.core.solve.absorb import ALWAYS_FACTORISED, Absorber
from analyses.core.solve.least_squares import LeastSquares
from analyses.core.solve.poisson import PoissonFit, fit_poisson, zero_groups
from analyses.errors import InputError, NotApplicable, UnsupportedOption
from analyses.panel import SYSTEMS

Terms = Callable[[Sample], Sequence[Block]]
"""Makes the regressors of interest, for whichever rows are left in the end."""
SAME_EXPOSURE = (
    "The effect is not identified: in no period with data does exposure differ between units, beyond their usual "
    "levels. Check that the data cover the rollout."
)


def absorber_of(sample: Sample) -> Absorber:
    """Outcomes that have the same rows share one factorisation."""
    # The effects of cross-sections depend on adoption, which a placebo moves. Large systems would fill the memory.
    if sample.panel.is_cross_section or min(sample.panel.shape) > ALWAYS_FACTORISED:
        return Absorber(sample.effects, sample.weights)
    key = (sample.model.weights, sample.model.absorb, sample.model.effects)
    return Absorber(sample.effects, sample.weights, partial(sample.panel.remember, SYSTEMS, key))


@dataclass(frozen=True, eq=False)
class Regression:
    """`sample` holds the rows that were fitted. `mean` is a Poisson model's fitted outcome."""

    sample: Sample
    solved: LeastSquares
    mean: Array | None = None

    @classmethod
    def of(cls, sample: Sample, terms: Terms, *, keep_singletons: bool = False) -> "Regression":
        """Fit the sample's model, whose covariates follow the terms."""
        if sample.model.family == "poisson":
            found = cls._poisson(sample, terms)
        else:
            sample = sample if keep_singletons else sample.without_singletons()
            covariates = [covariate.block for covariate in sample.covariates]
            found = cls(sample, LeastSquares(absorber_of(sample), sample.y, terms(sample), covariates))
            if not found.solved.total:
                raise NotApplicable(NO_VARIATION)
        if found.residual_df < 1:
            raise NotApplicable("The panel has no more observations than the model has parameters.")
        names = found.sample.covariate_terms
        found.sample.name_redundant(np.array(names)[found.solved.redundant[found.solved.size - len(names) :]].tolist())
        sample.ledger.facts["Fixed effects"] = found.sample.effect_names
        found.sample.count_observations()
        return found

    @classmethod
    def _poisson(cls, sample: Sample, terms: Terms) -> "Regression":
        if sample.y.min() < 0:
            raise NotApplicable(f"A Poisson model needs an outcome of zero or more, and this has {sample.y.min():g}.")
        dropped, fitted = 0, None
        while not isinstance(fitted, PoissonFit):
            if fitted is not None:
                if fitted.all():
                    raise NotApplicable("The outcome is zero in every row that the model can use.")
                dropped += int(fitted.sum())
                sample = sample.keep(~fitted, None, "their outcomes are zeros that a Poisson model fits perfectly")
            sample = sample.without_singletons()
            regressors, covariates = terms(sample), [covariate.block for covariate in sample.covariates]
            groups = [effect.groups for effect in sample.effects if effect.intercept]
            zeros = zero_groups(sample.y, [*groups, *regressors, *covariates])
            offset = sample.panel.values(sample.model.offset) if sample.model.offset else None
            fitted = (
                zeros
                if zeros.any()
                else fit_poisson(sample.y, sample.effects, regressors, covariates, sample.weights, offset)
            )
        sample.ledger.count("Rows left out as separated, being zeros that the model fits perfectly", dropped)
        if not fitted.step.total:
            raise NotApplicable(NO_VARIATION)
        return cls(sample, fitted.step, fitted.mean)

    @property
    def residual_df(self) -> int:
        return self._free_rows(clustered=False)

    def _free_rows(self, clustered: bool) -> int:
        sample = self.sample
        return len(sample) - self.solved.rank - 1 - sample.effect_parameters(sample.effects, clustered=clustered)

    @property
    def classical_vcov(self) -> Array:
        return np.asarray(self.solved.bread * self.solved.unexplained / self.residual_df)

    def infer(self, headline: Array | None = None, *, adjust_for_parameters: bool | None = None) -> Fit:
        """The coefficients with the covariance that the model asks for.

        `headline` is the combination that is checked for one row or unit driving it. A Poisson model,
        as in Stata, is by default not corrected for its number of parameters when clustered.
        """
        sample, solved, kind = self.sample, self.solved, self.sample.model.vcov
        rounding = 1e-14 * np.diag(self.classical_vcov)
        if sample.panel.has_dates and sample.clusters and not sample.model.exposure:
            sandwich.warn_of_few_adopters(sample, small_sample=kind in SMALL_SAMPLE)
        if sample.clusters and kind not in SMALL_SAMPLE:
            adjusted = self.mean is None if adjust_for_parameters is None else adjust_for_parameters
            scale = (len(sample) - 1) / max(self._free_rows(clustered=True), 1) if adjusted else 1
            return sandwich.clustered(
                sample,
                solved.coef,
                solved.scores(),
                correction=lambda count: 1 if kind == "CR0" else scale * count / (count - 1),
                rounding=rounding,
                null_space=solved.null_space,
                headline=headline,
            )
        if headline is not None:
            scores = solved.scores(solved.bread @ headline[:, None])
            warn_of_influence(sample, float(solved.coef @ headline), scores.by(sample.panel.by_unit)[:, 0], scores)
        if kind == "HC1":
            sample.ledger.add(
                Note(Kind.MODEL, "Standard errors are robust to heteroskedasticity (HC1), and not clustered.")
            )
            sample.ledger.facts["Clustered by"] = "None (HC1)"
            scale = len(sample) / self.residual_df
            return Fit(solved.coef, scale * solved.scores().row_meat(), self.residual_df, rounding, solved.null_space)
        if not sample.clusters:
            sample.ledger.say("Classical standard errors are in parentheses.")
            return Fit(solved.coef, self.classical_vcov, self.residual_df, rounding, solved.null_space)
        if len(sample.clusters) > 1:
            raise UnsupportedOption(f'vcov="{kind}" leaves out one cluster at a time, so name one column in cluster.')
        count = sandwich.count_clusters(sample)
        vcov, satterthwaite = adjusted_covariance(solved, sample)
        if satterthwaite:
            sample.ledger.say("Tests use Satterthwaite's degrees of freedom, which the CSV gives as df.")
        return Fit(solved.coef, vcov, count - 1, rounding, solved.null_space, satterthwaite=satterthwaite)

    def sizes(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows.assign(n_obs=self.sample.count_observations(), n_units=self.sample.panel.by_unit.levels)


def treatment_column(sample: Sample) -> list[Block]:
    """The one term of a static regression: the treated indicator, as booleans, or a dose."""
    panel, exposure = sample.panel, sample.model.exposure
    return [Block.column(panel.values(exposure) if exposure else panel.treated)]


def static_regression(sample: Sample, terms: Terms = treatment_column) -> Regression:
    """The regression on the treated indicator or a dose, which comes first in `terms` and must be identified."""
    if not sample.model.exposure:
        if Design.of(sample.panel).kind is Treatment.NONE:
            raise InputError("The panel has no treatment. Name a cohort or treated column, an exposure or covariates.")
        require_adoption(sample.panel)
    found = Regression.of(sample, terms)
    if np.abs(np.linalg.qr(found.solved.null_space)[0][0]).max(initial=0) > 1e-6:
        reason = SAME_EXPOSURE if sample.model.exposure else str(unidentified(found.sample))
        if found.mean is not None:
            reason += " In a Poisson model, treated or untreated rows that are all zero also leave no finite effect."
        elif sample.model.exposure and (sample.model.covariates or sample.model.absorb):
            reason += " A covariate or an absorbed effect may also be collinear with the treatment."
        raise NotApplicable(reason)
    return found


def first_term(regression: Regression, term: str = "att") -> tuple[pd.DataFrame, Fit]:
    """The row of the first coefficient alone, and the whole fit."""
    first = np.eye(regression.solved.size)[:1]
    fit = regression.infer(first[0])
    sandwich.warn_of_small_two_way_errors(fit, regression.sample.ledger)
    return regression.sizes(fit.table([term], first)), fit
