"""The rows of a switching design: each effect and placebo, the average total effect and the joint tests."""

import numpy as np
import pandas as pd

from analyses.core.inference.by_unit import UnitErrors
from analyses.core.inference.estimates import Estimates
from analyses.core.inference.sandwich import rounding_error
from analyses.core.inference.tests import EQUAL, PRE_TREND
from analyses.core.sample import Sample
from analyses.core.sample.rollout import NO_VARIATION
from analyses.errors import NotApplicable
from analyses.methods.switching.effects import Contrast

JOINT = "joint_effects_F"
CLUSTERS_PER_RESTRICTION = 5  # with fewer, the covariance is too noisy to invert and a Wald test rejects too often


def estimates(sample: Sample, found: list[Contrast], errors: UnitErrors) -> Estimates:
    estimate, influence = (
        np.array([contrast.estimate for contrast in found]),
        np.array([contrast.influence for contrast in found]),
    )
    if max(np.abs(estimate).max(), np.abs(influence).max()) <= rounding_error(sample):
        raise NotApplicable(NO_VARIATION)
    after, terms = np.array([not contrast.placebo for contrast in found]), [contrast.term for contrast in found]
    path = errors.table(terms, estimate, influence).assign(
        kind=np.where(after, "effect", "placebo"),
        label=[term.replace("_", " ").capitalize() for term in terms],
        event_time=[contrast.event_time for contrast in found],
        n_switchers=[len(contrast.switchers) for contrast in found],
        n_controls=[contrast.n_controls for contrast in found],
        dose=[np.nan if contrast.placebo else contrast.dose for contrast in found],
    )

    weights = after * np.array([contrast.weight for contrast in found])
    total_dose = weights @ np.array([contrast.dose for contrast in found])
    shares = np.tile(weights / (total_dose or np.nan), (2, 1))
    overall, totals, on_totals = ["att", "average_total"], shares @ estimate, shares @ influence
    switchers = len(np.unique(np.concatenate([contrast.switchers for contrast in found if not contrast.placebo])))
    head = errors.table(overall, totals, on_totals).assign(kind=["alias", "overall"], n_switchers=switchers)

    rows = pd.concat([head, _joint_tests(found, errors), path], ignore_index=True)
    return Estimates(rows, errors.covariance([*overall, *terms], np.vstack([on_totals, influence])))


def _joint_tests(found: list[Contrast], errors: UnitErrors) -> pd.DataFrame:
    effects, placebos = ([contrast for contrast in found if contrast.placebo == wanted] for wanted in (False, True))
    rows = []
    for term, tested, differences in ((JOINT, effects, 0), (EQUAL, effects, 1), (PRE_TREND, placebos, 0)):
        if (count := len(tested) - differences) > 0:
            estimate = np.diff(np.array([contrast.estimate for contrast in tested]), differences)
            influence = np.diff(np.array([contrast.influence for contrast in tested]), differences, axis=0)
            test = errors.test(estimate, influence)
            reliable = min(contrast.fewest_clusters for contrast in tested) >= CLUSTERS_PER_RESTRICTION * count
            rows.append((term, "test", *test, reliable))
    return pd.DataFrame(rows, columns=["term", "kind", "estimate", "rank", "p_value", "df", "reliable"])
