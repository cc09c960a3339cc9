"""The formulas that a family may give, each with a default that follows from the others."""

import functools
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics import samplers
from .._numerics.arrays import real
from .._numerics.odds import edge, logit
from .._numerics.stable import floored_log, interior
from . import density, generic
from .chain import Chain
from .inversion import exact_inverse, rough_inverse
from .node import Node


class Formulas(Node):
    """The private side of a copula. It is one member of a batch, and checks nothing."""

    _exchangeable: ClassVar[bool] = False
    _max_stable: Any = False  # whether it is an extreme-value copula
    _singular: Any = False  # whether some mass lies on a set of no volume
    _peaked: Any = False  # whether a fit needs `_starts` and `_canonical`
    _unseen_by_tau: Any = ()  # the last parameters, if the pairs' τ says nothing of them

    @property
    def _by_density(self) -> bool:
        """Whether the family gives a density, and no cdf."""
        return type(self)._cdf is Formulas._cdf and type(self)._logpdf is not Formulas._logpdf

    @property
    def _own_sampler(self) -> bool:
        """Whether simulations are to call `_sample`, and not `_inverse_rosenblatt`."""
        return type(self)._sample is not Formulas._sample

    def _pair_density(self) -> Any:
        """The log density, for the formulas that integrate it."""
        if not self._by_density:
            raise TypeError(f"{self._label()} must define cdf(self, u) or logpdf(self, u).")
        if self.dim > 2:
            raise ValueError(
                f"{self._label()} is given by its density alone, which beyond two columns serves "
                "only logpdf and a fit by pseudo-likelihood. Define cdf(self, u) for the rest."
            )
        return self._logpdf

    # Formulas for one point (d,) strictly inside the cube. A family overrides what it knows.

    def _cdf(self, u: Array) -> Array:
        return density.cdf(self._pair_density(), u, rough=False)

    def _rough_cdf(self, u: Array) -> Array:
        """The cdf to within 1e-3 or so, for use in every replicate."""
        return (
            density.cdf(self._pair_density(), u, rough=True) if self._by_density else self._cdf(u)
        )

    def _logpdf(self, u: Array) -> Array:
        if self._singular:
            raise ValueError(
                f"{self._label()} has no density, and so no likelihood: part of its mass lies on "
                "a curve. Use fit(..., method='cvm'), or gof_test(..., estimator='cvm')."
            )
        return floored_log(generic.mixed_derivative(self._cdf, u, self.dim))

    def _conditional(self, u: Array, k: int) -> Array:
        if self._by_density:
            return jax.nn.sigmoid(density.conditional_odds(self._pair_density(), *logit(u, 1 - u)))
        return generic.conditional(self._cdf, u, k)

    def _rosenblatt(self, u: Array) -> Array:
        return jnp.stack([u[0], *(self._conditional(u, k) for k in range(1, self.dim))])

    def _inverse_rosenblatt(self, w: Array) -> Array:
        return generic.invert_conditionals(self._conditional, w)

    def _cost(self, formula: str = "") -> int:
        """About how many elements a formula needs for one point."""
        if not self._by_density or formula == "logpdf":
            return self.dim**2
        return 3 * len(density.rule(formula == "rough_cdf")[1]) if "cdf" in formula else 256

    # The same for many points, (d, m).

    def _at(self, formula: str, u: Array) -> Array:
        return _at(self, u, formula)

    def _cdfs(self, u: Array) -> Array:
        """The cdf on the closed cube."""
        return generic.within_bounds(self._at("cdf", interior(u)), u)

    def _survivals(self, u: Array, rest: Array) -> Array:
        """P(U > u) on the closed cube, to within rounding errors of size 1. `rest` is 1 − u."""
        if self.dim <= generic.MOST_SUBSETS:
            return jnp.where(rest.min(0) > 0, generic.inclusion_exclusion(self._cdfs, u), 0)
        if not self._resolves_corners:
            raise ValueError(
                f"P(U > u) for {self._label()} has a term for each subset of the columns, and "
                f"serves up to {generic.MOST_SUBSETS} of them. Count it in a sample."
            )
        upper = functools.partial(self._corner, upper=(True,) * self.dim)
        return generic.within_bounds(generic.over(upper, logit(rest, u), 2**18), rest)

    def _sample(self, key: Array, n: int) -> Array:
        return self._at("inverse_rosenblatt", samplers.uniform(key, (n, self.dim)).T)

    # Far into the tails. Here coordinates are log odds, z = log(u / (1 − u)).

    def _chain(self) -> Chain:
        """The law of each coordinate given those before it."""
        if self._by_density:
            logpdf = self._pair_density()
            return Chain(lambda given, z, _: density.conditional_odds(logpdf, given, z))
        return Chain.of_transform(self._rosenblatt, self.dim)

    def _corner(self, z: Array, upper: tuple[bool, ...]) -> Array:
        """The probability of a box with sides z, at the upper or lower end of each axis."""
        chain = self._chain().reflected(1 - 2 * real(upper))
        return jnp.exp(chain.log_rectangle(jnp.full(2, -edge()), z))

    @property
    def _resolves_corners(self) -> bool:
        """Whether `_corner` serves this copula."""
        return self.dim == 2

    def _doubt(self, sides: Array, upper: bool) -> Any:
        """The value below which `_cdfs`, or `_survivals`, yields to `_corner`; None for never."""
        by_subsets = upper and self.dim <= generic.MOST_SUBSETS
        return generic.least_trusted(self.dim) if by_subsets else None

    def _kendall_cdf(self, t: Array) -> Array:
        if self._max_stable and self.dim == 2:
            return t - (1 - self._tau()) * t * jnp.log(t)
        return (generic.kendall_by_curve if self.dim == 2 else generic.kendall_by_points)(self, t)

    # Measures of a bivariate copula, and the way from d columns to two.

    def _tau(self) -> Array:
        return 4 * generic.excess(self._cdf, jnp.prod, self)

    def _rho(self) -> Array:
        return 12 * generic.excess(jnp.prod, jnp.prod, self)

    def _tails(self) -> Array:
        return generic.corner_limits(self._cdf)

    def _tail_function(self, x: Array, y: Array) -> Array:
        """The limit of P(a corner with sides qx and qy)/q, which at x = y = 1 is `_tails`."""
        return jnp.where(self._tails() > 0, generic.corner_limits(self._cdf, x, y), 0)

    def _margin(self, columns: tuple[int, ...]) -> "Formulas":
        """The copula of these coordinates, in this order."""
        raise NotImplementedError

    def _pair_params(self) -> Array | None:
        """(pairs, q) the parameters of each pair's copula, if they are at hand without a loop."""
        return None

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
        if self._by_density:  # its τ is dear, and its formula may fail far out
            return real([r.near_default(k) for k, r in enumerate(self._ranges().values())])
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


@functools.partial(jax.jit, static_argnames="formula")  # so that a fit traces its density once
def _at(copula: Formulas, u: Array, formula: str) -> Array:
    return generic.over(getattr(copula, f"_{formula}"), u, copula._cost(formula))
