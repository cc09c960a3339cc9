"""The solver's search by scores, and what old releases of XLA get wrong."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxcop as jc
from jaxcop._numerics.newton import minimize
from tests.support import close

COUNTS = np.random.default_rng(0).negative_binomial(1, 0.2, 300).astype(float)
COVARIATES = np.c_[np.ones(300), np.random.default_rng(1).normal(size=(300, 3))]


@pytest.mark.parametrize("p", [1, 2, 4])
@pytest.mark.parametrize("top", [10.0, 1.0], ids=["inside", "on an edge"])
def test_scoring_finds_the_optimum_of_a_wrong_model(x64, p, top):
    """The counts vary five times as much as Poisson's, so their scores mislead on the curvature."""
    z = COVARIATES[:, :p]

    def loss(beta, _=None):
        return jnp.mean(jnp.exp(z @ beta) - COUNTS * (z @ beta))

    def quick(beta, _):
        at = jax.lax.stop_gradient(beta)
        slopes = (jnp.exp(z @ at) - COUNTS) * (z @ (beta - at))
        return loss(at) + jnp.mean(slopes + slopes**2 / 2)

    start, high = jnp.zeros(p), jnp.full(p, top)
    found = minimize(loss, None, start, start, -high, high, quick=quick, scoring=True)
    exact = optimize.minimize(loss, start, jac=jax.grad(loss), bounds=[(-top, top)] * p, tol=1e-14)
    assert (bool(found.converged), bool(found.held[0])) == (True, top == 1)
    close(found.x, exact.x, atol=1e-6)


def test_a_table_that_a_jitted_function_closes_over_keeps_its_rows():
    u = jc.Clayton(2.0).sample(0, 400)
    closed = jax.jit(lambda theta: jc.Clayton(theta).logpdf(u))
    close(closed(2.0), jc.Clayton(2.0).logpdf(u), atol=1e-4)


@pytest.mark.parametrize("gap", [1e-12, 1e-25])
def test_a_search_backs_away_from_a_wall_too_steep_for_a_step(gap):
    def loss(x, _):
        return jnp.sum(x - jnp.log((x - 1) + gap) / 200)

    start = jnp.array([3.0])  # Newton's first step overshoots to the wall, which is lower
    found = minimize(loss, None, start, start, jnp.ones(1), jnp.full(1, 1e3))
    assert bool(found.converged)
    close(found.x, [1.005], atol=1e-4)


def test_a_strong_joe_fit_in_many_columns_does_not_stop_at_independence():
    rng, grid = np.random.default_rng(0), np.geomspace(1, 300, 100)
    for _ in range(40):
        x = rng.normal(size=(60, 1)) + 0.03 * rng.normal(size=(60, 20))
        u = np.asarray(jc.pseudo_observations(x))[:, None]
        best = jc.Joe(grid, dim=20).logpdf(u).sum(0).max()
        assert jc.fit(jc.Joe, x).log_likelihood > best - 0.01


@pytest.mark.parametrize("family", [jc.Galambos, jc.HuslerReiss])
def test_one_wild_row_does_not_throw_a_fit_onto_the_plateau_near_independence(family):
    grid, rows = np.geomspace(0.1, 100, 100), np.arange(20.0)
    for place in range(20):
        for value in (-1, 20):
            x = np.c_[rows, np.where(rows == place, value, rows)]
            x[[8, 9], 1] = x[[9, 8], 1]
            best = family(grid).logpdf(np.asarray(jc.pseudo_observations(x))[:, None]).sum(0).max()
            assert jc.fit(family, x).log_likelihood > best - 0.01
