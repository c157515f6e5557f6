"""The shortcuts that make passes over many rows quick, each against the plain way."""

import threading

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

import melo
from analyses.core import arrays as passes
from analyses.core.blocks import COMPILED_FROM, Block, less
from analyses.core.solve import absorb
from analyses.core.solve.links import Link
from analyses.core.solve.logit import Propensity
from analyses.core.threads import THREADED_FROM, together
from tests.analyses.panels import panel_of, random_frame, terms


@pytest.fixture
def short_stretches(monkeypatch):
    monkeypatch.setattr(passes, "_IN_CACHE", 4)


@settings(max_examples=60)
@given(
    pattern=arrays(float, (7, 4), elements=st.sampled_from([0.0, 1.0, 2.5]), fill=st.just(1.0)),
    used=arrays(bool, 4, fill=st.just(True)),
    kind=st.sampled_from([np.array, sparse.csr_array]),
)
def test_a_link_acts_as_the_matrix_that_it_stands_for(pattern, used, kind):
    rng = np.random.default_rng(0)
    scale, inner, outer, rows = rng.random(7), rng.random((4, 2)), rng.random((7, 2)), np.array([5, 0, 5, 2])
    link, whole = Link(kind(pattern * used), scale, used), pattern * used * scale[:, None]
    np.testing.assert_allclose(link.times(inner), whole @ inner)
    np.testing.assert_allclose(link.transposed_times(outer), whole.T @ outer)
    np.testing.assert_allclose(link.square(), whole.T @ whole)
    np.testing.assert_allclose(link.dense(rows), whole[rows])


@given(groups=arrays(int, 14, elements=st.integers(0, 3)), changed=st.integers(0, 20))
def test_a_group_with_two_values_is_found_wherever_its_rows_lie(short_stretches, groups, changed):
    values, per_group = 10 + groups + 50 * (np.arange(14) == changed), np.zeros(4, int)
    row = passes.first_split(groups, values, per_group)
    if changed < 14 and (groups == groups[changed]).sum() > 1:
        assert groups[row] == groups[changed] and values[row] != per_group[groups[row]]
    else:
        assert row is None and (per_group[groups] == values).all()


def test_products_by_stretches_equal_whole_ones(short_stretches):
    columns = np.random.default_rng(0).random((4, 11))
    np.testing.assert_allclose(
        passes.weighted_products(columns[:3], columns[3]), columns[:3] * columns[3] @ columns[:3].T
    )
    assert passes.total_product(*columns[:3]) == pytest.approx(columns[:3].prod(axis=0).sum())


@pytest.mark.parametrize("gone", [[0], [7, 8, 4799], range(0, 4800, 3)])
def test_counts_after_rows_are_left_out_equal_those_of_a_new_panel(gone):
    frame = random_frame(units=400).sample(frac=1, random_state=0)
    rows = ~np.isin(np.arange(len(frame)), gone)
    kept, new = panel_of(frame).keep(rows), panel_of(frame[rows])
    for read in (
        lambda panel: panel.by_unit.counts,
        lambda panel: panel.by_period.counts,
        lambda panel: panel.treated,
        lambda panel: panel.treated_counts,
        lambda panel: panel.values("y"),
        lambda panel: panel.adopting(panel.adoption - 1).treated_counts,
    ):
        np.testing.assert_array_equal(read(kept), read(new))


def test_a_compiled_loop_refuses_what_would_write_out_of_bounds(monkeypatch):
    monkeypatch.setattr("analyses.core.blocks.COMPILED_FROM", 0)
    for codes in ([0, 3], [-1, 0]):
        with pytest.raises(IndexError):
            Block(np.array(codes), 2).sums(np.ones(2))
    with pytest.raises(ValueError):
        less(np.ones(3), [(Block(np.array([0, 1]), 2), np.ones(2))], np.empty(3))


def test_tasks_keep_their_order_and_one_job_means_one_thread(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 2)
    tasks = [lambda at=at: (at, threading.get_ident()) for at in range(5)]
    for jobs in (1, 2):
        monkeypatch.setenv("OMP_NUM_THREADS", str(jobs))
        order, threads = zip(*together(*tasks, rows=THREADED_FROM), strict=True)
        assert order == (0, 1, 2, 3, 4) and len(set(threads)) == jobs


@pytest.mark.parametrize("panel_rows", [0, COMPILED_FROM])
def test_each_cell_of_a_batch_gets_its_own_logit_though_one_has_no_overlap(panel_rows):
    rng = np.random.default_rng(0)
    treated, weights = np.tile(np.arange(200) < 60, (7, 1)), np.tile(rng.uniform(0.5, 2, 200), (7, 1))
    x = np.stack([np.ones((7, 200)), rng.standard_normal((7, 200)) + treated * np.c_[[0, 1, 1, 0.1, 40, 1.3, 0.5]]], 1)
    x[2] = x[1]
    propensity, _, _, overlap = Propensity(panel_rows).fit(x, treated, weights, True)
    assert overlap.tolist() == [True] * 4 + [False] + [True] * 2
    for cell in np.flatnonzero(overlap):
        theirs = sm.GLM(treated[cell], x[cell].T, sm.families.Binomial(), freq_weights=weights[cell]).fit(tol=1e-14)
        np.testing.assert_allclose(propensity[cell], theirs.fittedvalues, rtol=1e-11)


@pytest.mark.parametrize("vcov", ["CR2", "CR3"])
def test_small_sample_errors_on_tall_clusters_never_write_out_their_rows(vcov, monkeypatch):
    frame = random_frame(units=600).assign(group=lambda rows: rows.unit % 7)
    monkeypatch.delattr("analyses.core.solve.scores.Scores.directions")
    found, plain = (terms(melo.twfe(panel_of(frame), "y", cluster="group", vcov=kind)) for kind in (vcov, "CR1"))
    assert found.std_error["att"] == pytest.approx(plain.std_error["att"], rel=0.15)


@pytest.mark.filterwarnings("error")
def test_balance_has_a_mean_for_each_of_very_many_cohorts():
    frame = random_frame(units=240, periods=125, cohorts=range(3, 123))
    found = melo.balance(panel_of(frame), "y").to_frame()
    assert found.mean_122[0] == pytest.approx(frame.query("cohort == 122 and time < 3").y.mean())


@pytest.mark.parametrize("steps", [200, 2])
def test_iteration_is_tried_on_a_large_system_and_given_up_if_it_is_slow(steps, monkeypatch):
    frame, factorised = random_frame(units=90, keep=0.5), []
    expected = terms(melo.event_study(panel_of(frame), "y", window=2, weights="w", covariates="x"))
    for name, value in {"ALWAYS_FACTORISED": 0, "_COST_PER_ENTRY": 0, "_TRIAL_ITERATIONS": steps}.items():
        monkeypatch.setattr(absorb, name, value)
    factorise = absorb.linalg.lapack.dpstrf
    monkeypatch.setattr(absorb.linalg.lapack, "dpstrf", lambda *a, **k: factorised.append(1) or factorise(*a, **k))
    found = terms(melo.event_study(panel_of(frame), "y", window=2, weights="w", covariates="x"))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)
    assert bool(factorised) == (steps == 2)
