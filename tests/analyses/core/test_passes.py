"""The shortcuts that make passes over many rows quick, each against the plain way."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

import melo
from analyses.core import passes, threads
from analyses.core.blocks import Block, Effect, as_dense, cross, less, meetings
from analyses.core.solve import absorb
from analyses.core.solve.links import Link
from analyses.core.solve.logit import Propensity
from analyses.core.threads import THREADED_FROM, together
from tests.analyses.panels import panel_of, random_frame, terms


@pytest.fixture
def short_stretches(monkeypatch):
    for name, value in {"STRETCH": 6, "_PROBE": 4, "_SHORTEST_RUNS": 2, "_MOSTLY": 0.7}.items():
        monkeypatch.setattr(passes, name, value)
    monkeypatch.setattr("analyses.core.blocks._ROWS_PER_SUM", 1)


@settings(max_examples=60)
@given(
    pattern=arrays(float, (7, 4), elements=st.sampled_from([0.0, 1.0, 2.5]), fill=st.just(1.0)),
    used=arrays(bool, 4, fill=st.just(True)),
    kind=st.sampled_from([np.array, sparse.csr_array, lambda matrix: matrix > 0]),
)
@pytest.mark.parametrize("cells", [0, 1000])
def test_a_link_acts_as_the_matrix_that_it_stands_for(monkeypatch, cells, pattern, used, kind):
    monkeypatch.setattr("analyses.core.blocks._fits_densely", lambda size, _: size <= cells)
    rng = np.random.default_rng(0)
    scale, inner, outer, rows = rng.random(7), rng.random((4, 2)), rng.random((7, 2)), np.array([5, 0, 5, 2])
    link, whole = Link(kind(pattern * used), scale, used), as_dense(kind(pattern * used)) * scale[:, None]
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


@settings(max_examples=60)
@given(runs=st.lists(st.tuples(st.integers(0, 4), st.integers(1, 7)), min_size=1, max_size=9), scaled=st.booleans())
def test_a_block_acts_as_its_matrix_however_its_codes_run(short_stretches, runs, scaled):
    codes, rng = np.repeat(*np.transpose(runs)), np.random.default_rng(0)
    (values, weights, column), coef = rng.random((3, len(codes))), rng.random(4)
    block, matrix = Block(codes, 4), 1.0 * (codes[:, None] == np.arange(4))
    np.testing.assert_array_equal(block.rows_of(coef > 0.5), matrix @ coef > 0.5)
    counts = block.sums(marks := block.reached(coef, column))
    np.testing.assert_array_equal(marks, column >= matrix @ coef)
    np.testing.assert_array_equal(counts, marks @ matrix)
    if scaled:
        block, matrix = block.scaled(values), matrix * values[:, None]
    np.testing.assert_array_equal(block.counts, (matrix > 0).sum(axis=0))
    np.testing.assert_allclose(block.sums(weights, column), weights * column @ matrix)
    np.testing.assert_allclose(block.times(coef), matrix @ coef)
    np.testing.assert_allclose(cross(block, block, weights), matrix.T * weights @ matrix)
    left = column - matrix @ coef - 2 * weights
    np.testing.assert_allclose(less(column, [(block, coef), (Block.column(weights), [2.0])], column), left)


@pytest.mark.parametrize("per_span", [1, 1000])
@given(rows=arrays(bool, st.integers(0, 20), fill=st.just(True)), kind=st.sampled_from(["f8", "i1", "?", "M8[s]"]))
def test_a_selection_takes_the_rows_that_a_mask_takes(short_stretches, monkeypatch, per_span, rows, kind):
    monkeypatch.setattr(passes, "_ROWS_PER_SPAN", per_span)
    values, chosen = np.arange(len(rows)).astype(kind), passes.Selection(rows)
    np.testing.assert_array_equal(chosen.of(values), values[rows], strict=True)
    blank = np.zeros((), kind)
    np.testing.assert_array_equal(chosen.spread(values[rows], blank), np.where(rows, values, blank), strict=True)
    even = np.arange(rows.sum()) % 2 == 0
    np.testing.assert_array_equal(chosen.narrowed(even).of(values), values[rows][even])


@given(pairs=st.lists(st.tuples(st.integers(0, 4), st.integers(0, 3), st.booleans()), min_size=1, max_size=16))
def test_meetings_are_counted_whether_or_not_a_pair_repeats(short_stretches, pairs):
    first, second, marks = map(np.array, zip(*pairs, strict=True))
    for weights in (None, marks):
        expected = np.zeros((5, 4))
        np.add.at(expected, (first, second), 1 if weights is None else 1 * marks)
        found = meetings(Block(first, 4), Block(second, 3), weights)
        np.testing.assert_array_equal(found, expected[:4, :3])
        assert found.dtype == bool or len(set(zip(first, second, strict=True))) < len(pairs)


def test_tasks_keep_their_order_and_one_job_means_one_thread(monkeypatch):
    monkeypatch.setattr(threads, "_CORES", 2)
    tasks = [lambda at=at: (at, threading.get_ident()) for at in range(5)]
    for jobs in (1, 2):
        monkeypatch.setenv("OMP_NUM_THREADS", str(jobs))
        order, used = zip(*together(*tasks, rows=THREADED_FROM), strict=True)
        assert order == (0, 1, 2, 3, 4) and len(set(used)) == jobs
    with threads.on_half_the_cores():
        assert len({thread for _, thread in together(*tasks, rows=THREADED_FROM)}) == 1


def test_a_task_does_its_own_tasks_in_turn_and_the_first_error_is_raised(monkeypatch):
    monkeypatch.setattr(threads, "_CORES", 2)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    inner = partial(together, threading.get_ident, threading.get_ident, rows=THREADED_FROM)
    first, second = together(inner, inner, rows=THREADED_FROM)
    assert first[0] == first[1] != second[0] == second[1]
    with pytest.raises(ZeroDivisionError):
        together(lambda: 1 / 0, lambda: {}[0], rows=THREADED_FROM)


def test_a_free_thread_takes_the_tasks_behind_a_slow_one_and_an_earlier_error_still_wins(monkeypatch):
    monkeypatch.setattr(threads, "_CORES", 2)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    done = threading.Event()
    assert together(partial(done.wait, 5), int, done.set, int, int, int, rows=THREADED_FROM)[0]
    done.clear()
    with pytest.raises(ZeroDivisionError):
        together(lambda: done.wait(5) / 0, int, lambda: {}[done.set()], rows=THREADED_FROM)


@pytest.mark.parametrize("lengths", [1, 5])
def test_renumbered_groups_keep_their_rows(short_stretches, lengths):
    codes, new = np.tile([2, 0, 3, 1], 2).repeat(lengths), np.array([1, 3, 0, 2])
    block, values = Block(codes.copy(), 4), np.arange(len(codes)) ** 2.0
    block.sums(values)
    block = block.renumbered(new)
    np.testing.assert_array_equal(block.codes, new[codes])
    np.testing.assert_array_equal(block.sums(values), np.bincount(new[codes], values))


def test_clearing_in_one_pass_equals_a_regression_on_dummies(short_stretches):
    rng = np.random.default_rng(0)
    blocks, weights = [Block(np.arange(40) // 8, 5), Block(rng.integers(4, size=40), 4)], rng.uniform(0.5, 2, 40)
    dummies = np.hstack([block.dense() for block in blocks])
    columns = np.column_stack([rng.random(40), dummies @ rng.random(9), rng.random(40) + 50])
    expected = np.column_stack([sm.WLS(column, dummies[:, 1:], weights).fit().resid for column in columns.T])
    left, products, squares = absorb.Absorber([Effect("", block) for block in blocks], weights).cleared(list(columns.T))
    np.testing.assert_allclose(np.transpose(left), expected, atol=1e-11)
    np.testing.assert_allclose(products, expected.T * weights @ expected, atol=1e-10)
    np.testing.assert_allclose(squares, (columns**2).sum(axis=0))
    assert not left[1].any() and not products[1].any() and not products[:, 1].any()


def test_callers_in_many_threads_never_queue_behind_each_other(monkeypatch):
    monkeypatch.setattr(threads, "_CORES", 2)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    meet = partial(threading.Barrier(12).wait, 20)
    with ThreadPoolExecutor(6) as callers:
        found = callers.map(lambda _: together(meet, meet, rows=THREADED_FROM), range(6))
    assert sorted(np.ravel(list(found))) == list(range(12))


def test_each_cell_of_a_batch_gets_its_own_logit_though_one_has_no_overlap():
    rng = np.random.default_rng(0)
    treated, weights = np.tile(np.arange(200) < 60, (7, 1)), np.tile(rng.uniform(0.5, 2, 200), (7, 1))
    x = np.stack([np.ones((7, 200)), rng.standard_normal((7, 200)) + treated * np.c_[[0, 1, 1, 0.1, 40, 1.3, 0.5]]], 1)
    x[2] = x[1]
    propensity, _, _, overlap = Propensity().fit(x, treated, weights, True)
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


def test_threads_may_share_a_panel(monkeypatch):
    frame = random_frame(units=200)
    panel, rows = panel_of(frame), [frame.index != gone for gone in (7, 2390)]
    select = passes.Selection.of

    def interrupted(self, values):
        """Another thread keeps other rows, just before this one has finished."""
        if values.dtype == bool:
            monkeypatch.undo()
            panel.keep(rows[1])
        return select(self, values)

    monkeypatch.setattr(passes.Selection, "of", interrupted)
    for marked in rows:
        kept = panel.keep(marked)
        assert (kept.values("y") == frame.y[marked]).all() and (kept.treated == frame.treated[marked]).all()


def test_overlapping_calls_give_blas_its_threads_back():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2):
        first, second = ExitStack(), ExitStack()
        first.enter_context(threads.one_blas_thread)
        second.enter_context(threads.one_blas_thread)
        first.close()
        assert 1 in counts()
        second.close()
        assert counts() == {2}
