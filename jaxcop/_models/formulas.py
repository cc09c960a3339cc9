"""The formulas that a family may give, each with a default that follows from the others."""

from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics import samplers
from .._numerics.arrays import index, total
from .._numerics.stable import clip, floored_log, interior
from . import generic
from .inversion import exact_inverse, rough_inverse
from .node import Node


class Formulas(Node):
    """The private side of a copula. It is one member of a batch, and checks nothing."""

    _exchangeable: ClassVar[bool] = False
    _max_stable: Any = False  # whether it is an extreme-value copula
    _singular: Any = False  # whether some mass lies on a set of no volume
    _peaked: Any = False  # whether a fit needs `_starts` and `_canonical`
    _unseen_by_tau: Any = ()  # the last parameters, if the pairs' τ says nothing of them

    # Formulas for one point (d,) strictly inside the cube. A family overrides what it knows.

    def _cdf(self, u: Array) -> Array:
        raise TypeError(f"{type(self).__name__} must define cdf(self, u).")

    def _rough_cdf(self, u: Array) -> Array:
        """The cdf to within 1e-3 or so, for use in every replicate."""
        return self._cdf(u)

    def _logpdf(self, u: Array) -> Array:
        if self._singular:
            raise ValueError(
                f"{self._label()} has no density, and so no likelihood: part of its mass lies on "
                "a curve. Use fit(..., method='cvm'), or gof_test(..., estimator='cvm')."
            )
        return floored_log(generic.mixed_derivative(self._cdf, u, self.dim))

    def _conditional(self, u: Array, k: int) -> Array:
        return generic.conditional(self._cdf, u, k)

    def _rosenblatt(self, u: Array) -> Array:
        return jnp.stack([u[0], *(self._conditional(u, k) for k in range(1, self.dim))])

    def _inverse_rosenblatt(self, w: Array) -> Array:
        return generic.invert_conditionals(self._conditional, w)

    def _cost(self, formula: str = "") -> int:
        """About how many elements a formula needs for one point."""
        return self.dim**2

    # The same for many points, (d, m).

    def _at(self, formula: str, u: Array) -> Array:
        return generic.over(getattr(self, f"_{formula}"), u, self._cost(formula))

    def _cdfs(self, u: Array) -> Array:
        """The cdf on the closed cube, inside the Fréchet bounds, which fix it on the edges."""
        lower, upper = generic.frechet_bounds(u)
        value = clip(self._at("cdf", interior(u)), lower, upper)
        return jnp.where((upper == 0) | (total(index(u < 1)) <= 1), upper, value)

    def _sample(self, key: Array, n: int) -> Array:
        return self._at("inverse_rosenblatt", samplers.uniform(key, (n, self.dim)).T)

    # Measures of a bivariate copula, and the way from d columns to two.

    def _tau(self) -> Array:
        return 4 * generic.excess(self._cdf, jnp.prod, self)

    def _rho(self) -> Array:
        return 12 * generic.excess(jnp.prod, jnp.prod, self)

    def _tails(self) -> Array:
        return generic.corner_limits(self._cdf)

    def _margin(self, columns: tuple[int, ...]) -> "Formulas":
        """The copula of these coordinates, in this order."""
        raise NotImplementedError

    def _pairwise(self, measure: str) -> Array:
        """A measure of every pair, as a (d, d, ...) array with 1 on the diagonal."""
        pairs = list(zip(*(side.tolist() for side in generic.pairs(self.dim)), strict=True))
        distinct = pairs[:1] if self._exchangeable else pairs
        values = jnp.stack([getattr(self._margin(pair), measure)() for pair in distinct])
        return generic.pair_matrix(jnp.repeat(values, len(pairs) // len(distinct), 0), self.dim)

    # From measures to parameters.

    def _rough_tau(self) -> Array:
        """Something near τ that is cheap: by default Blomqvist's β, for the first pair."""
        return 4 * self._margin((0, 1))._cdf(jnp.full(2, 0.5)) - 1

    def _typical(self, matrix: Array) -> Array:
        """The mean entry of a (d, d) matrix over the pairs that share the first pair's law."""
        return matrix[generic.pairs(self.dim)].mean()

    def _start(self, tau: Array) -> Array:
        """Parameters for a solver to start from, given a noisy matrix of Kendall's τ."""
        return rough_inverse(self, self._typical(tau))

    def _starts(self, tau: Array) -> Array:
        """Several starts (s, p), where the likelihood may have several peaks."""
        return self._start(tau)[None]

    def _canonical(self) -> Self:
        """The same copula, in the usual one of the ways to write it."""
        return self

    def _idle(self) -> Any:
        """(p,) whether a parameter has no effect, since another is at an end of its range."""
        return np.zeros(len(self._ranges()), bool)

    def _invert(self, measure: str, matrix: Array, free: tuple[int, ...]) -> Array:
        """The parameters, with the free ones set to match a matrix of τ or ρ."""
        ranges = self._ranges()
        if len(free) != 1:
            raise ValueError(
                f"Matching {measure} determines one parameter, and {self._label()} has "
                f"{len(free)} to find. Hold all but one of: {', '.join(ranges) or 'none'}."
            )
        within = list(ranges.values())[free[0]]
        value = exact_inverse(self._margin((0, 1)), measure, self._typical(matrix), free[0], within)
        return self._params().at[free[0]].set(value)

    def _repaired(self) -> tuple[Self, Array]:
        """The nearest valid copula to one from `_invert`, and whether it is another."""
        return self, jnp.bool_(False)
