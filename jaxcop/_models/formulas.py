"""The formulas that a family may give, each with a default that follows from the others."""

import functools
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._numerics import samplers
from .._numerics.arrays import real
from .._numerics.odds import edge, logit
from .._numerics.stable import Function, floored_log, interior
from . import density, generic
from .chain import Chain
from .inversion import exact_inverse, rough_inverse
from .likelihood import OwnLikelihood
from .node import Node


class Formulas(Node):
    """The default of each hook, under its name in `hooks.FORMULAS`; and what follows from them.

    A formula sees one member of a batch, and checks nothing.
    """

    # Traits. A construction has them as properties.
    exchangeable: Any = False  # whether any columns, in any order, have the same family
    max_stable: Any = False  # whether it is an extreme-value copula
    singular: Any = False  # whether some mass lies on a set of no volume

    _independent = False  # whether the coordinates are independent, whatever the parameters
    _effort = 1  # the time to draw and score one value, in units of a plain family's
    _by_scores = False  # whether second derivatives are so long that a search is to do without
    # Whether `logpdf` takes points (d, m) too. Under vmap a loop's state has the rows first, and a
    # last axis that is too short for XLA to vectorise.
    _takes_rows = False
    _step_function = False  # whether the cdf has jumps

    def _has_own(self, formula: str) -> bool:
        return getattr(type(self), formula) is not getattr(Formulas, formula)

    @property
    def _by_density(self) -> bool:
        """Whether the family gives a density, and no cdf."""
        return self._has_own("_logpdf") and not self._has_own("_cdf")

    @property
    def _own_sampler(self) -> bool:
        """Whether simulations are to call `_sample`, and not `_inverse_rosenblatt`."""
        return self._has_own("_draws")

    def _pair_density(self) -> Function:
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
        if self.singular:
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
        if self._has_own("_rosenblatt"):
            return generic.invert_conditionals(lambda u, k: self._rosenblatt(u)[k], w)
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

    def _draws(self, key: Array, n: int) -> Array:
        return self._at("inverse_rosenblatt", samplers.uniform(key, (n, self.dim)).T).T

    def _sample(self, key: Array, n: int) -> Array:
        return real(self._draws(key, n)).T

    # Far into the tails. Here coordinates are log odds, z = log(u / (1 − u)).

    def _chain(self) -> Chain:
        """The law of each coordinate given those before it."""
        if self._by_density and not self._has_own("_rosenblatt"):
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

    def _least_accurate(self, sides: Array, upper: bool) -> ArrayLike | None:
        """The value below which `_cdfs`, or `_survivals`, yields to `_corner`; None for never."""
        by_subsets = upper and self.dim <= generic.MOST_SUBSETS
        return generic.least_trusted(self.dim) if by_subsets else None

    def _kendall_cdf(self, t: Array) -> Array:
        if self.max_stable and self.dim == 2:
            return t - (1 - self._tau()) * t * jnp.log(t)
        return (generic.kendall_by_curve if self.dim == 2 else generic.kendall_by_points)(self, t)

    # Measures of a bivariate copula, and the way from d columns to two.

    def _tau(self) -> Array:
        return 4 * generic.excess(self._cdf, jnp.prod, self)

    def _rho(self) -> Array:
        return 12 * generic.excess(jnp.prod, jnp.prod, self)

    def _tail_limits(self) -> generic.Tails:
        return generic.corner_limits(self._cdf)

    def _tails(self) -> Array:
        """The tail coefficients of all four corners, as in `generic.corners`."""
        limits = real(self._tail_limits())
        return limits if limits.ndim == 2 else generic.corners(*limits)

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
        distinct = pairs[:1] if self.exchangeable else pairs
        values = jnp.stack([real(getattr(self._margin(pair), measure)()) for pair in distinct])
        return generic.pair_matrix(jnp.repeat(values, len(pairs) // len(distinct), 0), self.dim)

    # From measures to parameters.

    def start_values(self, tau: Array) -> ArrayLike | Sequence[Any]:
        """A hook: the parameters (p,) from which a fit starts, given a rough (d, d) matrix of τ.

        Where the likelihood may have several peaks, give a row for each of several starts.
        """
        if self._by_density:  # its τ is dear, and its formula may fail far out
            return [r.near_default(k) for k, r in enumerate(self._ranges().values())]
        return rough_inverse(self, generic.pair_mean(tau))

    def _start(self, tau: Array) -> Array:
        return jnp.atleast_2d(real(self.start_values(tau)))[0]

    def _own_likelihood(self, free: tuple[int, ...]) -> OwnLikelihood | None:
        """A faster way to fit these parameters than autodiff's, with the others as they are."""
        return None

    def _canonical(self) -> Self:
        """The same copula, in the usual one of the ways to write it."""
        return self

    def _weakly_identified(self, rows: Array, free: tuple[int, ...]) -> Array | bool:
        """Whether so many rows say too little of the free parameters for a normal limit."""
        return False

    def _idle(self) -> Array | np.ndarray:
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
        value = exact_inverse(
            self._margin((0, 1)), measure, generic.pair_mean(matrix), free[0], within
        )
        return self._params().at[free[0]].set(value)

    def _repaired(self) -> tuple[Self, Array]:
        """The nearest valid copula to one from `_invert`, and whether it is another."""
        return self, jnp.bool_(False)


@functools.partial(jax.jit, static_argnames="formula")  # so that a fit traces its density once
def _at(copula: Formulas, u: Array, formula: str) -> Array:
    over = generic.in_tiles if copula._takes_rows and formula == "logpdf" else generic.over
    return over(getattr(copula, f"_{formula}"), u, copula._cost(formula))
