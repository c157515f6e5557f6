import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, cross_val_predict

from draci import BlockSplit


@given(st.integers(60, 300), st.integers(3, 8), st.integers(0, 15), st.booleans())
def test_training_rows_are_exactly_those_beyond_the_guard(n, blocks, guard, past_only):
    splitter = BlockSplit(blocks, guard, past_only)
    splits = list(splitter.split(np.zeros(n)))
    assert len(splits) == splitter.get_n_splits(np.zeros(n))
    for train, test in splits:
        far = [t for t in range(n) if np.abs(test - t).min() > guard and (not past_only or t < test[0])]
        assert list(train) == far
    tested = np.concatenate([test for _, test in splits])
    assert list(tested) == list(range(tested[0] if past_only else 0, n))


@given(st.integers(60, 300), st.integers(3, 8))
def test_the_default_guard_leaves_about_a_block_of_the_past_to_train_on(n, blocks):
    sizes = [len(train) for train, _ in BlockSplit(blocks, past_only=True).split(np.zeros(n))]
    assert len(sizes) == blocks - 2 and min(sizes) >= n // blocks


def test_works_as_cv_in_scikit_learn():
    x = np.random.default_rng(0).normal(size=(200, 2))
    y = x @ [1, 2]
    np.testing.assert_allclose(cross_val_predict(Ridge(1e-9), x, y, cv=BlockSplit()), y, atol=1e-6)
    search = GridSearchCV(Ridge(), {"alpha": [1e-3, 1e3]}, cv=BlockSplit(past_only=True)).fit(x, y)
    assert search.best_params_ == {"alpha": 1e-3}


def test_a_guard_that_leaves_nothing_is_refused():
    with pytest.raises(ValueError, match="Block 3 of 5 has no training rows"):
        list(BlockSplit(5, 800).split(np.zeros(2000)))
