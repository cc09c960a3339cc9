import jax
import numpy as np
import pytest

import jaxcop as jc
from tests.support import close, table


def test_leaving_one_out_matches_a_loop_of_fits(x64):
    x, terms = table(24), []
    for i, row in enumerate(x):
        rest = np.delete(x, i, 0)
        u = ((rest < row).sum(0) + 0.5) / len(x)
        terms.append(jc.fit(jc.Frank, rest).copula.logpdf(u))
    close(jc.cross_validate(0, jc.Frank, x, folds=24).value, np.mean(terms), rtol=1e-6)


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
