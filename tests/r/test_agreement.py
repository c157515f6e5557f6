"""Every term and standard error against R's: its stored answers, or R itself where R_CASES is quick or full."""

import json
import os
import re

import numpy as np
import pytest

import melo
from tests.r.cases import cases
from tests.r.manual import manual_cases
from tests.r.rscript import STORED, ask
from tests.r.rules import RULE_CASES, RULES, WEIGHTS_TWICE

SIZE = os.environ.get("R_CASES", "stored")
CASES = cases(SIZE) if SIZE == "stored" else [*cases(SIZE), *manual_cases()]
CLOSE = {"rel": 1e-6, "abs": 1e-7}  # R's logit and its demeaning stop short of the last digits


@pytest.fixture(scope="module")
def answers():
    return json.loads(STORED.read_text()) if SIZE == "stored" else ask([*CASES, *RULE_CASES])


def from_r(case, answers):
    answer = answers[case.name]
    assert answer["asked"] == case.fingerprint(), "The panel or the call has changed. Run python -m tests.r.rscript."
    assert "error" not in answer["terms"], answer["terms"]["error"]
    # R leaves blank a standard error of zero.
    terms = answer["terms"].items()
    return {(term, name): value or 0 for term, row in terms for name, value in zip(case.columns, row, strict=False)}


def from_melo(case):
    frame = case.frame()
    panel = melo.Panel(frame, unit="id", time="t", cohort="g")
    rows = getattr(melo, case.estimator)(panel, case.outcome, **case.options).to_frame().dropna(subset="estimate")
    rows = rows[~rows.term.str.startswith("pre_trend") & (rows.term != case.skipped)]
    places = {str(time): str(2001 + at) for at, time in enumerate(np.unique(frame.t))}
    terms = [re.sub(r"20\d\d", lambda year: places[year[0]], term) for term in rows.term]
    return {(term, name): at for name in case.columns for term, at in zip(terms, rows[name].fillna(0), strict=True)}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_every_term_is_rs(case, answers):
    assert from_melo(case) == pytest.approx(from_r(case, answers), **CLOSE), (case.flaws, case.code)


@pytest.mark.parametrize(("plain", "agreeing"), RULES, ids=[case.name for _, case in RULES])
def test_a_stated_rule_is_the_whole_difference(plain, agreeing, answers):
    ours = from_melo(agreeing)
    assert ours == pytest.approx(from_r(agreeing, answers), **CLOSE)
    assert ours != pytest.approx(from_r(plain, answers), rel=1e-3)


def test_didimputation_differs_only_by_applying_the_weights_twice(answers):
    assert from_r(RULES[0][0], answers) == pytest.approx(from_r(WEIGHTS_TWICE, answers), **CLOSE)


@pytest.mark.skipif(SIZE == "stored", reason="It needs R. Run make test-r.")
def test_the_stored_answers_are_still_rs(answers):
    stored = json.loads(STORED.read_text())
    for case in [*cases("stored"), *RULE_CASES]:
        assert from_r(case, stored) == pytest.approx(from_r(case, answers), **CLOSE)
