"""Group-time cells that cannot fit their covariates are left out and named. A redundant covariate costs no cell."""

import numpy as np
import pandas as pd
import pytest

import melo
from analyses.core.notes import Kind
from tests.analyses.panels import terms


def few_controls(never=2, copies=1):
    """Only the never treated are controls from period 4 on. Each comes in `copies` that share its covariates."""
    rng, starts = np.random.default_rng(0), [2] * 12 + [4] * 8 + [0] * never
    units = pd.DataFrame({"g": starts, "a": rng.normal(size=len(starts)), "b": rng.normal(size=len(starts))})
    units = units.loc[units.index.repeat(np.where(units.g == 0, copies, 1))].reset_index(drop=True)
    frame = units.reset_index(names="id").merge(pd.DataFrame({"t": range(1, 6)}), how="cross")
    return frame.assign(y=frame.a * frame.t + rng.normal(size=len(frame)), twice=2 * frame.a)


def fit(frame, covariates, **options):
    columns = {"unit": "id", "time": "t", "cohort": "g"}
    return melo.callaway_santanna(frame, "y", **columns, covariates=covariates, method="reg", draws=0, **options)


def losses(result):
    return " ".join(note.text for note in result.ledger if note.kind is Kind.LOSS)


@pytest.mark.parametrize("sampling", ["pairs", "cross_sections"])
@pytest.mark.parametrize("copies", [1, 6])
def test_two_distinct_controls_cannot_fit_two_covariates(copies, sampling):
    result = fit(few_controls(copies=copies), ["a", "b"], sampling=sampling)
    cells = terms(result).query("kind == 'cell' and period >= cohort")
    assert cells.index.tolist() == ["att(2, 2)", "att(2, 3)"]
    assert "4 cells after adoption, att(2, 4), att(2, 5)" in losses(result)
    assert "too few units" in losses(result)
    assert not [note for note in result.ledger if note.kind is Kind.REDUNDANT]


@pytest.mark.parametrize("sampling", ["pairs", "cross_sections"])
def test_a_redundant_covariate_costs_no_cell_however_few_the_controls(sampling):
    plain, doubled = (fit(few_controls(), names, sampling=sampling) for names in (["a"], ["a", "twice"]))
    assert terms(doubled).estimate.tolist() == pytest.approx(terms(plain).estimate.tolist(), nan_ok=True)
    assert not losses(doubled)


def test_where_every_cell_is_too_thin_the_refusal_names_the_fix():
    with pytest.raises(melo.NotApplicable, match="fewer covariates"):
        fit(few_controls(), ["a", "b"], control="never")


def test_beck_levine_and_levkov_with_their_covariates(shared):
    panel = melo.Panel(shared / "studies" / "macro_workfile.dta", "statefip", "wrkyr", "branch_reform")
    covariates = ["gsp_pc_growth", "prop_blacks", "prop_dropouts", "prop_female_headed", "unemploymentrate"]
    result = melo.callaway_santanna(panel, "y=log(gini)", covariates=covariates, draws=0)
    assert terms(result).loc["att", ["estimate", "std_error"]].tolist() == pytest.approx([-0.0009, 0.0123], abs=5e-5)
    assert "cells after adoption, att(1977, 1990)" in losses(result)
