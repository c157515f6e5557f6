"""The stacked regressions, solved from each stack's moments.

Every coefficient is a weighted sum of the stacks' gaps between treated units and controls. Corrective weights follow
the treated units. Without weights, least squares follows each gap's precision.
"""

import numpy as np

from analyses.core.arrays import Array, independent_columns, ratio, sum_by
from analyses.methods.stacked.stacks import Grid, Stack, within_units

_EXPLAINED = 1e-10  # of a covariate's variation within units: what is left is then rounding error

Paths = list[tuple[Array, Array]]  # for each stack, the period effects of its treated units and of its controls


class Regression:
    """`loadings` turn each stack's gaps into the coefficients, and `fitted` is what residuals are measured from.

    The covariates' slopes are found net of the period effects in `partialled`. `parameters` counts the coefficients
    and the effects that are not nested in units.
    """

    def __init__(
        self, stacks: list[Stack], loadings: list[Array], fitted: Paths, partialled: Paths, parameters: int
    ) -> None:
        self.stacks, self.loadings, self.fitted, self.partialled = stacks, loadings, fitted, partialled
        arms = [
            pair
            for stack, paths in zip(stacks, partialled, strict=True)
            for pair in zip(stack.arms, paths, strict=True)
        ]
        left = np.sum([arm.unexplained(path) for arm, path in arms], axis=0)
        varies = np.diag(left) > _EXPLAINED * np.sum([np.diag(arm.squares) for arm, _ in arms], axis=0)
        kept = 1 + np.flatnonzero(independent_columns((left * np.outer(varies, varies))[1:, 1:]))
        inverse, raw = np.linalg.inv(left[np.ix_(kept, kept)]), _combined(stacks, loadings)
        net = np.eye(len(left))[0]
        net[kept] = -inverse @ left[kept, 0]
        self.kept, self.coef, self.parameters = kept, raw @ net, parameters + len(kept)
        self._net, self._through_slopes = net, raw[:, kept] @ inverse

    def influence(self, at: int, side: int, weights: Array, columns: list[Array]) -> Array:
        """The influence on each coefficient of each unit in one arm of one stack."""

        def residuals(values: Array, path: Array) -> Array:
            return within_units(values - np.append(0, path)[:, None], weights)

        net = sum((self._net[column] * columns[column] for column in self.kept), columns[0])
        scores = (weights * residuals(net, self.fitted[at][side] @ self._net))[1:]
        found = (-1) ** side * self.loadings[at] @ self.stacks[at].arms[side].inverse @ scores
        if len(self.kept):
            path = self.partialled[at][side]
            left = weights * residuals(net, path @ self._net)
            found -= self._through_slopes @ [(left * residuals(columns[c], path[:, c])).sum(axis=0) for c in self.kept]
        return np.asarray(found)


def _combined(stacks: list[Stack], loadings: list[Array]) -> Array:
    gaps = (stack.arms[0].path - stack.arms[1].path for stack in stacks)
    return np.asarray(sum(loading @ gap for loading, gap in zip(loadings, gaps, strict=True)))


def _period_effects(stacks: list[Stack]) -> int:
    return sum(len(stack.rows) for stack in stacks)


def corrective(stacks: list[Stack], steps: Array, stack_effects: bool) -> Regression:
    """The overall effect and then each step. Without `stack_effects`, all stacks share each arm's period effects."""
    places = [np.searchsorted(steps, stack.steps) for stack in stacks]
    sizes = [np.eye(len(steps))[:, at] * stack.arms[0].weight for stack, at in zip(stacks, places, strict=True)]
    totals = np.sum([size.sum(axis=1) for size in sizes], axis=0)
    shares, apart = [size / totals[:, None] for size in sizes], [(s.arms[0].path, s.arms[1].path) for s in stacks]
    treated, controls = (
        np.sum([share @ paths[side] for share, paths in zip(shares, apart, strict=True)], axis=0) for side in (0, 1)
    )
    if stack_effects:
        fitted = [(paths[1] + (treated - controls)[at], paths[1]) for paths, at in zip(apart, places, strict=True)]
        parameters = len(steps) + _period_effects(stacks)
    else:
        fitted, parameters = [(treated[at], controls[at]) for at in places], 2 * (len(steps) + 1)
    overall = np.where(steps >= 0, totals, 0) / totals[steps >= 0].sum()
    loadings = [np.vstack([overall @ share, share]) for share in shares]
    return Regression(stacks, loadings, fitted, apart, parameters)


def unweighted(stacks: list[Stack], steps: Array, design: Array, reported: int | None = None) -> Regression:
    """Least squares with effects of unit by stack and period by stack, for the first `reported` coefficients.

    `design` has a row for each of the `steps`, and a column for each of the treated units' dummies.
    """
    designs = [design[np.searchsorted(steps, stack.steps)] for stack in stacks]
    precise = [
        np.linalg.solve(stack.arms[0].inverse + stack.arms[1].inverse, part).T
        for stack, part in zip(stacks, designs, strict=True)
    ]
    inverse = np.linalg.inv(sum(first @ second for first, second in zip(precise, designs, strict=True)))
    loadings = [inverse @ part for part in precise]
    coef, fitted = _combined(stacks, loadings), []
    for stack, part in zip(stacks, designs, strict=True):
        (treated, controls), gap = stack.arms, part @ coef
        shared = np.linalg.solve(treated.gram + controls.gram, treated.sums + controls.sums - treated.gram @ gap)
        fitted.append((shared + gap, shared))
    parameters = design.shape[1] + _period_effects(stacks)
    return Regression(stacks, [loading[:reported] for loading in loadings], fitted, fitted, parameters)


def covariance(grid: Grid, fits: list[Regression], cluster: Array, by_stack: bool) -> tuple[Array, Array]:
    """Each unit's influence on the coefficients of all the regressions, and their covariance as in fixest."""
    stacks, spent = fits[0].stacks, np.concatenate([np.full(len(fit.coef), fit.parameters) for fit in fits])
    by_unit, vcov = np.zeros((len(cluster), len(spent))), np.zeros((len(spent), len(spent)))
    for at, stack in enumerate(stacks):
        parts = []
        for side, arm in enumerate(stack.arms):
            weights, columns = grid.values(stack.rows, arm.units)
            parts.append(np.vstack([fit.influence(at, side, weights, columns) for fit in fits]).T)
            by_unit[arm.units] += parts[-1]
        if by_stack:
            sums = sum_by(cluster[stack.units], np.vstack(parts))
            vcov += sums.T @ sums
    if by_stack:
        count = sum(stack.clusters(cluster) for stack in stacks)
    else:
        sums = sum_by(cluster, by_unit)
        vcov, count = sums.T @ sums, len(np.unique(cluster[grid.used.any(axis=0)]))
    size = sum(stack.size for stack in stacks)
    scale = np.sqrt(ratio(count * (size - 1), (count - 1) * (size - spent), 0))
    return by_unit, vcov * np.outer(scale, scale)
