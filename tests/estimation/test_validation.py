import jax
import numpy as np
import pytest
from scipy.signal import lfilter

import jaxcop as jc
from tests.support import close, table


def test_leaving_one_out_matches_a_loop_of_fits(x64):
    x, terms = table(24), []
    for i, row in enumerate(x):
        rest = np.delete(x, i, 0)
        u = ((rest < row).sum(0) + 0.5) / len(x)
        terms.append(jc.fit(jc.Frank, rest).copula.logpdf(u))
    close(jc.cross_validate(0, jc.Frank, x, folds=24).value, np.mean(terms), rtol=1e-6)


def test_with_heavy_ties_a_row_scores_the_mean_density_over_its_cell(x64):
    x, terms = np.sign(table(24)), {}
    for i, row in enumerate(x):
        if tuple(row) not in terms:
            rest = np.delete(x, i, 0)
            (a, b), (c, d) = (rest < row).mean(0), (rest <= row).mean(0)
            cdf = jc.fit(jc.Frank, rest, ties="interval").copula.cdf
            mass = cdf([[c, d], [a, d], [c, b], [a, b]]) @ np.array([1.0, -1, -1, 1])
            terms[tuple(row)] = np.log(mass / (c - a) / (d - b))
    expected = np.mean([terms[tuple(row)] for row in x])
    close(jc.cross_validate(0, jc.Frank, x, folds=24).value, expected, rtol=1e-5)
    assert jc.cross_validate(0, jc.Frank, x, folds=24, ties="average").status == "heavy ties"


def test_rows_in_time_are_flagged_or_held_out_in_runs():
    x = lfilter([1], [1, -0.8], table(300), axis=0)
    assert jc.cross_validate(0, jc.Gaussian, x, folds=2).status == "serial dependence"
    found, terms = jc.cross_validate(0, jc.Gaussian, x, folds=2, block_length="auto"), []
    for held, rest in (np.split(x, 2), np.split(x, 2)[::-1]):
        u = ((rest < held[:, None]).sum(1) + 0.5) / 151
        terms.append(jc.fit(jc.Gaussian, rest).copula.logpdf(u))
    assert found.status == "ok"
    close(found.value, np.mean(terms), rtol=1e-3)


def test_the_error_is_the_spread_over_samples_and_the_mean_is_the_information():
    x = jax.vmap(lambda seed: jc.Gaussian(0.7).sample(seed, 300))(np.arange(100, dtype=np.int32))
    found = jax.vmap(lambda x: jc.cross_validate(0, jc.Gaussian, x, folds=5))(x)
    assert found.status == "ok"
    close(found.standard_error.mean(), found.value.std(), rtol=0.2)
    close(found.value.mean(), -np.log(1 - 0.7**2) / 2, atol=0.02)


def test_failed_folds_and_mistakes_are_named():
    x = table(24)
    with pytest.warns(RuntimeWarning, match="no finite optimum"), jax.enable_x64(True):
        assert np.isnan(jc.cross_validate(0, jc.Frank, x[:, [0, 0]], folds=24).value)
    for folds in (1, 25):
        with pytest.raises(ValueError, match="folds"):
            jc.cross_validate(0, jc.Frank, x, folds=folds)
    with pytest.raises(ValueError, match="no density"):
        jc.cross_validate(0, jc.MarshallOlkin, x)
