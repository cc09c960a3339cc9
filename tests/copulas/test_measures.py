"""A copula's own τ, ρ and tails, their inverses, and gradients through them."""

import jax
import numpy as np
import pytest

import jaxcop as jc
from tests.support import close, ecdf


@pytest.mark.parametrize(
    ("family", "values"),
    [
        (jc.Clayton, [2]),
        (jc.Gumbel, [3]),
        (jc.Frank, [-5]),
        (jc.AMH, [0.7]),
        (jc.BB1, [1, 2]),
        (jc.Gaussian, [0.3]),
        (jc.Galambos, [2]),
        (jc.HuslerReiss, [2]),
        (jc.FGM, [0.5]),
        (jc.KotzJohnson, [0.5, 0.5]),
    ],
)
def test_closed_forms_equal_the_generic_path(x64, family, values):
    copula = family(*values)
    generic = jax.jit(lambda c: (jc.Copula._tau(c), jc.Copula._rho(c), jc.Copula._tail_limits(c)))(
        copula
    )
    closed = jax.jit(lambda c: (c._tau(), c._rho(), c._tails()))(copula)
    close(closed[:2], generic[:2], atol=1e-7)
    close(closed[2], generic[2], atol=1e-3)


def test_rho_matches_closed_forms(x64):
    close(jc.Plackett(4).spearman_rho(), 5 / 3 - 8 * np.log(4) / 9, atol=1e-9)
    close(jc.Clayton(1).spearman_rho(), 4 * np.pi**2 - 39, atol=1e-9)


@pytest.mark.parametrize(
    "family",
    [
        jc.Clayton,
        jc.Gumbel,
        jc.Frank,
        jc.Joe,
        jc.Gaussian,
        jc.Plackett,
        jc.Galambos,
        jc.HuslerReiss,
    ],
)
def test_from_tau_inverts_over_the_whole_range(x64, family):
    for tau in (1e-6, 0.3, 0.99):
        close(family.from_tau(tau).kendall_tau(), tau, rtol=1e-6)


@pytest.mark.parametrize(("family", "taus"), [(jc.Frank, [-0.9, 0.2, 0.6]), (jc.Joe, [0.1, 0.9])])
def test_a_solver_starts_near_the_inverse_of_tau(x64, family, taus):
    for tau in taus:
        copula = family.from_tau(tau)
        close(copula._start(np.full((2, 2), tau)), copula.theta, rtol=0.02)


def test_from_tau_and_from_rho_take_other_parameters():
    close(jc.Frank.from_rho(-0.5).spearman_rho(), -0.5, atol=1e-5)
    close(jc.BB1.from_tau(0.75, delta=2).theta, 2, rtol=1e-5)
    close(jc.rotate(jc.Gumbel, 90).from_tau(-0.5).base.theta, 2, rtol=1e-5)
    close(jc.StudentT.from_tau(1 / 3, dim=3, df=7).corr[0], [1, 0.5, 0.5], rtol=1e-5)
    assert jc.Gumbel.from_tau(0).theta == 1
    with pytest.raises(ValueError, match="nearest is 0"):
        jc.Gumbel.from_tau(-0.2)
    with pytest.raises(ValueError, match="Hold all but one"):
        jc.BB1.from_tau(0.5)
    assert np.isnan(jax.jit(jc.Gumbel.from_tau)(-0.2).theta)


SMOOTH = {
    "Joe sample": lambda t: jc.Joe(2 + t).sample(0, 5).sum(),
    "Gumbel sample": lambda t: jc.Gumbel(2 + t).sample(0, 5).sum(),
    "t sample in df": lambda t: jc.StudentT(0.5, 4 + t).sample(0, 5).sum(),
    "tau": lambda t: jc.Joe(2 + t).kendall_tau(),
    "rho": lambda t: jc.Clayton(2 + t).spearman_rho(),
    "from_tau": lambda t: jc.Frank.from_tau(0.4 + t).theta,
}


@pytest.mark.parametrize("name", SMOOTH)
def test_gradients_match_finite_differences(x64, name):
    f = jax.jit(jax.value_and_grad(SMOOTH[name]))
    close(f(0.0)[1], (f(1e-5)[0] - f(-1e-5)[0]) / 2e-5, rtol=1e-6)


def test_rotations_reflect_the_sample():
    base, u = jc.Clayton(3.0), np.array([0.3, 0.6])
    draws = np.asarray(base.sample(0, 20_000))
    for degrees, flips, tails in (
        (90, [1, 0], [0, 0]),
        (180, [1, 1], [0, 2 ** (-1 / 3)]),
        (270, [0, 1], [0, 0]),
    ):
        turned = jc.rotate(base, degrees)
        close(turned.cdf(u), ecdf(abs(flips - draws), u[None])[0], atol=0.01)
        close(turned.tail_dependence(), tails, rtol=1e-6)
    close(jc.rotate(jc.Clayton(2.0, dim=3), 180).kendall_tau(), 0.5 + np.eye(3) / 2)


def test_frechet_bounds():
    up, down = (
        np.asarray(jc.Comonotonic(3).sample(0, 9)),
        np.asarray(jc.Countermonotonic().sample(0, 9)),
    )
    close(up, up[:, [0, 0, 0]])
    close(down.sum(1), 1, rtol=1e-6)
    assert (jc.Comonotonic().kendall_tau(), jc.Countermonotonic().spearman_rho()) == (1, -1)
    with pytest.raises(ValueError, match="no density"):
        jc.Comonotonic().logpdf([0.5, 0.5])


def test_fgm_transform_stabilises_the_variance():
    for theta in (0.0, 1.0):
        close(jax.grad(jc.FGM.stabilize)(theta / 3) ** 2 * (1 - 11 * theta**2 / 45), 1, rtol=1e-5)
