import math
import re

import jax
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import jaxcop as jc
from tests.support import close, jackknife, pseudo, table


def double_centred(u, p):
    a, b = (cdist(part, part) for part in (u[:, :p], u[:, p:]))
    a, b = (m - m.mean(0) - m.mean(1)[:, None] + m.mean() for m in (a, b))
    return (np.sum(a * b) / (np.sum(a * a) * np.sum(b * b)) ** 0.5) ** 0.5


@pytest.mark.parametrize(("p", "q"), [(1, 1), (17, 2)])
def test_it_is_the_double_centred_definition(p, q):
    for tied in (False, True):
        x = table(150, p + q, tied)
        found = jc.distance_correlation(x[:, :p], x[:, p:])
        close(found.value, double_centred(pseudo(x), p), rtol=2e-5)
        expected = jackknife(lambda x: double_centred(pseudo(x), p), x)
        close(found.standard_error, expected, rtol=0.06)


def test_it_sees_a_square_and_flags_independence():
    a, b = table(150, rho=0).T
    square, none = jc.distance_correlation(a, a**2), jc.distance_correlation(a, b)
    assert square.confidence_interval().low > 0.4
    assert (square.status, none.status) == ("ok", "no normal limit")
    close(jc.distance_correlation(a, np.exp(-a)).value, 1, rtol=1e-5)


def test_the_smooth_form_has_a_gradient_and_no_square_array(x64):
    def value(x):
        return jc.distance_correlation(x[:, :2], x[:, 2:], temperature=0.2).value

    x, step, f = table(30, 3), 1e-6 * table(30, 3, seed=1), jax.jit(jax.value_and_grad(value))
    close(f(x)[0], double_centred(np.asarray(jc.pseudo_observations(x, temperature=0.2)), 2))
    close(np.sum(f(x)[1] * step), (f(x + step)[0] - f(x - step)[0]) / 2, rtol=1e-5)
    for alive in ([1, 0, 1], [1, 1, 0]):
        assert np.isfinite(sum(f(x * alive))).all()
    shapes = re.findall(r"tensor<((?:\d+x)+)", f.lower(table(50_000, 3)).as_text())
    assert max(math.prod(map(int, shape.split("x")[:-1])) for shape in shapes) < 50_000**2 / 50


def test_tables_of_different_lengths_are_named():
    with pytest.raises(ValueError, match="differ in length"):
        jc.distance_correlation(table(30), table(29))
