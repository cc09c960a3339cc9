import collections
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


def test_series_are_paired_by_label_if_they_can_be():
    a, b = (pd.Series(column) for column in table(30).T)
    with pytest.warns(UserWarning, match=r"paired by label.*to_numpy"):
        close(jc.kendall_tau(a, b[::-1]).value, stats.kendalltau(a, b)[0], rtol=1e-6)
    with pytest.warns(UserWarning, match="paired by label"):
        close(jc.ranks({"a": a, "b": b[::-1]}), jc.ranks(table(30)))
    with pytest.warns(UserWarning, match="paired by label"):
        found = jc.pseudo_observations(a, weights=abs(b)[::-1])
    close(found, jc.pseudo_observations(a, weights=abs(b)))
    with pytest.warns(UserWarning, match=r"paired by position.*to_numpy"):
        found = jc.kendall_tau(a, b[::-1].set_axis(range(1, 31)))
    close(found.value, jc.kendall_tau(a, b[::-1].to_numpy()).value)


@pytest.mark.parametrize(
    "column",
    [
        pd.Categorical.from_codes(CODES, list("zyxw"), ordered=True),
        pd.CategoricalIndex(pd.Categorical.from_codes(CODES, [9, 7, 5, 3], ordered=True)),
        pd.cut(CODES, 4),
        pd.qcut(CODES, 4, labels=list("zyxw")),
        pd.array(CODES, "Int64"),
    ],
)
def test_pandas_arrays_are_read_outside_a_frame_too(column):
    close(jc.ranks(column), ORDER)
    close(jc.ranks({"a": column, "b": CODES}), np.c_[ORDER, ORDER])
    close(jc.kendall_tau(column, CODES).value, 1, rtol=1e-6)


def test_masks_in_a_list_hide_their_values():
    masked = np.ma.masked_equal(np.c_[ORDER, CODES], 0)
    for rows in (list(masked), [list(row) for row in masked], {"a": ORDER, "b": masked[:, 1]}):
        with pytest.raises(ValueError, match="missing"):
            jc.ranks(rows)
        close(jc.ranks(rows, nan_policy="omit")[:, 1], [1, 3, np.nan, 2])


def test_a_traced_dict_names_the_order_of_its_columns():
    x = {"z": np.array(ORDER), "a": -CODES}
    with pytest.warns(UserWarning, match="sorts the keys .* order a, z.* OrderedDict"):
        jax.jit(jc.ranks)(x)
    close(jax.jit(jc.ranks)(collections.OrderedDict(x)), jc.ranks(x))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, dict])
def test_dates_that_count_the_rows_get_a_warning(frame):
    days = np.datetime64("2020-01-01", "ms") + np.arange(4).astype("m8[D]")
    with pytest.warns(UserWarning, match="'day' .* count the rows"):
        jc.ranks(frame({"day": days, "a": ORDER}))
    close(jc.ranks(frame({"day": days[CODES], "a": ORDER})), np.c_[ORDER, ORDER])
