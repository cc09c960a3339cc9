"""Pickles that earlier releases wrote open whole."""

import dataclasses
import functools
import pickle

import jax
import numpy as np
import pytest

import jaxcop as jc
from tests import released
from tests.support import close

STORED = {k: pickle.loads(released.path(k).read_bytes()) for k in released.FORMATS}


def each(kind):
    cases = [(k, name) for k, stored in STORED.items() for name in stored.get(kind, ())]
    return pytest.mark.parametrize(("stored_format", "name"), cases)


def result(stored_format, name):
    return pickle.loads(STORED[stored_format]["results"][name][0])


@each("copulas")
def test_a_copula_is_the_one_that_was_stored(stored_format, name):
    data, text, cdf = STORED[stored_format]["copulas"][name]
    copula = pickle.loads(data)
    assert repr(copula) == text
    assert copula.batch_shape == ()
    close(copula.cdf(released.point(copula)), cdf, rtol=1e-5)
    assert jax.eval_shape(lambda c: c.sample(0, 3), copula).shape == (3, copula.dim)


@each("families")
def test_a_family_makes_members(stored_format, name):
    family = pickle.loads(STORED[stored_format]["families"][name])
    expected = (released.families() | released.later_families())[name]
    assert repr(family) == repr(expected)
    assert name == "mixture" or family == expected  # it holds a copula, which has no equality
    assert repr(family({"structured": 0.5, "factor": [0.5, 0.6, 0.7]}.get(name, 1)))


@each("joints")
def test_a_joint_law_is_the_one_that_was_stored(stored_format, name):
    data, columns, cdf = STORED[stored_format]["joints"][name]
    joint = pickle.loads(data)
    assert joint.columns == columns
    assert "Gumbel" in repr(joint)
    close(joint.cdf([0.5, 1.0]), cdf, rtol=1e-5)
    assert joint.sample(0, 3).shape == (3, 2)


@each("results")
def test_a_result_has_its_numbers_and_its_methods(stored_format, name):
    found = result(stored_format, name)
    for field, value in STORED[stored_format]["results"][name][1].items():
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


@each("intervals")
def test_an_interval_is_about_the_one_that_was_shown(stored_format, name):
    """Methods improve, but an interval keeps its place and its order of magnitude."""
    low, high = np.array(STORED[stored_format]["intervals"][name])
    now = np.array(result(stored_format, name).confidence_interval())
    known = np.isfinite(high - low)
    assert (abs(now - [low, high]) <= (high - low) / 2 + 1e-6)[:, known].all()


def test_a_stored_fit_still_answers_questions():
    trend = result(2, "fit with covariates")
    tau = trend.propagate(lambda copula: copula.kendall_tau(), at=[0.2, 0.8])
    close(tau.value, result(2, "propagated array").value, rtol=1e-5)
    close(tau.standard_error, result(2, "propagated array").standard_error, rtol=1e-3)
    assert trend.influence.shape == (40, 2)
    assert result(2, "fit with ties").ties == "interval"
    assert result(2, "comparison").verdict == STORED[2]["verdict"]


@pytest.mark.parametrize("stored_format", released.FORMATS)
def test_results_inside_results_are_whole(stored_format):
    load = functools.partial(result, stored_format)
    table, test = load("comparison"), load("gof")
    close(table[jc.Gumbel].fit.params, test.fit.params, rtol=1e-4)
    close(table.best.aic, 2 - 2 * table.best.log_likelihood)
    close(test.fit.bic, np.log(40) - 2 * test.fit.log_likelihood, rtol=1e-6)
    close(test.fit.copula.kendall_tau(), 1 - 1 / test.fit.params[0], rtol=1e-6)
    assert "a, b; n = 40" in repr(test.fit)
    assert load("boundary fit").status.has("at boundary")
    assert load("batch").batch_shape == (2,)
    assert load("dependogram").subsets == ((0, 1), (0, 2), (1, 2), (0, 1, 2))
    assert load("bootstrap of a fit").bootstrap_distribution.params.shape == (19, 1)
