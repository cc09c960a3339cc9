import pickle

import jax
import numpy as np
import pandas as pd
import pytest

import jaxcop as jc
from tests.support import close, compilations, load, table


def test_the_default_comparison_on_negative_dependence():
    x = pd.DataFrame(load("gumbel2") * [-1, 1], columns=["a", "b"])
    result = jc.compare(0, x)
    rotations = {f"{name} {angle}°" for name in ("Clayton", "Gumbel", "Joe") for angle in (90, 270)}
    assert (
        set(result.names)
        == {"Gaussian", "StudentT", "Clayton", "Gumbel", "Frank", "Joe"} | rotations
    )
    assert result.names[0] == "Gumbel 90°"
    close(result.best.params, 2.02219025, rtol=1e-4)
    assert result.best.copula.kendall_tau() < 0
    frame = result.to_pandas()
    assert frame["aic"].is_monotonic_increasing
    assert frame.loc["Gumbel", "status"] == "at boundary"
    alone = jc.gof_test(0, jc.rotate(jc.Gumbel, 90), x)
    close([result[0].statistic, result[0].pvalue], [alone.statistic, alone.pvalue], rtol=2e-3)
    assert result[0].name == alone.name
    with compilations() as seen:
        jc.compare(1, load("gumbel2"), [jc.rotate(jc.Joe, 180), jc.Joe])
    assert not seen
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_a_family_that_cannot_be_tried_gets_a_row_that_says_why():
    result = jc.compare(0, load("clayton3"), [jc.Plackett, jc.Independence, jc.Clayton])
    assert result.names == ("Clayton", "Independence")
    assert "Plackett is for two columns" in repr(result)
    assert list(result.to_pandas().index) == ["Clayton", "Independence", "Plackett"]


def test_there_is_no_best_fit_if_all_fail():
    result = jc.compare(0, np.tile(table(300)[:, :1], 2), [jc.Gaussian])
    assert np.isnan(result[0].pvalue)
    with pytest.raises(ValueError, match="no finite optimum"):
        _ = result.best


def test_mistakes_are_named():
    with pytest.raises(TypeError, match="concrete"):
        jax.jit(lambda x: jc.compare(0, x))(table(9))
    with pytest.raises(TypeError, match="list"):
        jc.compare(0, table(9), jc.Gumbel)
    with pytest.raises(TypeError, match="not one copula"):
        jc.compare(0, table(9), [jc.Gumbel(2.0)])
    with pytest.raises(ValueError, match="block_length"):
        jc.compare(0, table(9), block_length=-1)
