"""Fits to censored values, with Kaplan-Meier margins."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxcop as jc
from jaxcop._estimation.censoring import levels, read_censored
from jaxcop._ranks.gate import admit
from tests.support import close, jackknife, table

TRUE, LIMITS = table(100), table(100, rho=0, seed=1) + 0.7
X, FLAGS = np.minimum(TRUE, LIMITS), TRUE > LIMITS


def product_limit(x, flags):
    """SciPy's cdf just below each value, and at it."""
    cdf = stats.ecdf(stats.CensoredData.right_censored(x, flags)).cdf
    return cdf.evaluate(x - 1e-9), cdf.evaluate(x)


def shih_and_louis(rows):
    """Clayton's θ from two columns and their flags."""
    x, flags, n = rows[:, :2], rows[:, 2:] > 0, len(rows)
    below, at = np.transpose([product_limit(x[:, j], flags[:, j]) for j in (0, 1)], (1, 2, 0))
    u, v = np.where(flags, np.maximum(at, 1e-30), (n * (below + at) / 2 + 0.5) / (n + 1)).T

    def loss(t):
        s = u**-t + v**-t - 1
        cases = [
            (1 + t) * (u * v) ** (-t - 1) * s ** (-1 / t - 2),
            1 - v ** (-t - 1) * s ** (-1 / t - 1),
            1 - u ** (-t - 1) * s ** (-1 / t - 1),
            1 - u - v + s ** (-1 / t),
        ]
        return -np.log(np.choose(flags @ [1, 2], cases)).sum()

    return optimize.minimize_scalar(loss, bounds=(0.05, 5), options={"xatol": 1e-9}).x


@pytest.mark.parametrize("side", [1, -1])
def test_the_margins_are_scipys_with_ties_and_frequencies(side):
    x, times = X.round(1), np.arange(100) % 3 + 1
    data = admit(side * x, frequencies=times)
    found = np.asarray(jax.jit(levels)(data.sample, read_censored(side * FLAGS, data)))
    low, high = (found if side > 0 else 1 - found[::-1])[:, 0, :100].repeat(times, 1)
    flags = FLAGS[:, 0].repeat(times)
    below, at = product_limit(x[:, 0].repeat(times), flags)
    close([low, high], [np.where(flags, at, below), np.where(flags, 1, at)], atol=1e-5)


def test_the_estimate_is_shih_and_louiss_and_its_error_the_jackknifes():
    fit, rows = jc.fit(jc.Clayton, X, censored=FLAGS), np.c_[X, FLAGS]
    assert fit.status == "ok"
    close(fit.params, shih_and_louis(rows), rtol=1e-3)
    close(fit.standard_error, jackknife(shih_and_louis, rows), rtol=0.1)
    assert "censoring" in repr(fit)


def test_flags_find_their_columns_and_one_limit_is_a_run_of_ties():
    frame = pd.DataFrame(np.c_[TRUE[:, 0], np.minimum(TRUE[:, 1], 0.5)], columns=[1, 0])
    flags = TRUE[:, 1] > 0.5
    tied = jc.fit(jc.Clayton, frame, ties="interval")
    for censored in ({0: flags}, np.c_[0 * flags, flags], pd.DataFrame({"0": flags})):
        fit = jc.fit(jc.Clayton, frame, censored=censored)
        close(fit.params, tied.params, rtol=1e-4)
        close(fit.standard_error, tied.standard_error, rtol=1 / 100)  # they agree to O(1/n)
    close(jc.fit(jc.Clayton, frame, **fit.options).params, fit.params)


def test_traced_flags_give_the_same_fit_or_a_status():
    fit = jax.jit(lambda flags: jc.fit(jc.Clayton, X, censored=flags))
    close(fit(1 * FLAGS).params, jc.fit(jc.Clayton, X, censored=FLAGS).params, rtol=1e-4)
    for flags in (2 * FLAGS, 1 + 0 * FLAGS, FLAGS * np.sign(X).astype(int)):
        assert fit(flags).status == "invalid input"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"censored": 2 * FLAGS}, "Column 0 .* has the flag 2"),
        ({"censored": {1: FLAGS[:, 1] / 2}}, "Column 1 .* has the flag 0.5"),
        ({"censored": np.where(FLAGS, np.nan, 0)}, "censored"),
        ({"censored": {1: np.ones(100)}}, "Column 1 .* every row"),
        ({"censored": FLAGS * np.sign(X)}, "both sides"),
        ({"censored": FLAGS[:, 0]}, "pass a dict"),
        ({"censored": FLAGS[:9]}, "a row for each"),
        ({"censored": {"loss": FLAGS[:, 0]}}, "'loss', but x has 0 to 1"),
        ({"method": "tau"}, "censored needs method"),
        ({"temperature": 0.1}, "exact ranks"),
        ({"ties": "average"}, "intervals too"),
        ({"family": jc.MarshallOlkin}, "needs a density"),
    ],
)
def test_mistakes_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        jc.fit(**{"family": jc.Clayton, "x": X, "censored": FLAGS} | arguments)
