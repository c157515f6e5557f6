import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from draci import CohortDRACI


def blocks(units=600):
    """Two blocks: a third of the units adopt in each, and the effect is 1 + x."""
    rng = np.random.default_rng(0)
    unit, block = np.tile(np.arange(units), 2), np.repeat([0, 1], units)
    x, w = rng.standard_normal((units, 1))[unit], unit % 3 <= block
    return {
        "X": x,
        "W": w,
        "Y": w * (1 + x[:, 0]) + block + rng.standard_normal(2 * units),
        "unit": unit,
        "block": block,
    }


def test_it_recovers_effects_and_calibrates_block_by_block_in_random_order():
    data = blocks()
    result = CohortDRACI(n_trees=40).fit_predict(**data)
    assert np.corrcoef(result.to_frame().cate, data["X"][:600, 0])[0, 1] > 0.85
    assert result.rows.metrics()["coverage"] == pytest.approx(0.9, abs=0.015)
    order = result.rows.index.to_frame()
    assert order.block.is_monotonic_increasing and not order.unit[:600].is_monotonic_increasing
    ax = plt.figure().add_subplot()
    assert result.plot(ax) is ax and "forest's median width" in result.summary()
    plt.close("all")


def test_repeated_rows_and_a_block_with_one_arm_are_refused():
    data = blocks()
    with pytest.raises(ValueError, match="one row per unit and block"):
        CohortDRACI().fit_predict(**data | {"block": 0 * data["block"]})
    with pytest.raises(ValueError, match="Block 2 has 0 units in one arm"):
        CohortDRACI().fit_predict(**data | {"W": data["W"] | (data["block"] == 1)})


def test_a_column_that_varies_only_by_rounding_changes_nothing():
    data, model = blocks(300), CohortDRACI(n_folds=2, n_trees=8)
    rounded = np.where(data["unit"] % 3, 0.3, 0.1 + 0.2)
    found, expected = (
        model.fit_predict(**data | {"X": np.column_stack([data["X"], column])}).units
        for column in (rounded, np.zeros(600))
    )
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


def test_a_dummy_of_one_unit_is_ignored_by_the_models_that_never_saw_it():
    data, model = blocks(300), CohortDRACI(n_folds=2, n_trees=8)
    dummy = np.where(data["unit"] == 7, 1e6, np.where(data["unit"] % 3, 0.3, 0.1 + 0.2))
    found, expected = (
        model.fit_predict(**data | {"X": np.column_stack([data["X"], column])}) for column in (dummy, np.zeros(600))
    )
    same_fold = found.units.index[found.units.fold == found.units.fold[7]]
    rows = found.rows.index.get_level_values("unit").isin(same_fold)
    for name in ("propensity", "mu0", "mu1"):
        np.testing.assert_array_equal(getattr(found.rows, name)[rows], getattr(expected.rows, name)[rows])
    assert np.isfinite(found.units[["cate", "ci_low", "ci_high"]]).all(axis=None)
