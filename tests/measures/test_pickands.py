"""The estimates of the Pickands function, against their definitions and the jackknife."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import jaxcop as jc
from tests.support import close, jackknife, load, pseudo, table

T = np.array([0, 0.2, 0.5, 0.9, 1])
each_method = pytest.mark.parametrize("method", ["cfg", "pickands"])


def by_definition(x, method):
    """Genest and Segers (2009): the raw estimate, and then the correction at the ends."""
    s, t = -np.log(pseudo(x).T)[..., None]
    with np.errstate(divide="ignore"):
        xi = np.minimum(s / (1 - T), t / T)
    if method == "cfg":
        log = -np.euler_gamma - np.log(xi).mean(0)
        return np.exp(log - (1 - T) * log[0] - T * log[-1])
    inverse = xi.mean(0)
    return 1 / (inverse - (1 - T) * (inverse[0] - 1) - T * (inverse[-1] - 1))


@each_method
@given(n=st.integers(5, 32), tied=st.booleans(), seed=st.integers(0, 99))
def test_values_match_the_definition(method, n, tied, seed):
    x = table(n, tied=tied, seed=seed)
    close(jc.pickands(x, T, method=method).value, by_definition(x, method), rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "method", "expected"),
    [
        ("gumbel2", "cfg", [0.906674860046, 0.799956838495, 0.703035219777, 0.813432388620]),
        ("gumbel2", "pickands", [0.907875215233, 0.799283829175, 0.703153906964, 0.819661316445]),
        ("skewed2", "cfg", [0.901867024739, 0.774790786156, 0.783394633118, 0.917003066855]),
        ("skewed2", "pickands", [0.902342945678, 0.773355649666, 0.786178978398, 0.945560657661]),
    ],
)
def test_values_match_an_biv_of_rs_copula(name, method, expected, x64):
    estimate = jc.pickands(load(name), [0.1, 0.25, 0.5, 0.8], method=method)
    close(estimate.value, expected, rtol=1e-11)


@each_method
def test_the_truth_is_recovered_with_the_jackknifes_error(method):
    copula = jc.Tawn(3.0, 0.5, 0.9)
    x = np.asarray(copula.sample(0, 1000))
    estimate = jc.pickands(x, T, method=method)
    assert estimate.status == "ok"
    assert (abs(estimate.value - copula.pickands(T)) <= 3 * estimate.standard_error + 1e-6).all()
    expected = jackknife(lambda x: by_definition(x, method), x)
    close(estimate.standard_error, expected, rtol=0.15, atol=1e-9)


@each_method
@pytest.mark.parametrize("rho", [0, 0.9, 1])
def test_intervals_stay_in_the_triangle_and_are_points_only_at_its_corners(method, rho):
    low, high = jc.pickands(table(30, rho=rho), T, method=method).confidence_interval()
    assert (low >= np.maximum(T, 1 - T) - 1e-7).all()
    assert (high <= 1).all()
    assert (high > low).tolist() == [False, True, True, True, False]


def test_rows_in_time_are_flagged_or_get_wider_errors():
    x = lfilter([1], [1, -0.8], table(1000), axis=0)
    plain, timed = jc.pickands(x, T), jc.pickands(x, T, block_length="auto")
    assert (plain.status, timed.status) == ("serial dependence", "ok")
    assert timed.standard_error[2] > 1.3 * plain.standard_error[2]


def test_ties_are_flagged_only_where_they_bias_it():
    u = np.asarray(jc.Independence().sample(0, 1000))
    assert jc.pickands(np.maximum(u, 0.7), T).status == "heavy ties"
    assert jc.pickands(np.minimum(u, 0.7), T).status == "heavy ties"
    assert jc.pickands(np.round(u, 2), T).status == "ok"


def test_it_is_mapped_shown_and_drawn():
    x = table(30)
    both = jax.vmap(lambda x: jc.pickands(x, T))(np.stack([x, x[:, ::-1]]))
    close(both.value[1], jc.pickands(x, 1 - T).value, rtol=1e-5)
    assert "A(0.2)" in repr(both)
    assert list(jc.pickands(x, 0.5).to_pandas().index) == ["A(0.5)"]
    assert jax.jit(jc.pickands)(x, 1.5).status == "invalid input"
    _, model = jc.plot.pickands(x, [jc.Gumbel(2.0)], ax=plt.Figure().subplots()).lines
    close(model.get_ydata()[50], 0.5**0.5, rtol=1e-6)


@pytest.mark.parametrize(
    ("d", "t", "words"), [(3, 0.5, "one pair"), (2, np.nan, r"\[0, 1\]"), (2, [[0.5]], "vector")]
)
def test_mistakes_are_named(d, t, words):
    with pytest.raises(ValueError, match=words):
        jc.pickands(table(9, d), t)


def test_an_estimate_above_one_is_flagged_and_the_advice_works():
    x = np.asarray(jc.Gumbel(2.0).sample(0, 1000))
    assert jc.pickands(x * [1, -1], T).status == "not extreme value"
    assert jc.pickands(x, T).status == "ok"
