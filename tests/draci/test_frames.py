"""Frames of covariates, as the user's learners and a stream see them."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder

from draci import DRACI, OnlineDRACI
from draci._frames import columns_of, decoded, encoded

RNG, DAYS = np.random.default_rng(0), pd.bdate_range("2020-01-01", periods=300)
X = pd.DataFrame({"day": DAYS.day_name(), "price": RNG.normal(size=300)}, DAYS)
W = pd.Series(RNG.integers(0, 2, 300), DAYS)
Y = X.price + (X.day == "Monday") + W + RNG.normal(size=300)
DUMMIES = pd.get_dummies(X.day, dtype=float).assign(price=X.price).to_numpy()


def by_name(model, text=("day",)):
    text = text if callable(text) else list(text)
    return make_pipeline(make_column_transformer((OneHotEncoder(), text), ("passthrough", ["price"])), model)


def learners(wrap):
    return {"outcome_model": wrap(Ridge()), "propensity_model": wrap(LogisticRegression()), "cate_model": wrap(Ridge())}


@pytest.mark.parametrize(
    "wrap",
    [
        by_name,
        lambda model: by_name(model, make_column_selector(dtype_exclude="number")),
        lambda model: model,
        lambda model: make_pipeline(FunctionTransformer(lambda x: x[:, :]), model),
    ],
    ids=["by name", "by type", "takes no text", "takes only arrays"],
)
def test_a_frame_with_text_gives_the_answer_of_its_dummies(wrap):
    expected = DRACI(preset="linear", **learners(lambda model: model)).fit_predict(DUMMIES, W.to_numpy(), Y.to_numpy())
    result = DRACI(preset="linear", **learners(wrap)).fit_predict(X, W, Y)
    np.testing.assert_allclose(result.upper, expected.upper, atol=5e-3)  # sparse input takes an iterative solver
    assert result.to_frame().index.equals(DAYS)


def test_learners_see_the_values_and_kinds_that_the_user_gave():
    frame = pd.DataFrame(
        {
            "code": ["01", "02", "01"],
            "size": pd.Categorical(["small", "big", "small"], ["small", "big", "unseen"]),
            "tier": pd.Categorical([3, 1, 3]),
            "open": [True, False, True],
            7: [1, 2, 3],
        }
    )
    columns = columns_of(frame)
    pd.testing.assert_frame_equal(decoded(columns, encoded(columns, frame).astype(float)), frame)


def test_a_stream_of_text_survives_a_save_and_refuses_a_new_word(tmp_path):
    model = DRACI(preset="linear", outcome_model=by_name(Ridge()), update="pid")
    stream = OnlineDRACI(model).fit(X[:290], W[:290], Y[:290])
    stream.update(X.iloc[290], W.iloc[290], Y.iloc[290])
    stream.save(tmp_path / "state")
    resumed = OnlineDRACI.load(tmp_path / "state", outcome_model=by_name(Ridge()))
    assert resumed.predict(X.iloc[[291]]) == resumed.predict(X.iloc[291].tolist()) == stream.predict(X.iloc[291][::-1])
    with pytest.raises(ValueError, match="day is 'Sunday', which it never was"):
        resumed.predict(["Sunday", 0.1])


@pytest.mark.parametrize(
    ("frame", "model", "message"),
    [
        (X.assign(day=X.day.where(X.price > -1)), None, "missing or infinite"),
        (X.assign(count=pd.array([1, None] * 150, "Int64")), None, "150 missing"),
        (X.assign(when=DAYS), None, "when holds times"),
        (X, make_pipeline(make_column_transformer(("passthrough", [0, 1])), Ridge()), "could not convert"),
        (X, by_name(Ridge(), ["dya"]), "not a column|dya"),
    ],
)
def test_clear_errors(frame, model, message):
    with pytest.raises(ValueError, match=message):
        DRACI(preset="linear", outcome_model=model).fit_predict(frame, W, Y)
