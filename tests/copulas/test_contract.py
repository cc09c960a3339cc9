"""What every family must satisfy.

The derivatives here run operation by operation, on arrays of one shape. That shares
compiled kernels among the families, where a graph for each would take many minutes.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcop as jc
from jaxcop._copulas import generic
from jaxcop._numerics import quadrature
from tests.support import close, ecdf

CORR = [[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]]
TAUS = (1e-6, 0.5, 0.9, 0.99)


def bump(u):
    return u * (1 - u)


def wave(u):
    return jnp.sin(2 * jnp.pi * u) / (2 * jnp.pi)


def sweep(make, *values):
    return lambda: [make(v) for v in values]


def clayton(tau, dim=2):
    return jc.Clayton(2 * tau / (1 - tau), dim)


def gumbel(tau, dim=2):
    return jc.Gumbel(1 / (1 - tau), dim)


# The first member has moderate dependence. The others reach τ = 10⁻⁶ and 0.99, or the
# family's own limits; test_measures.py checks these values of θ.
FAMILIES = {
    "Clayton": sweep(clayton, 0.4, *TAUS),
    "Gumbel": sweep(gumbel, 0.4, *TAUS),
    "Frank": sweep(jc.Frank, 4, 0, 9e-6, 400, -4, -400),
    "Joe": sweep(jc.Joe, 2, 1 + 1.7e-6, 20, 200),
    "AMH": sweep(jc.AMH, 0.6, 4.5e-6, 0.999, -1),
    "BB1": sweep(lambda v: jc.BB1(*v), (0.7, 1.4), (1e-6, 1 + 5e-7), (18, 10)),
    "Gaussian": sweep(lambda tau: jc.Gaussian(np.sin(np.pi * tau / 2)), 0.4, *TAUS, -0.99),
    "StudentT": sweep(
        lambda v: jc.StudentT(*v), (0.5, 4.5), (1.6e-6, 1), (0.99988, 3), (-0.5, 400)
    ),
    "Plackett": sweep(jc.Plackett, 4, 1 + 4.5e-6, 6e4, 1e-4),
    "Galambos": sweep(jc.Galambos, 1, 0.05, 100),
    "HuslerReiss": sweep(jc.HuslerReiss, 1.3, 0.2, 115),
    "FGM": sweep(jc.FGM, 0.7, 4.5e-6, 1, -1),
    "KotzJohnson": sweep(lambda v: jc.KotzJohnson(*v), (0.6, 0.5), (4e-6, 0), (-0.5, 1)),
    "RodriguezUbeda": sweep(lambda lam: jc.RodriguezUbeda(lam, bump, wave), 0.7, 1e-6, -1),
    "rotated": sweep(lambda tau: jc.rotate(clayton(tau), 90), 0.4, *TAUS),
    "khoudraji": sweep(lambda tau: jc.khoudraji(gumbel(tau), [0.5, 0.9]), 0.6, *TAUS),
    "Clayton 3": sweep(lambda tau: jc.rotate(clayton(tau, 3), 180), 0.3, *TAUS),
    "Gumbel 3": sweep(lambda tau: gumbel(tau, 3), 0.3, *TAUS),
    "Frank 3": sweep(lambda theta: jc.Frank(theta, 3), 3, 9e-6, 400),
    "Joe 3": sweep(lambda theta: jc.Joe(theta, 3), 1.7, 1 + 1.7e-6, 200),
    "AMH 3": sweep(lambda theta: jc.AMH(theta, 3), 0.6, 4.5e-6, 0.999),
    "FGM 3": sweep(lambda theta: jc.FGM(theta, 3), 0.7, -1),
    "Gaussian 3": sweep(jc.Gaussian, CORR, np.eye(3) * 1.2e-4 + 0.99988),
}
each_family = pytest.mark.parametrize("name", FAMILIES)


def exactness(copula):
    """The cdf of an elliptical copula in three dimensions is a numerical integral."""
    return 1e-4 if isinstance(copula, jc.Gaussian) and copula.dim > 2 else 1e-7


@each_family
def test_distribution(x64, name):
    copula = FAMILIES[name]()[0]
    d, tolerance = copula.dim, exactness(copula)
    nodes, weights = quadrature.product(quadrature.tanh_sinh(81 if d == 2 else 31, 1e-10), d)
    close(copula.pdf(nodes.T) @ weights, 1, atol=2e-3)

    draws = np.asarray(copula.sample(0, 4000))
    u = draws[:40]
    close(ecdf(draws, u), copula.cdf(u), atol=0.03)  # about four standard errors
    for j in range(d):
        assert stats.kstest(draws[:, j], "uniform").pvalue > 1e-4
        close(copula.cdf(np.where(np.arange(d) == j, u, 1 - 1e-11)), u[:, j], atol=tolerance)
        close(copula.cdf(np.where(np.arange(d) == j, 0, u)), 0)
    w = np.asarray(copula.rosenblatt(draws))
    close(w, jc.Independence(d).sample(0, 4000), atol=1e-8)  # what `sample` inverted

    @jax.vmap
    def from_cdf(u):
        return generic.mixed_derivative(copula._cdf, u, d), generic.conditional(
            copula._cdf, u, d - 1
        )

    density, last = from_cdf(u)
    close(np.exp(jax.vmap(copula._logpdf)(u)), density, rtol=100 * tolerance)
    close(w[:40, -1], last, atol=100 * tolerance)


def formulas(copula, params, u):
    moved = copula._with_params(params)
    return jnp.stack([moved._logpdf(u), moved._cdf(u)])


@each_family
def test_derivatives_match_finite_differences_to_second_order(x64, name):
    copula, rng = FAMILIES[name]()[0], np.random.default_rng(0)
    u = np.r_[rng.uniform(0.1, 0.9, (5, copula.dim)), [[0.5] * copula.dim, [0.3] * copula.dim]]
    params = copula._params()
    along_params, along_u = rng.normal(size=len(params)), rng.normal(size=copula.dim)

    def f(t):
        return jax.vmap(lambda u: formulas(copula, params + t * along_params, u + t * along_u))(u)

    def taylor(t):
        (value, slope), (_, bend) = jax.jvp(lambda t: jax.jvp(f, (t,), (1.0,)), (t,), (1.0,))
        return jnp.stack([value, slope, bend])

    close(taylor(0.0)[1:], (taylor(1e-6) - taylor(-1e-6))[:2] / 2e-6, rtol=1e-5, atol=1e-6)


@each_family
def test_values_and_gradients_are_finite_at_the_extremes(bits, name):
    members = FAMILIES[name]()
    u = quadrature.lattice(np.array([1e-6, 1e-3, 0.5, 0.7, 1 - 1e-6]), members[0].dim).T
    for copula in members:

        def total(params, u, copula=copula):
            return jax.vmap(lambda u: formulas(copula, params, u))(u).sum()

        found = jax.value_and_grad(total, (0, 1))(copula._params(), jnp.asarray(u))
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(found)), copula
