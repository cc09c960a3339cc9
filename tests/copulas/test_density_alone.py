"""Families that give only their density."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcop as jc
from tests.support import close, load, table


class MyFrank(jc.Copula):
    ranges = {"theta": (-jnp.inf, jnp.inf)}

    def logpdf(self, u):
        t = self.theta
        gap = jnp.expm1(-t) + jnp.expm1(-t * u[0]) * jnp.expm1(-t * u[1])
        return jnp.log(-t * jnp.expm1(-t) / gap**2) - t * u.sum()


class MyClayton(jc.Copula):
    ranges = {"theta": (0, jnp.inf)}

    def logpdf(self, u):
        t, d = self.theta, self.dim
        total = jax.nn.logsumexp(jnp.append(-t * jnp.log(u), 0), b=jnp.append(jnp.ones(d), 1 - d))
        rising = jnp.log1p(t * jnp.arange(d, dtype=float)).sum()
        return rising - (1 + t) * jnp.log(u).sum() - (d + 1 / t) * total


class Cosines(jc.Copula):
    """Two coefficients in one parameter. It is not exchangeable."""

    ranges = {"w": (-0.5, np.full(2, 0.5))}

    def logpdf(self, u):
        waves = jnp.cos(jnp.pi * u[0]) * jnp.cos(jnp.pi * jnp.array([1.0, 2.0]) * u[1])
        return jnp.log1p(self.w @ waves)


@pytest.mark.optimised
@pytest.mark.parametrize(
    ("mine", "theirs", "theta"), [(MyFrank, jc.Frank, -5.0), (MyClayton, jc.Clayton, 4.0)]
)
def test_formulas_match_the_built_in_family(x64, mine, theirs, theta):
    u = np.r_[table(8) % 1, [[0.5, 0.5], [1e-4, 2e-4], [0.999, 0.01]]]
    for name in ("cdf", "rosenblatt", "inverse_rosenblatt"):
        close(getattr(mine(theta), name)(u), getattr(theirs(theta), name)(u), atol=1e-6)
    close(mine(theta).kendall_tau(), theirs(theta).kendall_tau(), atol=1e-6)


def test_fit_and_test_match_the_built_in_family():
    mine, theirs = (
        jc.gof_test(0, family, load("frank2"), method="multiplier")
        for family in (MyFrank, jc.Frank)
    )
    close(mine.fit.params, theirs.fit.params, rtol=1e-4)
    close(mine.fit.standard_error, theirs.fit.standard_error, rtol=1e-3)
    close(mine.statistic, theirs.statistic, rtol=1e-3)
    close(mine.pvalue, theirs.pvalue, atol=0.01)


def test_a_fit_needs_no_cdf():
    mine, theirs = (jc.fit(family, load("clayton3")) for family in (MyClayton, jc.Clayton))
    close(mine.params, theirs.params, rtol=1e-4)
    close(mine.standard_error, theirs.standard_error, rtol=1e-3)
    with pytest.raises(ValueError, match="density alone"):
        mine.copula.cdf([0.5] * 3)


def test_a_parameter_may_be_an_array():
    w = np.array([0.4, -0.3])
    x = Cosines(w).sample(0, 3000, given={1: (0, 1)})
    fit = jc.fit(Cosines, x)
    assert fit.names == ("w_0", "w_1")
    assert (abs(np.asarray(fit.copula.w) - w) < 4 * np.asarray(fit.standard_error)).all()
    batch = Cosines([w, -w, 0 * w])
    assert batch.batch_shape == (3,)
    close(batch.pdf([0.0, 0.0]), [1.1, 0.9, 1], rtol=1e-6)
    with pytest.raises(ValueError, match=r"shape \(2,\)"):
        Cosines(0.1)
