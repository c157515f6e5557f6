"""The rows of a switching design: each effect and placebo, the average total effect and the joint tests."""

import numpy as np
import pandas as pd

from analyses.core.inference.by_unit import UnitErrors
from analyses.core.inference.estimates import Estimates
from analyses.core.inference.sandwich import rounding_error
from analyses.core.inference.tests import EQUAL, PRE_TREND
from analyses.core.sample.ledger import Ledger
from analyses.core.sample.rollout import NO_VARIATION
from analyses.core.sample.sample import Sample
from analyses.errors import NotApplicable, listed
from analyses.methods.switching.effects import Contrast

JOINT = "joint_effects_F"
CLUSTERS_PER_RESTRICTION = 5


def estimates(sample: Sample, found: list[Contrast], errors: UnitErrors) -> Estimates:
    estimate, influence = np.array([own.estimate for own in found]), np.array([own.influence for own in found])
    if max(np.abs(estimate).max(), np.abs(influence).max()) <= rounding_error(sample):
        raise NotApplicable(NO_VARIATION)
    after, terms = np.array([not own.placebo for own in found]), [own.term for own in found]
    path = errors.table(terms, estimate, influence).assign(
        kind=np.where(after, "effect", "placebo"),
        label=[term.replace("_", " ").capitalize() for term in terms],
        event_time=[own.event_time for own in found],
        n_switchers=[len(own.switchers) for own in found],
        n_controls=[own.n_controls for own in found],
        dose=[np.nan if own.placebo else own.dose for own in found],
    )

    weights = after * np.array([own.weight for own in found])
    total_dose = weights @ np.array([own.dose for own in found])
    if not total_dose:
        sample.ledger.warn(
            "There is no average total effect: in every period compared, treatment is back where it began."
        )
    shares = np.tile(weights / (total_dose or np.nan), (2, 1))
    overall, totals, on_totals = ["att", "average_total"], shares @ estimate, shares @ influence
    errors.check_influence(totals[0], on_totals[0])
    switchers = len(np.unique(np.concatenate([own.switchers for own in found if not own.placebo])))
    head = errors.table(overall, totals, on_totals).assign(kind=["alias", "overall"], n_switchers=switchers)

    rows = pd.concat([head, _joint_tests(found, errors, sample.ledger), path], ignore_index=True)
    return Estimates(rows, errors.covariance([*overall, *terms], np.vstack([on_totals, influence])))


def _joint_tests(found: list[Contrast], errors: UnitErrors, ledger: Ledger) -> pd.DataFrame:
    effects, placebos = ([own for own in found if own.placebo == wanted] for wanted in (False, True))
    rows = []
    for term, tested, differences in ((JOINT, effects, 0), (EQUAL, effects, 1), (PRE_TREND, placebos, 0)):
        if (count := len(tested) - differences) > 0:
            estimate = np.diff(np.array([own.estimate for own in tested]), differences)
            influence = np.diff(np.array([own.influence for own in tested]), differences, axis=0)
            test = errors.test(estimate, influence)
            reliable = min(own.fewest_clusters for own in tested) >= CLUSTERS_PER_RESTRICTION * count
            rows.append((term, "test", *test, reliable))
    tests = pd.DataFrame(rows, columns=["term", "kind", "estimate", "rank", "p_value", "df", "reliable"])
    if len(blank := tests.term[tests.p_value.isna()]):
        ledger.say(f"A joint test needs errors, and more clusters than terms, so these are blank: {listed(blank)}.")
    if len(doubtful := tests.term[tests.p_value.notna() & ~tests.reliable]):
        ledger.doubt_errors(
            f"With under {CLUSTERS_PER_RESTRICTION} clusters of switchers or controls for each term, these joint tests "
            f"may reject too often: {listed(doubtful)}. Ask for fewer effects or placebos."
        )
    return tests
