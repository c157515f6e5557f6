"""The interaction-weighted estimator of Sun and Abraham (2021).

A term for every cohort and event time gives each cohort its own period effects. So those are
absorbed, the estimates are contrasts of them, and the model's thousand dummies are never formed.
"""

from functools import partial
from typing import Annotated

import numpy as np

from analyses.api.options import Absorb, Anticipation, Covariates, Option, Outcomes, UnitCluster, Weights
from analyses.api.toolkit import (
    Array,
    Display,
    Estimates,
    Figure,
    Layout,
    Ledger,
    Model,
    NotApplicable,
    Panel,
    Result,
    Rollout,
    Sample,
    analysis,
    each_outcome,
    event_terms,
    main,
)
from analyses.core.arrays import pair_codes
from analyses.core.blocks import Block, Effect
from analyses.core.inference import sandwich
from analyses.core.sample.rollout import NO_COMPARISON, horizons_listed, unidentified
from analyses.core.solve.absorb import Absorber
from analyses.core.solve.least_squares import LeastSquares
from analyses.core.solve.scores import Scores


@analysis
def sun_abraham(
    panel: Panel,
    outcomes: Outcomes,
    *,
    covariates: Covariates = (),
    cluster: UnitCluster = "unit",
    leads: Annotated[int, Option(least=0)] = 30,
    weights: Weights = None,
    absorb: Absorb = (),
    anticipation: Anticipation = 0,
) -> Result:
    """Estimate an event study in which each cohort has its own effects, as fixest's sunab does.

    The controls are the never-treated units, or else the last cohort.

    Parameters
    ----------
    leads : int
        How many periods before adoption to report. All of them are in the model.

    Returns
    -------
    Result
        "att" and the terms "event_0" and so on weight the cohorts by their rows.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("castle"), unit="sid", time="year", cohort="first_year")
    >>> melo.sun_abraham(panel, "l_homicide", leads=2).to_frame().term.tolist()[:3]
    ['att', 'event_-2', 'event_0']
    """
    model = Model.of(panel, cluster, covariates, absorb, weights=weights)

    def estimate(outcome: str, ledger: Ledger) -> Estimates:
        return _estimate(Rollout.of(Sample.of(panel, outcome, model, ledger), anticipation), leads)

    axis = f"{panel.period_noun}s since adoption"
    display = Display("Sun-Abraham", Layout.PATH, Figure.PATH, axis=axis, reference=-1 - anticipation)
    return each_outcome(
        panel, outcomes, estimate, display, [f"Each cohort is measured from event time {-1 - anticipation}."]
    )


def _rows(rollout: Rollout) -> Sample:
    sample = rollout.cut()
    if rollout.anticipation:
        clear_until = np.where(rollout.adoption < rollout.stop, rollout.stop, rollout.adoption - rollout.anticipation)
        clear = sample.panel.time_code < clear_until[sample.panel.unit_code]
        sample = sample.keep(clear, "Controls' rows left out as anticipating their own adoption", "")
    if (alone := sample.panel.by_unit.counts == 1).any():
        what = "Rows left out as the only one of a unit or period"
        sample = sample.keep(~alone[sample.panel.unit_code], what, "each has only one usable row")
    if not len(sample):
        raise NotApplicable(NO_COMPARISON)
    return sample


def _estimate(rollout: Rollout, leads: int) -> Estimates:
    sample, stop = _rows(rollout), rollout.stop
    panel, group = sample.panel, np.searchsorted(rollout.cohorts, rollout.adoption)  # the controls come last
    cells = Block(pair_codes(panel.by_unit.times(group), panel.time_code, stop), (len(rollout.cohorts) + 1) * stop)
    others = [effect for effect in sample.effects if effect.groups is not panel.by_period]
    key = ("cohort periods", sample.model.weights, sample.model.absorb, rollout.adoption.tobytes(), stop)
    effects = [*others, Effect("cohort^period", cells)]
    absorber = Absorber(effects, sample.weights, partial(panel.remember, key))
    place = next(at for at, block in enumerate(absorber.blocks) if block is cells)

    made_up, columns = absorber.random_effects(), sample.covariate_columns()
    fitted = absorber.fit([-absorber.subtract(np.zeros(len(sample)), made_up), sample.y, *columns])[place]
    missed = (fitted[:, 0] - made_up[place]).reshape(-1, stop)
    room = horizons_listed(rollout, sum(block.size for block in absorber.blocks))
    steps, contrasts, known = _contrasts(
        rollout, cells.sums(sample.weights).reshape(-1, stop), missed, min(leads, room), room
    )
    for start in rollout.cohorts[~known]:
        sample.ledger.lose(panel, rollout.adoption == start, "no row links their base period to a later one")

    solved = LeastSquares(absorber, sample.y, [], [Block.column(column) for column in columns])
    sample.name_redundant(np.array(sample.covariate_terms)[solved.redundant].tolist())
    moved, count = fitted[:, 1:].T @ contrasts, contrasts.shape[1]
    on_effects = [np.zeros((block.size, count + solved.size)) for block in absorber.blocks]
    on_effects[place][:, :count] = contrasts
    parts = solved.functional(on_effects, np.hstack([-moved[1:], np.eye(solved.size)]))
    coef = np.append(moved[0] - solved.coef @ moved[1:], np.where(solved.redundant, np.nan, solved.coef))
    parameters = solved.rank + 1 + cells.levels - len(np.unique(group[panel.by_unit.counts > 0]))
    scale = (len(sample) - 1) / max(len(sample) - parameters - sample.effect_parameters(others), 1)
    fit = sandwich.clustered(
        sample,
        np.nan_to_num(coef),
        Scores(solved.weighted_residuals, parts, absorber.blocks),
        correction=lambda clusters: scale * clusters / (clusters - 1),
        rounding=np.append(np.full(count, sandwich.rounding_error(sample) ** 2), np.zeros(solved.size)),
        null_space=np.eye(len(coef))[:, np.isnan(coef)],
        headline=np.eye(len(coef))[0],
    )
    sandwich.warn_of_small_arms(sample)
    sample.ledger.facts |= {"Fixed effects": sample.effect_names, "Observations": f"{len(sample):,}"}
    terms, event_time = ["att", *event_terms(steps), *sample.covariate_terms], [np.nan, *steps, *[np.nan] * solved.size]
    rows = fit.table(terms).assign(event_time=event_time, n_obs=len(sample), horizon=rollout.horizon)
    return Estimates(rows, fit.covariance(terms))


def _contrasts(rollout: Rollout, sizes: Array, missed: Array, leads: int, lags: int) -> tuple[Array, Array, Array]:
    """Event times; weights on the groups' period effects for "att" and for each; and the cohorts that count.

    A comparison is identified where it cancels `missed`, by which a fit misses made-up effects.
    """
    steps = np.arange(-min(leads, rollout.cohorts[-1]), min(lags, rollout.horizon))
    weights, known = np.zeros((*sizes.shape, 1 + len(steps))), np.zeros(len(rollout.cohorts), bool)
    totals = np.zeros(1 + len(steps))
    for group, start in enumerate(rollout.cohorts):
        base, gaps = start - 1 - rollout.anticipation, missed[group] - missed[-1]
        periods = np.flatnonzero((np.abs(gaps - gaps[base]) < 1e-6) & (np.arange(rollout.stop) != base))
        after, shown = periods[periods >= start], periods[(periods - start >= steps[0]) & (periods - start < lags)]
        weights[group, after, 0], weights[group, shown, 1 + shown - start - steps[0]] = (
            sizes[group, after],
            sizes[group, shown],
        )
        own = weights[group].sum(axis=0)
        weights[group, base], known[group] = -own, len(after) > 0
        totals += own
    if not known.any():
        raise unidentified(rollout.sample)
    weights[-1] = -weights.sum(axis=0)
    return steps[totals[1:] > 0], weights.reshape(sizes.size, -1)[:, totals > 0] / totals[totals > 0], known


if __name__ == "__main__":
    main(sun_abraham)
