"""The parser of outcomes such as log(close * volume)."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analyses import InputError, Panel
from analyses.core.expressions import parse, split_definition

COLUMNS = {"a": np.array([0.5, 2.0, 3.0]), "yield": np.array([4.0, -1.0, 0.0]), "b c": np.array([1.0, np.nan, 2.0])}
formulas = st.recursive(
    st.sampled_from(["a", "2.5", "1e-1"]),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds("{}({})".format, st.sampled_from(["", "-", "abs", "sqrt", "log", "log1p"]), inner)
    ),
    max_leaves=8,
)


@given(formulas)
def test_arithmetic_equals_pythons(text):
    ours = parse(f"a * 0 + ({text})").evaluate(COLUMNS.get)
    with np.errstate(all="ignore"):
        typed = text.replace("2.5", "float64(2.5)").replace("1e-1", "float64(0.1)")
        theirs = eval(typed, vars(np) | COLUMNS) + 0 * COLUMNS["a"]  # the text is this test's own
    np.testing.assert_allclose(ours[~np.isnan(ours)], theirs[~np.isnan(ours)])
    assert np.isnan(ours[~np.isfinite(theirs)]).all()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a^2", [-0.25, -4, -9]),
        ("2**a**-1", [4, 2**0.5, 2 ** (1 / 3)]),
        ("log(yield)", [np.log(4), np.nan, np.nan]),
        ("1 / (1 / yield)", [4, -1, np.nan]),
        ("`b c` ^ 0", [1, np.nan, 1]),
        ("`b c` + 1 >= 3", [0, np.nan, 1]),
        ("(a != 2) * (yield < 4)", [0, 0, 1]),
    ],
)
def test_precedence_names_and_undefined_values(text, expected):
    np.testing.assert_allclose(parse(text).evaluate(COLUMNS.get), expected)


@pytest.mark.parametrize(
    "text",
    [
        "exp(a)",
        "a.__class__()",
        "a[0]",
        "a; a",
        "(a",
        "a a",
        "1 + 2",
        "1 < a < 2",
        "a = 1",
        *("lag(a, -1)", "lag(a, 1.5)", "lag(a, a)", "lag(a, 1, 2)", "lag(a,)", "lag(1) + a", "lag(a, n=1)"),
        *("at(a)", "at(a, open('x'))", "diff(a, 2)", "log(a, 2)", "lag(" * 40 + "a" + ")" * 40),
        "(" * 99 + "a" + ")" * 99,
        "a+" * 999,
        "-" * 300 + "a",
    ],
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError):
        parse(text)


@settings(max_examples=300)
@given(st.text(max_size=30) | st.lists(st.sampled_from([*"a1.e+-*/^()` ", "log", "**"]), max_size=25).map("".join))
def test_any_text_is_a_value_or_a_refusal(text):
    try:
        found = parse(text).evaluate(lambda _: COLUMNS["a"])
    except InputError as refusal:
        assert "expression" in str(refusal) or "function" in str(refusal)
    else:
        assert found.shape == (3,) and not np.isinf(found).any()


@pytest.mark.parametrize("text", ["a>=1", "a==1", "a!=1", "lag(a, k=2)", "`a=b` + 1"])
def test_only_a_name_is_split_off(text):
    assert (split_definition(text), split_definition(f"d = {text}")) == ((text, text), ("d", text))


ROWS = pd.DataFrame({"u": [1, 1, 1, 2, 2], "t": [1, 2, 4, 1, 2], "a": [1, 2, 3, 4, np.nan]})
arguments = st.sampled_from(["", ",1", ", k=2", ",0", ",4", ",'2'", ",999999999"]) | st.text(max_size=8).map(
    ",{}".format
)
moves = st.recursive(
    st.sampled_from(["a", "t", "2"]),
    lambda inner: (
        st.builds("{}({}{})".format, st.sampled_from(["lag", "lead", "diff", "at", "log", ""]), inner, arguments)
        | st.builds("{}{}{}".format, inner, st.sampled_from([*"+/<>=,", ">=", "==", "!="]), inner)
    ),
    max_leaves=5,
)


@settings(max_examples=300, deadline=None)
@given(moves)
def test_any_text_over_time_is_a_value_or_a_refusal(text):
    try:
        found = Panel(ROWS, "u", "t", None).values(text)
    except InputError:
        return
    assert found.shape == (5,) and not np.isinf(found).any()
