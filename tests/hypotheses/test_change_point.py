"""The change-point test, against a transcription of its definition."""

import itertools
import pickle

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import jaxcop as jc
from tests.support import close, ecdf, pseudo, table


def by_definition(x, splits=None):
    n, u = len(x), pseudo(x)
    return np.array(
        [
            (k * (n - k) / n**2) ** 2
            * np.sum((ecdf(pseudo(x[:k]), u) - ecdf(pseudo(x[k:]), u)) ** 2)
            for k in (range(1, n) if splits is None else splits)
        ]
    )


def changing(seed=0):
    """Of 200 rows, the first 120 are independent."""
    return np.r_[table(120, rho=0, seed=seed), table(80, rho=0.95, seed=seed + 1)]


@pytest.mark.parametrize("d", [2, 3])
@settings(max_examples=5)
@given(n=st.integers(4, 32), seed=st.integers(0, 99))
def test_the_statistic_at_every_split_is_its_definition(d, n, seed):
    x = table(n, d, seed=seed)
    result, expected = jc.change_point_test(0, x, n_resamples=16), by_definition(x)
    close(result.statistics, expected, rtol=1e-5, atol=1e-9)
    assert result.splits.tolist() == list(range(1, n))
    close([result.statistic, expected[result.details["location"] - 1]], expected.max(), rtol=1e-5)


def test_the_permutation_p_value_matches_enumeration():
    x = np.array([[0, 1, 2, 3, 4, 5], [0, 1, 2, 5, 4, 3]]).T[[0, 1, 2, 4, 3, 5]]
    largest = np.array([by_definition(np.array(p)).max() for p in itertools.permutations(x)])
    result = jc.change_point_test(0, x, n_resamples=4000)
    assert result.method == "permutation"
    close(result.pvalue, np.mean(largest >= largest[0] - 1e-12), atol=0.03)


@pytest.mark.optimised
@pytest.mark.parametrize("rho", [0.3, 0.9])
def test_multipliers_give_the_law_that_permutations_give(rho):
    x = table(200, rho=rho)
    linear, exact = (jc.change_point_test(0, x, method=m) for m in ("auto", "permutation"))
    assert linear.method == "multiplier"
    close(linear.statistics, by_definition(x), rtol=1e-4)
    close(*(np.quantile(r.null_distribution, [0.5, 0.95]) for r in (linear, exact)), rtol=0.12)


@pytest.mark.optimised
def test_multipliers_are_left_or_flagged_where_dependence_is_too_strong_for_them():
    x = table(200, rho=0.99)
    linear, exact = (
        jc.change_point_test(0, x, method=m, n_resamples=16) for m in ("multiplier", "auto")
    )
    assert (linear.status, exact.status, exact.method) == ("few rows", "ok", "permutation")


@pytest.mark.optimised
def test_a_grid_of_splits_is_stated_and_many_rows_get_one():
    x = changing()
    result = jc.change_point_test(0, x, splits=9)
    assert (result.splits.tolist(), result.details["splits"]) == (list(range(20, 200, 20)), 9)
    close(result.statistics, by_definition(x, result.splits), rtol=1e-4)
    x = np.r_[table(1000, rho=0.3), table(2000, rho=0.7, seed=1)]
    result = jc.change_point_test(0, x)
    assert "splits = 255" in repr(result)
    close(result.statistic, by_definition(x, [int(result.details["location"])]), rtol=0.1)
    assert result.pvalue < 0.01
    assert abs(result.details["location"] - 1000) < 100


@pytest.mark.optimised
@pytest.mark.parametrize("coarse", [lambda x: x, np.round, lambda x: np.maximum(x, 0)])
def test_a_change_is_found_with_ties_too_and_is_not_taken_for_serial_dependence(coarse):
    result = jc.change_point_test(0, coarse(changing()))
    assert result.pvalue < 0.01
    assert abs(result.details["location"] - 120) < 20
    assert result.status == "ok"


def test_ties_are_not_broken_by_row_order():
    x = np.round(table(200, rho=0) / 2)  # row order would make the copula drift
    assert np.median([jc.change_point_test(key, x).pvalue for key in range(9)]) > 0.1


def test_dependent_rows_are_flagged_and_blocks_widen_the_law():
    x = lfilter([1], [1, -0.9], table(200), axis=0)
    plain, blocked = (jc.change_point_test(0, x, block_length=b) for b in (None, "auto"))
    assert (str(plain.status), str(blocked.status)) == ("serial dependence", "ok")
    assert blocked.details["block_length"] > 4
    assert blocked.null_distribution.mean() > 1.5 * plain.null_distribution.mean()


def test_dates_name_the_location_and_omitted_rows_count_in_it():
    x, days = changing(), pd.date_range("2020-01-01", periods=203)
    k = int(jc.change_point_test(0, x).details["location"])
    frame = pd.DataFrame(np.insert(x, [5, 5, 190], np.nan, 0), days, ["a", "b"])
    flat = frame.reset_index(names="day")
    for given_as in (frame, flat, pl.DataFrame({name: flat[name].to_numpy() for name in flat})):
        result = jc.change_point_test(0, given_as, nan_policy="omit")
        assert (result.details["location"], result.label, result.n) == (k + 2, days[k + 2], 200)
        assert f"change is at {days[k + 2].date()}" in repr(pickle.loads(pickle.dumps(result)))
    plt.switch_backend("agg")
    dates, values = jc.plot.change_point(result).lines[0].get_data()
    assert dates[np.argmax(values)] == days[k + 2]
    rows, values = jc.plot.change_point(jc.change_point_test(0, x)).lines[0].get_data()
    assert rows[np.argmax(values)] == k
    plt.close("all")


def test_a_traced_batch_agrees_with_plain_calls():
    batch = np.stack([changing(), changing(2), np.full((200, 2), np.nan)])
    found = jax.jit(jax.vmap(lambda x: jc.change_point_test(0, x)))(batch)
    for k, x in enumerate(batch[:2]):
        plain = jc.change_point_test(0, x)
        close(found.null_distribution[k], plain.null_distribution, rtol=1e-3)
        assert found.details["location"][k] == plain.details["location"]
    assert found.status.has("invalid input").tolist() == [False, False, True]
    assert np.isnan(found.pvalue[2])
    assert "batch of shape (3,)" in repr(found)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"splits": 0}, "splits must be at least 1"),
        ({"method": "spectral"}, "method must be one of"),
        ({"method": "permutation", "block_length": 3}, "method='multiplier'"),
    ],
)
def test_mistakes_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        jc.change_point_test(0, table(30), **options)


def test_rows_out_of_time_order_get_a_warning():
    dates = pd.date_range("2020-01-01", periods=50)
    shuffled = pd.DataFrame(table(50), index=dates).sample(frac=1, random_state=0)
    with pytest.warns(match="[Ss]ort"):
        jc.change_point_test(0, shuffled, n_resamples=16)
