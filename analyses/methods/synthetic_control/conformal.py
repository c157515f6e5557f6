"""The conformal test of a constant effect, by moving blocks (Chernozhukov, Wüthrich and Zhu, 2021)."""

import numpy as np

from analyses.core.arrays import Array
from analyses.core.level import significance
from analyses.methods.synthetic_control.fits import DONOR, Schedule
from analyses.methods.synthetic_control.weights import donor_weights

# Distances from the estimate, in units of the data's noise. The effects that the test accepts need not be one
# stretch, so all of these are tried: closely where bounds usually lie, then out to where no bound would be of use.
_REACH = np.append(2 ** np.arange(-3, 6, 0.5), 8.0 ** np.arange(2, 7))
_HALVINGS = 16  # these place a bound to five digits
MOST_FITS = 2 * (len(_REACH) + _HALVINGS + 1)


class ConformalTest:
    """The weights are fitted on all periods, once the supposed effect is taken out.

    The statistic is the size of the mean residual after adoption. All cohorts' residuals are shifted together,
    round the calendar, which keeps their dependence on each other and over time. A period in which any cohort
    anticipates its adoption is left out.
    """

    def __init__(self, schedule: Schedule, values: Array, cohort: Array, penalties: Array) -> None:
        used = (schedule.before | schedule.after).all(axis=0)
        self.periods, self._schedule, self._penalties = int(used.sum()), schedule, penalties
        self._donors, self._after = values[np.ix_(used, cohort == DONOR)], schedule.after[:, used]
        self._targets = [values[np.ix_(used, cohort == at)].mean(axis=1) for at in range(len(schedule.sizes))]
        counts = schedule.sizes[:, None] * self._after
        self._shares = np.fft.rfft(counts / counts.sum()).conj()

    def p_value(self, effect: float) -> float:
        sizes = np.abs(self._means(effect))
        return float(np.mean(sizes >= sizes[0] - self._schedule.negligible))

    def is_blind(self, effect: float) -> bool:
        """Whether the donors match every period at this effect, which leaves no residuals to compare."""
        return bool(np.abs(self._means(effect)).max() <= self._schedule.negligible)

    def interval(self, estimate: float, noise: float) -> tuple[float, float]:
        """From the least to the greatest effect that is not rejected; infinite where the test cannot reject."""
        if 1 / self.periods > significance():
            return -np.inf, np.inf
        # Zero is tried too, so that the interval holds it whenever the p-value says that it should.
        tried = np.unique([0, estimate, *(estimate + noise * _REACH), *(estimate - noise * _REACH)])
        low = next((effect for effect in tried if self._accepts(effect)), None)
        if low is None:
            low = high = self._best_fitting(tried[0], tried[-1])
        else:
            high = next(effect for effect in tried[::-1] if self._accepts(effect))
        return (
            self._edge(low, tried[tried < low].max(initial=-np.inf)),
            self._edge(high, tried[tried > high].min(initial=np.inf)),
        )

    def _means(self, effect: float) -> Array:
        """The mean residual after adoption under each shift, of which the first is no shift."""
        residuals = []
        for target, after, penalty in zip(self._targets, self._after, self._penalties, strict=True):
            untreated = target - effect * after
            residuals.append(untreated - self._donors @ donor_weights(self._donors, untreated, penalty))
        return np.fft.irfft((np.fft.rfft(residuals) * self._shares).sum(axis=0), self.periods)

    def _accepts(self, effect: float) -> bool:
        return self.p_value(effect) > significance()

    def _best_fitting(self, low: float, high: float) -> float:
        """The effect that leaves no mean residual, which the test always accepts."""
        from scipy.optimize import brentq

        return float(brentq(lambda effect: self._means(effect)[0], low, high, xtol=self._schedule.negligible))

    def _edge(self, accepted: float, rejected: float) -> float:
        if np.isinf(rejected):
            return float(rejected)
        for _ in range(_HALVINGS):
            middle = (accepted + rejected) / 2
            accepted, rejected = (middle, rejected) if self._accepts(middle) else (accepted, middle)
        return float(accepted)
