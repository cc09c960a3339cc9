import decimal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxcop as jc
from tests.support import close, table

ORDER = [2.0, 4.0, 1.0, 3.0]
CODES = np.array([1, 3, 0, 2])


@given(st.lists(st.integers(-3, 3), min_size=8, max_size=8).filter(lambda v: len(set(v)) > 1))
def test_ranks_match_scipy_on_the_host_and_under_jit(values):
    for ties in ("average", "min", "max", "ordinal"):
        expected = stats.rankdata(values, ties)
        close(jc.ranks(values, ties=ties), expected)
        close(jax.jit(jc.ranks, static_argnames="ties")(np.array(values), ties=ties), expected)
    random = np.asarray(jc.ranks(values, ties="random", key=1))
    assert sorted(random) == list(range(1, 9))
    assert (np.diff(np.array(values)[np.argsort(random)]) >= 0).all()


@pytest.mark.parametrize(
    "column",
    [
        1.7e9 + CODES,
        2**62 + CODES,
        [2**70 + int(c) for c in CODES],
        [0.5, 2**53 + 1, -np.inf, 2**53],
        [0, np.inf, -np.inf, 1],
        [decimal.Decimal(1) + decimal.Decimal(int(c)) / 10**20 for c in CODES],
        np.datetime64("2020-01-01", "ns") + CODES.astype("m8[ns]"),
        jnp.asarray(CODES, jnp.bfloat16),
        pd.Series(2**60 + CODES, dtype="Int64"),
        pd.Series(CODES, dtype="Float32"),
        pd.Series(pd.to_datetime(10**18 + CODES, utc=True)),
        pd.Series(pd.period_range("2020", periods=4, freq="D")[CODES]),
        pd.Series(pd.Categorical.from_codes(CODES, list("zyxw"), ordered=True)),
        pl.Series(2**60 + CODES),
        pl.Series(CODES).cast(pl.Int32).cast(pl.Date),
        pl.Series(CODES).cast(pl.Decimal(10, 2)),
        pl.Series(list("ywzx"), dtype=pl.Enum(list("zyxw"))),
    ],
)
def test_each_kind_of_column_is_ranked_at_its_own_precision(column):
    close(jc.ranks(column), ORDER)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, dict])
def test_frames_keep_their_columns_apart(frame):
    x = frame({"big": 2**60 + CODES, "small": CODES / 10, "flag": CODES > 1})
    close(jc.ranks(x), np.c_[ORDER, ORDER, [1.5, 3.5, 1.5, 3.5]])
    assert "big, small" in repr(jc.kendall_tau(x))


@pytest.mark.parametrize(
    ("x", "error", "words"),
    [
        (pd.DataFrame({"a": ORDER, "b": [4, np.nan, 1, 9]}), ValueError, "'b' .* missing .* row 1"),
        (
            pd.DataFrame({"a": ORDER, "b": pd.array([4, None, 1, 9], "Int64")}),
            ValueError,
            "'b' .* missing",
        ),
        (pl.DataFrame({"a": ORDER, "b": [4, None, 1, 9]}), ValueError, "'b' .* missing"),
        (np.ma.masked_equal(np.c_[ORDER, CODES], 0), ValueError, "Column 1 .* missing"),
        ([[1, None], [2, 3], [3, 4]], ValueError, "Column 1 .* missing"),
        (pd.DataFrame({"a": ORDER, "b": list("wxyz")}), TypeError, "'b' .* text"),
        (pl.DataFrame({"a": ORDER, "b": list("wxyz")}), TypeError, "'b' .* text"),
        ([[1, "2"], [2, "3"], [3, "4"]], TypeError, "Column 1 .* text"),
        (pd.DataFrame({"a": ORDER, "b": pd.Categorical(CODES)}), TypeError, "unordered"),
        (np.c_[ORDER, ORDER] * 1j, TypeError, "complex"),
        (pl.DataFrame({"a": ORDER}).lazy(), TypeError, "collect"),
        (np.c_[ORDER, np.ones(4)], ValueError, "Column 1 .* constant"),
        ([[1, 2], [2, 1]], ValueError, "too few rows"),
        (np.zeros((0, 2)), ValueError, "too few rows"),
        (table(1000).T, ValueError, "transpose"),
        (ORDER, ValueError, "at least 2 column"),
        (np.zeros((3, 3, 3)), ValueError, "vmap"),
        ([[1, 2], [3]], ValueError, "differ in length"),
        ("returns.csv", ValueError, "table of shape"),
    ],
)
def test_bad_tables_are_named(x, error, words):
    with pytest.raises(error, match=words):
        jc.kendall_tau(x)


def test_traced_nan_gives_nan_and_a_status():
    x = np.c_[[4, np.nan, 1, 9], ORDER]
    ranks = jax.jit(jc.ranks)(x)
    assert np.isnan(ranks[:, 0]).all()
    close(ranks[:, 1], ORDER)
    for f in (jc.kendall_tau, jc.multivariate_rho):
        result = jax.jit(f)(x)
        assert result.status == "invalid input"
        assert np.isnan(result.value.ravel()[0])
