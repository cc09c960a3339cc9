"""Pickles that version 0.1.0 wrote open whole."""

import dataclasses
import pickle

import jax
import numpy as np
import pytest

import jaxcop as jc
from tests import released
from tests.support import close

STORED = pickle.loads(released.PATH.read_bytes())


def result(name):
    return pickle.loads(STORED["results"][name][0])


@pytest.mark.parametrize("name", STORED["copulas"])
def test_a_copula_is_the_one_that_was_stored(name):
    data, text, cdf = STORED["copulas"][name]
    copula = pickle.loads(data)
    assert repr(copula) == text
    assert copula.batch_shape == ()
    close(copula.cdf(released.point(copula)), cdf, rtol=1e-5)
    assert jax.eval_shape(lambda c: c.sample(0, 3), copula).shape == (3, copula.dim)


@pytest.mark.parametrize("name", STORED["families"])
def test_a_family_makes_members(name):
    family = pickle.loads(STORED["families"][name])
    assert family == released.families()[name]
    assert repr(family(1 if name != "structured" else 0.5))


@pytest.mark.parametrize("name", STORED["results"])
def test_a_result_has_its_numbers_and_its_methods(name):
    found = result(name)
    for field, value in STORED["results"][name][1].items():
        close(getattr(found, field), value)
    assert repr(jax.tree.map(lambda leaf: leaf, found)) == repr(found)
    if dataclasses.is_dataclass(found):
        assert repr(dataclasses.replace(found)) == repr(found)  # no field is missing
    if hasattr(found, "to_pandas"):
        assert len(found.to_pandas()) > 0
        assert "<table>" in found._repr_html_()
    if hasattr(found, "confidence_interval"):
        low, high = map(jax.tree.leaves, found.confidence_interval())
        assert not any(np.any(a > b) for a, b in zip(low, high, strict=True))


def test_results_inside_results_are_whole():
    table, test = result("comparison"), result("gof")
    close(table[jc.Gumbel].fit.params, test.fit.params, rtol=1e-4)
    close(table.best.aic, 2 - 2 * table.best.log_likelihood)
    close(test.fit.bic, np.log(40) - 2 * test.fit.log_likelihood, rtol=1e-6)
    close(test.fit.copula.kendall_tau(), 1 - 1 / test.fit.params[0], rtol=1e-6)
    assert "a, b; n = 40" in repr(test.fit)
    assert result("boundary fit").status.has("at boundary")
    assert result("batch").batch_shape == (2,)
    assert result("dependogram").subsets == ((0, 1), (0, 2), (1, 2), (0, 1, 2))
    assert result("bootstrap of a fit").bootstrap_distribution.params.shape == (19, 1)
