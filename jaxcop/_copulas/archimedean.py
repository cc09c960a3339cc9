"""Archimedean copulas, C(u) = ψ(Σ φ(uⱼ)) with φ = ψ⁻¹, worked on the scale of log t."""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._models import generator, generic
from .._models.base import Copula
from .._models.batch import broadcast, each
from .._models.chain import Chain, Index
from .._models.parameters import Numbers
from .._numerics.arrays import eps, real, tabulated, tiny, total
from .._numerics.odds import log_p, odds_of_log_log
from .._numerics.roots import increasing_root, unit_root
from .._numerics.stable import (
    Function,
    interior,
    log_cexpexp,
    log_polynomial,
    logaddexp,
    logsumexp,
    ordered,
)
from .._runtime import loops
from .._runtime.programs import own_settings
from .._runtime.trees import is_traced


class Archimedean(Copula):
    """The base of Archimedean families: C(u) = ψ(ψ⁻¹(u₁) + … + ψ⁻¹(u_d)).

    Subclass this with the `ranges` of the parameters and a `generator` ψ, which falls from
    ψ(0) = 1 to 0 and is d-monotone (McNeil and Nešlehová 2009). An `inverse_generator` is
    optional, and spares a root search. Derivatives come from autodiff, for d up to 6.

    Examples:
        >>> class MyClayton(jc.Archimedean):
        ...     ranges = {"theta": (0, jnp.inf)}
        ...     def generator(self, t):
        ...         return (1 + t) ** (-1 / self.theta)
        >>> print(f"{MyClayton(2.0, dim=3).cdf([0.5, 0.5, 0.5]):.4f}")
        0.3162
    """

    exchangeable = True

    @property
    def _by_scores(self) -> bool:  # type: ignore[override]
        return self.dim > 2

    def generator(self, t: Array) -> Array:
        """ψ(t), for t ≥ 0. A subclass writes it for one number."""
        if type(self)._psi is Archimedean._psi:
            raise TypeError(f"{type(self).__name__} must define generator(self, t).")
        return self._elementwise(lambda c, t: c._psi(jnp.log(jnp.maximum(t, tiny()))), t)

    def inverse_generator(self, u: Array) -> Array:
        """ψ⁻¹(u), for u in (0, 1). A subclass writes it for one number."""
        return self._elementwise(lambda c, u: jnp.exp(c._log_phi(u)), u)

    @own_settings()
    def _elementwise(self, f: Any, x: Any) -> Array:
        return broadcast(
            lambda c, x: jax.vmap(lambda x: f(c, x))(x[0]), self, real(x)[..., None], 1
        )

    def _at_defaults(self) -> Self:
        return super()._at_defaults()._oriented()

    def _initialise(self, dim: int, **values: Numbers) -> None:
        super()._initialise(dim, **values)
        self._oriented()

    def _oriented(self) -> Self:
        """Some books call ψ⁻¹ the generator. Catch a user's family that follows them."""
        if type(self)._log_phi is Archimedean._log_phi and not is_traced(self):
            with own_settings(), jax.ensure_compile_time_eval():
                starts = np.ravel(each(lambda c: c.generator(real(0.0)), self, cost=1))
            for start in starts[abs(starts - 1) > 1e-4]:
                raise ValueError(
                    f"{type(self).__name__}.generator(0) must be 1, and is {start:g}. It "
                    "maps [0, ∞) onto (0, 1]; the map the other way is inverse_generator."
                )
        return self

    # What a built-in family gives in closed form.

    def _psi(self, log_t: Array) -> Array:
        return self.generator(jnp.exp(log_t))

    def _log_phi(self, u: Array) -> Array:
        if type(self).inverse_generator is not Archimedean.inverse_generator:
            return jnp.log(self.inverse_generator(u))
        reach = -0.9 * math.log(tiny())
        return increasing_root(lambda s: u - self._psi(s), -reach, reach, 0.0)

    def _log_derivative(self, log_t: Array, k: Index) -> Array:
        """log |ψ⁽ᵏ⁾(t)|, for k from 1 to d. The order may be traced."""
        most = k if isinstance(k, int) else self.dim - 1
        generic.require_shallow(most)
        derivatives: list[Function] = [self.generator]
        for _ in range(most):
            derivatives.append(jax.jacfwd(derivatives[-1]))
        t = jnp.exp(log_t)
        value = (
            derivatives[k](t) if isinstance(k, int) else jnp.stack([f(t) for f in derivatives])[k]
        )
        return jnp.log(abs(value))

    def _log_slope(self, u: Array, log_phi: Array) -> Array:
        """log |φ′(u)|."""
        return -self._log_derivative(log_phi, 1)

    def _next(self, log_t: Array, w: Array, k: Index) -> Array:
        """The w-quantile of a coordinate, given k others with Σ φ = t."""
        target = self._log_derivative(log_t, k) + jnp.log(w)
        return unit_root(
            lambda v: self._log_derivative(logaddexp(log_t, self._log_phi(v)), k) - target, w
        )

    def _log_density(self, u: Array) -> Array:
        log_phi = jax.vmap(self._log_phi)(u)
        slopes = jax.vmap(self._log_slope)(u, log_phi)
        return self._log_derivative(logsumexp(log_phi), self.dim) + total(slopes)

    def _pair_cdf(self, u: Array, v: Array) -> Array:
        return self._by_generator(jnp.stack([u, v]))

    def _pair_logpdf(self, u: Array, v: Array) -> Array:
        return self._log_density(jnp.stack([u, v]))

    def _pair_quantile(self, u: Array, w: Array) -> Array:
        return self._next(self._log_phi(u), w, 1)

    # What follows.

    def _by_generator(self, u: Array) -> Array:
        return self._psi(logsumexp(jax.vmap(self._log_phi)(u)))

    def cdf(self, u: Array) -> Array:
        return self._pair_cdf(*u) if self.dim == 2 else self._by_generator(u)

    def logpdf(self, u: Array) -> Array:
        return self._pair_logpdf(*u) if self.dim == 2 else self._log_density(u)

    def rosenblatt(self, u: Array) -> Array:
        def step(log_t: Array, v: Array, k: Index) -> tuple[Array, Array]:
            after = logaddexp(log_t, self._log_phi(v))
            return after, jnp.exp(self._log_derivative(after, k) - self._log_derivative(log_t, k))

        return self._sweep(step, u)

    def inverse_rosenblatt(self, w: Array) -> Array:
        def step(log_t: Array, w: Array, k: Index) -> tuple[Array, Array]:
            v = interior(self._next(log_t, w, k))
            return logaddexp(log_t, self._log_phi(v)), v

        return jnp.stack([w[0], self._pair_quantile(*w)]) if self.dim == 2 else self._sweep(step, w)

    def _sweep(self, step: Any, x: Array) -> Array:
        """Run through the coordinates after the first, carrying log Σ φ."""
        first = self._log_phi(x[0])
        if self.dim == 2:
            return jnp.stack([x[0], step(first, x[1], 1)[1]])
        _, rest = loops.scan(lambda t, at: step(t, *at), first, (x[1:], jnp.arange(1, self.dim)))
        return jnp.append(x[0], rest)

    # Far into the tails.

    def _level(self, log_t: Array, k: Index) -> Array:
        """`_log_derivative`, for k from 0 to d, which may be traced if it is not 0."""
        if isinstance(k, int):
            return self._log_derivative(log_t, k) if k else jnp.log(interior(self._psi(log_t)))
        return self._with(dim=self.dim + 1)._log_derivative(log_t, k)

    def _log_fall(self, log_t: Array, log_a: Array, k: Index) -> Array:
        """log(−log P(U ≤ ψ(a))), given k other coordinates with Σ φ = t."""
        return generator.log_fall(self._level, log_t, log_a, k)

    def _log_phi_at(self, z: Array) -> Array:
        """log φ at log odds z. φ is a power of 1 − u near 1, which gives what rounding u loses."""
        closed = type(self)._log_phi is not Archimedean._log_phi
        u = jnp.minimum(interior(jax.nn.sigmoid(z)), 1 - eps() ** (1 if closed else 0.5))
        value, power = jax.jvp(self._log_phi, (u,), (jnp.where(z > 0, u - 1, 0),))
        return value + power * (log_p(-z) - jnp.log(1 - u))

    def _chain(self) -> Chain:
        def odds(log_t: Array, z: Array, k: Index) -> Array:
            return odds_of_log_log(self._log_fall(log_t, self._log_phi_at(z), k))

        return Chain(odds, self._log_phi_at, lambda t, z, k: logaddexp(t, self._log_phi_at(z)))

    @property
    def _resolves_corners(self) -> bool:
        closed = type(self)._log_derivative is not Archimedean._log_derivative
        return closed or self.dim <= generic.MOST_DERIVATIVES

    def _corner(self, z: Array, upper: tuple[bool, ...]) -> Array:
        if upper == (True, True):
            return super()._corner(z, upper)
        logs = jax.vmap(self._log_phi_at)(z * (1 - 2 * real(upper)))
        if not any(upper):
            return self._psi(logsumexp(logs))
        if self.dim == 2:
            low = upper.index(False)
            return jnp.exp(log_p(z[low]) + log_cexpexp(self._log_fall(logs[low], logs[1 - low], 0)))
        bottom = self._log_phi_at(jnp.maximum(-z.min(), 0) - 0.7 * math.log(eps()))
        return jnp.exp(generator.log_difference(self._level, logs, lax.stop_gradient(bottom)))

    def _tail_function(self, x: Array, y: Array) -> Array:
        """Galambos's in the lower corner, and Gumbel's in the upper, with these coefficients."""
        (lower, upper), (high, low) = jnp.diag(self._tails()), ordered(x, y)
        powers = jnp.log2(jnp.stack([1 / jnp.where(lower > 0, lower, 1), 2 - upper]))
        rise = (1 + (low / high) ** (1 / jnp.maximum(powers, eps()))) ** powers
        table = generic.corners(low / rise[0], x + y - high * rise[1])
        return jnp.where(generic.corners(lower, upper) > 0, table, 0)

    # Measures

    def kendall_cdf(self, t: Array) -> Array:
        """Σₖ sᵏ·|ψ⁽ᵏ⁾(s)|/k! over k < d, at s = φ(t)."""
        log_s = self._log_phi(t)
        if self.dim == 2:
            return t + jnp.exp(log_s + self._log_derivative(log_s, 1))
        k = np.arange(1, self.dim)
        levels = jax.vmap(lambda k: self._log_derivative(log_s, k))(k)
        return t + jnp.exp(real(k) * log_s + levels - real(np.log(k).cumsum())).sum()

    def kendall_tau(self) -> Array:
        """1 + 4 ∫ φ/φ′ (Genest and MacKay 1986); −u·log u is the integrand at independence."""
        nodes, weights = generic.unit_rule(161)

        def term(u: Array) -> Array:
            log_t = self._log_phi(u)
            return -u * jnp.log(u) - jnp.exp(log_t + self._log_derivative(log_t, 1))

        return 4 * jnp.sum(weights * jax.vmap(term)(real(nodes)))


def row(table: Any, k: Index) -> Any:
    """The coefficients for order k: exactly k of them if k is known, else a padded row."""
    return table[k - 1, :k] if isinstance(k, int) else jnp.asarray(table)[k - 1]


@tabulated
def _log_polylog_table(size: int) -> np.ndarray:
    """Row k − 1 has log((j − 1)!·S(k, j)) for j = 1, 2, …, with S a Stirling number."""
    table, j = np.full((size, size), -np.inf), np.arange(1, size + 1)
    table[0, 0] = 0
    for k in range(1, size):
        table[k] = table[k - 1] + np.log(j)
        table[k, 1:] = np.logaddexp(table[k, 1:], table[k, :-1])
    return table


def log_polylog(size: int, k: Index, ratios: Any, log_y: Array) -> Array:
    """log Σⱼ (j − 1)!·S(k, j)·r₁…rⱼ₋₁·yʲ⁻¹, for ratios r (size − 1,) or one ratio.

    With y = z/(1 − z) and no ratios this is Li₁₋ₖ(z)/y. The derivatives of the Frank,
    Joe and AMH generators all have this form (Hofert, Mächler and McNeil 2012).
    """
    if isinstance(k, int) and k == 1:
        return jnp.zeros_like(log_y)
    if jnp.ndim(ratios) == 0:  # move the size of a common ratio into the logarithm
        scale = lax.stop_gradient(jnp.maximum(abs(ratios), 1e-6))
        ratios, log_y = jnp.full(size - 1, ratios / scale), log_y + jnp.log(scale)
    weights = real(row(_log_polylog_table(size), k))
    # The derivatives of `cumprod` are several times as long as those of this loop.
    last, products = loops.scan(lambda p, r: (p * r, p), real(1), ratios, unroll=size <= 4)
    return log_polynomial(weights, jnp.append(products, last)[: len(weights)], log_y)
