"""The Ali–Mikhail–Haq family."""

import jax.numpy as jnp
from jax import Array

from .._models.chain import Index
from .._models.generic import Tails
from .._models.parameters import Range
from .._numerics.stable import floored_log, log_cexpexp, logaddexp
from .archimedean import Archimedean, log_polylog


class AMH(Archimedean):
    """The Ali–Mikhail–Haq (1978) family, for weak dependence: τ runs from −0.18 to 1/3.

    C(u, v) = uv / (1 − θ(1 − u)(1 − v)), with generator (1 − θ)/(eᵗ − θ), for 0 ≤ θ < 1,
    or −1 ≤ θ < 1 at d = 2. Zero is independence.

    Examples:
        >>> print(f"{jc.AMH(0.5).cdf([0.5, 0.5]):.4f}")
        0.2857
    """

    ranges = {"theta": Range(-1, 1, "[)")}
    theta: Array

    def parameter_range(self, name: str) -> Range:
        return super().parameter_range(name) if self.dim == 2 else Range(0, 1, "[)")

    def _log_psi(self, log_t: Array) -> Array:
        t = jnp.exp(log_t)
        return -t - logaddexp(-t, log_cexpexp(log_t) - jnp.log1p(-self.theta))

    def _psi(self, log_t: Array) -> Array:
        return jnp.exp(self._log_psi(log_t))

    def _log_phi(self, u: Array) -> Array:
        return jnp.log(jnp.log1p((1 - self.theta) * (1 - u) / u))

    def _log_derivative(self, log_t: Array, k: Index) -> Array:
        log_psi = self._log_psi(log_t)
        return log_psi + log_polylog(
            self.dim + 1, k + 1, self.theta, log_psi - jnp.log1p(-self.theta)
        )

    def _pair_logpdf(self, u: Array, v: Array) -> Array:
        rest = 1 - self.theta + self.theta * (u + v - u * v)
        return floored_log((1 - self.theta) * rest + 2 * self.theta * u * v) - 3 * jnp.log(rest)

    def tail_dependence(self) -> Tails:
        return 0.0, 0.0
