"""Differences of an Archimedean generator ψ, as integrals of its derivatives, which cannot cancel.

Arguments are logarithms. `level(log_t, k)` is log |ψ⁽ᵏ⁾(t)|.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._numerics import quadrature
from .._numerics.adaptive import log_integral
from .._numerics.arrays import eps, matmul, real
from .._numerics.stable import chebyshev_sum, log1prel, log_softplus, logaddexp, logsumexp
from .._runtime import loops
from .._runtime.budget import double
from .chain import Index

Level = Callable[[Array, Index], Array]

_KNEE = 4.0  # nodes are even in log t up to this far below the top, and then thin out


def _span(length: Array) -> Array:
    return jnp.log1p(length / _KNEE)


def _graded(top: Array, length: Array, x: Array) -> Array:
    """Values of log t that fall from `top` by `length` as x runs from 0 to 1."""
    return top - _KNEE * jnp.expm1(_span(length) * x)


def log_fall(level: Level, log_t: Array, log_a: Array, k: Index) -> Array:
    """log(log |ψ⁽ᵏ⁾(t)| − log |ψ⁽ᵏ⁾(t + a)|)."""
    nodes, weights = quadrature.gauss(20 if double() else 10)
    top, log_length = logaddexp(log_t, log_a), log_softplus(log_a - log_t)
    length = jnp.exp(log_length)
    s = _graded(top, length, real(nodes))
    levels = jax.vmap(lambda s: level(s, k))(jnp.append(s, jnp.stack([log_t, top])))
    rates = s + jax.vmap(lambda s: level(s, k + 1))(s) - levels[:-2]
    mean = logsumexp(rates + _span(length) * real(nodes) + real(np.log(weights)))
    fall = levels[-2] - levels[-1]
    plain = fall > (1e-5 if double() else 3e-3) * (1 + abs(levels[-2]))
    integral = mean + log_length + jnp.log(log1prel(length / _KNEE))
    return jnp.where(plain, jnp.log(jnp.where(plain, fall, 1)), integral)


def log_difference(level: Level, log_a: Array, bottom: Array) -> Array:
    """log |Δ₁…Δ_d ψ(0)| for steps a (d,), leaving out what lies below log t = `bottom`.

    It is the integral of |ψ⁽ᵈ⁾(t₁ + … + t_d)| over a box. Each step integrates the longest side
    that is left, and keeps the result as a polynomial in a function of the other sides' sum.
    """
    nodes, fit = map(real, quadrature.chebyshev_fit(48 if double() else 24))
    log_a, d = jnp.sort(log_a), len(log_a)
    tops = lax.stop_gradient(jnp.append(bottom, lax.cumlogsumexp(log_a)))

    def grid(k: Index) -> Array:
        return _graded(tops[k], tops[k] - tops[0], nodes)

    def integrate(values: Array, k: Array) -> tuple[Array, None]:
        # What is left after taking out ψ⁽ᵏ⁾ is the log of a conditional probability, and smooth.
        series = matmul(fit, values - jax.vmap(lambda s: level(s, k))(grid(k)))

        def from_sum(log_t: Array) -> Array:
            log_length = log_softplus(log_a[k - 1] - log_t)

            def term(share: Array) -> Array:
                s = log_t + jnp.exp(log_length) * jax.nn.sigmoid(share)
                x = _span(tops[k] - s) / _span(tops[k] - tops[0])
                return s + level(s, k) + chebyshev_sum(series, 2 * x - 1)

            return log_length + log_integral(term, 8 - math.log(eps()))

        return jax.vmap(from_sum)(grid(k - 1)), None

    last = jax.vmap(lambda s: level(s, d))(grid(d))
    return loops.scan(jax.checkpoint(integrate), last, jnp.arange(d, 0, -1))[0][-1]
