import jax
import numpy as np
import pytest
from scipy.stats import rankdata

import jaxcop as jc
from jaxcop._ranks.gate import admit
from jaxcop._resampling.sketch import sketch
from tests.support import close, ecdf, pseudo, table


@pytest.mark.parametrize("d", [2, 3])
def test_a_sketch_takes_a_row_from_each_stretch_and_counts_among_all(d):
    x = table(1000, d)
    points, small = sketch(jax.random.key(0), admit(x).sample, 100)
    if d == 2:
        close(points.empirical[:1000], ecdf(x, x), atol=1e-6)
        return
    rows = np.asarray(points.rows)
    close(rows // 10, range(100))
    close(small.average.T, rankdata(x[rows], axis=0))
    close(points.empirical, ecdf(x, x[rows]), atol=1e-6)
    close(points.sum(points.u[0]), 1000 * pseudo(x)[rows, 0].mean(), rtol=1e-5)


def gof(key, x, **options):
    return jc.gof_test(key, jc.Gaussian, x, **options)


@pytest.mark.optimised
@pytest.mark.parametrize("test", [gof, jc.radial_symmetry_test])
def test_a_sketch_gives_the_same_statistic_and_nearly_the_same_law(test):
    x = table(5000)
    x = x[x[:, 0].argsort()]  # the first rows alone would be no sample of the copula
    whole, sketched = test(0, x, method="multiplier"), test(0, x, method="sketch", sketch_size=1024)
    assert (sketched.method, sketched.n, sketched.status) == ("sketch", 5000, "ok")
    close(sketched.statistic, whole.statistic, rtol=1e-4)
    close(*(np.quantile(r.null_distribution, [0.5, 0.95]) for r in (sketched, whole)), rtol=0.15)


def test_auto_takes_a_sketch_only_of_many_more_rows():
    def method(n):
        return jax.eval_shape(lambda x: gof(0, x), np.zeros((n, 2), np.float32)).method

    assert [method(20_000), method(21_000)] == ["spectral", "sketch"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "sketch", "block_length": 5}, "rows' order"),
        ({"method": "multiplier", "sketch_size": 500}, "does not apply"),
        ({"method": "sketch", "sketch_size": 5}, "sketch_size"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        gof(0, table(200), **options)
