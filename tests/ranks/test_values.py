"""The numbers that a column stands for, whatever holds it."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxcop as jc
from jaxcop._ranks.gate import admit
from jaxcop._ranks.vectors import as_numbers
from tests.support import close, table

DAYS = np.array([18_263, 18_265, 18_262, 18_264])
DATES = DAYS.astype("M8[D]")
LEVELS = np.array([10, 1, 250, 2] * 10)


@pytest.mark.parametrize(
    "column",
    [
        DATES,
        DATES.astype("M8[ns]"),
        DATES.tolist(),
        DAYS.astype("m8[D]").tolist(),
        pd.Series(DATES),
        pd.Series(DATES).dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        pd.Series(DATES).dt.to_period("D"),
        pd.Categorical(DATES, ordered=True),
        pl.Series(DATES),
        pa.array(DATES),
    ],
)
def test_dates_are_days_since_1970(column):
    close(as_numbers(column, "t"), DAYS)
    close(admit(table(4)).beside({"t": column}, "covariates")[0][0, :4], DAYS)


def test_single_values_are_on_the_scale_of_their_columns():
    tokyo = datetime.timezone(datetime.timedelta(hours=9))
    for noon in (pd.Timestamp("2020-01-01 12:00"), datetime.datetime(2020, 1, 1, 21, tzinfo=tokyo)):
        assert as_numbers(noon, "t") == 18_262.5
    close(as_numbers([["low", None]], "t", ("high", "low")), [[1, np.nan]])
    with pytest.raises(ValueError, match=r"'mid'.* not among"):
        as_numbers("mid", "t", ("high", "low"))


def test_ordered_categories_keep_their_values():
    x, column = table(40), pd.Categorical(LEVELS, ordered=True)
    for levels in (column, pa.array(column)):
        close(jc.pseudo_observations(x, weights=levels), jc.pseudo_observations(x, weights=LEVELS))
    close(jc.bootstrap(0, lambda x: x.mean(), column, n_resamples=9).value, LEVELS.mean())
    with pytest.raises(ValueError, match="another order"):
        jc.kendall_tau(x, weights=column.reorder_categories([250, 10, 2, 1]))
    with pytest.raises(TypeError, match="not dates or labels"):
        jc.kendall_tau(x, weights=column.rename_categories(list("abcd")))


def test_arrow_is_read_as_pandas_is():
    grade = pd.Categorical(["mid", None, "low", "top", "low"], ["low", "mid", "top"], ordered=True)
    frame = pd.DataFrame({"grade": grade, "big": pd.array(2**60 + np.r_[3, 0, 1, 4, 2], "Int64")})
    whole = pa.Table.from_pandas(frame)
    pieces = pa.concat_tables([whole[:2], whole[2:]])
    for x in (whole, pieces, whole.to_batches()[0], whole.to_pandas(types_mapper=pd.ArrowDtype)):
        with pytest.raises(ValueError, match=r"'grade' .* missing"):
            jc.ranks(x)
        close(jc.ranks(x, nan_policy="omit"), jc.ranks(frame, nan_policy="omit"))
        assert admit(x, "omit").names == ("grade", "big")
    with pytest.raises(TypeError, match="unordered"):
        jc.ranks(pa.array(["a", "b", "c"]).dictionary_encode())
    with pytest.raises(ValueError, match="missing"):
        jc.ranks(pa.DictionaryArray.from_arrays([0, 1, 2], [1.0, None, 3.0], ordered=True))
