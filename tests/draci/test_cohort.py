import matplotlib.pyplot as plt
import numpy as np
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
