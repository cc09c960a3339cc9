import itertools
import math

import jax
import numpy as np
import pytest
from scipy import stats

import jaxcop as jc
from tests.support import close, table


def test_the_uncorrected_estimator_is_the_papers(x64):
    x = table(30, 4)
    u, h = stats.rankdata(x, axis=0) / 30, 5 / 11
    pairs = np.mean([(1 - u[:, j]) * (1 - u[:, k]) for j, k in itertools.combinations(range(4), 2)])
    expected = [
        h * (16 * (1 - u).prod(1).mean() - 1),
        h * (16 * u.prod(1).mean() - 1),
        12 * pairs - 3,
    ]
    close(
        [jc.multivariate_rho(x, version=v, bias_corrected=False).value for v in (1, 2, 3)], expected
    )


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_corrected_estimator_has_its_four_properties(version):
    def rho(x):
        return jc.multivariate_rho(x, version=version)

    x = table(30, tied=True)
    close(rho(x).value, stats.spearmanr(x).statistic, rtol=1e-5)
    orders = list(itertools.permutations(range(4)))
    every = np.array([[range(4), a, b] for a in orders for b in orders]).swapaxes(1, 2)
    close(jax.vmap(rho)(every).value.mean(), 0, atol=1e-6)
    close(rho(np.tile(table(100)[:, :1], 200)).value, 1, rtol=1e-4)
    for wide in (table(100, 200), table(100, 200, rho=0)):
        assert np.isfinite([rho(wide).value, rho(wide).standard_error]).all()


@pytest.mark.parametrize("d", range(2, 7))
def test_variance_under_independence_matches_the_closed_form(d):
    first = -((d + 1) ** 2) * (3 + d - 3 * (4 / 3) ** d) / (3 * (1 + d - 2**d) ** 2)
    found = [jc.rho_variance(jc.Independence(d), version=v) for v in (1, 2, 3)]
    close(found, [first, first, 1 / math.comb(d, 2)], rtol=0.005)


def test_variance_in_three_families_matches_the_closed_forms():
    a, t = 0.8, 0.6
    close(jc.rho_variance(jc.FGM(a)), 1 - 11 / 45 * a**2, rtol=0.005)
    expected = (
        1
        + a * t / 25
        - a**2 * (11 / 45 + 11 * t / 90 + 53 * t**2 / 5040)
        + a**3 * (t / 450 + t**2 / 1800)
    )
    close(jc.rho_variance(jc.KotzJohnson(a, t)), expected, rtol=0.005)
    t1, t2, t3 = 1 / 12, 1 / 105, 1 / 30  # of u²(1 − u)
    expected = 1 + 144 * a * (2 * t3 - t1) ** 2 + 144 * a**2 * (4 * t2 * t1**2 - 7 * t1**4)
    close(
        jc.rho_variance(jc.RodriguezUbeda(a, *[lambda u: u * u * (1 - u)] * 2)),
        expected,
        rtol=0.005,
    )
