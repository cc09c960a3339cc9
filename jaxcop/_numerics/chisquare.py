"""The tail of a weighted sum of χ² variables, with relative accuracy."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._runtime import loops
from .._runtime.programs import program
from .._runtime.trees import pytree
from .arrays import real, tiny


@pytree
class ChiSquareSum:
    """The law of Σ weights·χ²(degrees), with independent terms."""

    weights: Array
    degrees: Array

    @classmethod
    def with_rest(cls, weights: Array, degrees: Array, total: Array, squares: Array) -> Self:
        """Add one term for all the small weights left out, from their sum and sum of squares."""
        total = jnp.maximum(total, 1e-7 * weights.max())
        weight = jnp.clip(squares / total, 1e-4 * total, jnp.minimum(total, weights.max()))
        return cls(jnp.append(weights, weight), jnp.append(degrees, total / weight))

    @program
    def tail(self, x: Array) -> Array:
        """P(Q > x), by inverting the characteristic function through its saddle point.

        The tail is (1/2πi) ∫ E exp(sQ)·exp(−sx)/s ds, up a line to the right of 0; to the
        left it is the tail less 1. Through the saddle the integrand has the size of the
        answer, and curving the line to the right makes it decay fast.
        """
        scale = 2 * self.weights.max()  # so that the first branch point is at s = 1
        w, h, x = 2 * self.weights / scale, self.degrees / 2, jnp.maximum(x / scale, 1e-9)
        upper = x > jnp.sum(h * w)

        def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            s = (ends[0] + ends[1]) / 2
            rising = jnp.sum(h * w / (1 - w * s)) - x - 1 / s > 0
            return jnp.where(rising, ends[0], s), jnp.where(rising, s, ends[1])

        ends = jnp.where(upper, 0.0, -(h.sum() + 1) / x), jnp.where(upper, 1 - 1e-6, 0.0)
        low, high = loops.fori_loop(0, 32, halve, ends)
        saddle = lax.stop_gradient((low + high) / 2)
        w_there = w / (1 - w * saddle)
        width = lax.stop_gradient(lax.rsqrt(jnp.sum(h * w_there**2) + saddle**-2))
        t = (np.arange(80) + 0.5) * 0.08
        along, turn = (width * real(f) for f in (np.sinh(t), 0.4 * (np.cosh(t) - 1)))
        step = lax.complex(turn, along)
        speed = lax.complex(0.4 * along, width * real(np.cosh(t)))
        a, b = 1 - w_there[:, None] * turn, -w_there[:, None] * along
        log_size = -jnp.sum(h[:, None] * jnp.log(a * a + b * b), 0) / 2 - x * turn
        phase = -jnp.sum(h[:, None] * jnp.arctan2(b, a), 0) - x * along
        terms = jnp.exp(lax.complex(log_size, phase)) * speed / (step + saddle.astype(step.dtype))
        peak = jnp.exp(-jnp.sum(h * jnp.log1p(-w * saddle)) - saddle * x)
        return jnp.clip(peak * terms.imag.sum() * 0.08 / np.pi + real(~upper), tiny(), 1)


def blum_kiefer_rosenblatt() -> ChiSquareSum:
    """The law of the squared Brownian pillow's integral: weights 1/(π²jk)², for j, k ≥ 1."""
    jk = np.arange(1, 201)
    weights, degrees = 1 / (np.pi**2 * jk) ** 2, (jk[:, None] % jk == 0).sum(1)
    rest = real(1 / 36 - weights @ degrees), real(1 / 8100 - weights**2 @ degrees)
    return ChiSquareSum.with_rest(real(weights), real(degrees), *rest)
