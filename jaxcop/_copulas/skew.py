"""The skew t family: the copula of a t vector, given that a hidden coordinate is positive."""

import math
from collections.abc import Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._models.base import Copula
from .._models.generic import least_trusted, over, pair_matrix, pairs, side_by_side
from .._models.node import Node
from .._models.parameters import Numbers, Range, checked, numbers, placed
from .._numerics import orthant, quadrature, samplers, skew_student
from .._numerics.arrays import iota, matmul, real, tiled, tiny, total
from .._numerics.roots import increasing_root
from .._numerics.stable import clip, interior, log_exprel, normal_cdf, normal_quantile
from .._numerics.student import deviance, log_constant, t_cdf, t_of_score, t_score, variate
from .._runtime import loops
from .._runtime.budget import double, rows_per_tile
from .._runtime.trees import is_traced
from .elliptical import StudentT
from .elliptical_base import CORRELATION, _correlation_matrix

# At either end the hidden variable follows from the columns. They need not follow from each other.
_PARTIAL = CORRELATION._replace(singular=(False, False))
# On δ, whose unit is half its range: Staiger and Stock's (1997) rule of thumb for a weak signal.
_LEAST_INFORMATION = 10


def _farthest() -> float:
    """A normal score whose probability still has its digits."""
    return 0.9 * math.sqrt(-2 * math.log(tiny()))


def _given_positive(score: Array, hidden: Array, r: Array, df: Array) -> Array:
    """The normal score of P(Z ≤ z | H > −h), for a t pair with correlation r.

    z and h come as the normal scores of their own probabilities.
    """
    side = jnp.where(score > 0, -1.0, 1.0)
    p, q = interior(normal_cdf(jnp.stack([side * score, jnp.maximum(hidden, -_farthest())])))
    return side * normal_quantile(interior(orthant.bivariate(p, q, -side * r, df) / q))


class SkewT(Copula):
    """The copula of Azzalini and Capitanio's (2003) skew t law, with a heavier tail on one side.

    Take a t vector with the correlations `corr` and a further, hidden coordinate, and keep the
    draws in which that is positive. `delta` (d,) holds the correlations with the hidden one, as in
    Yoshiba (2018). Negative ones make joint falls likelier than joint rises, and zeros give
    `StudentT`. With `corr`, they must make a positive definite matrix: δᵀR⁻¹δ < 1.

    A fit's parameters are the correlations above the diagonal, row by row, then `df` and `delta`.
    The larger df is, the less the ranks say about `delta`. Where n·(d − 1) < 10π·df², a fit has
    the status "weakly identified".

    Examples:
        >>> lower, upper = jc.SkewT(0.6, 4.0, [-0.7, -0.7]).tail_dependence()
        >>> print(f"{lower:.2f}, {upper:.2f}")
        0.32, 0.10
    """

    ranges = {"df": StudentT.ranges["df"]._replace(moves_tau=True)}
    _axes = {"corr": 2, "delta": 1}
    _by_scores = True
    _effort = 40  # a draw and its score pass about seven times through a margin's quadrature
    _takes_rows = True
    corr: Array
    df: Array
    delta: Array

    def __init__(self, corr: Numbers, df: Numbers, delta: Numbers) -> None:
        matrix = _correlation_matrix("SkewT", corr)
        vars(self).update(corr=placed(matrix), dim=matrix.shape[-1])
        given = self._checked_delta(delta)
        vars(self)["delta"] = placed(given)
        Node._initialise(self, self.dim, df=df)
        if not is_traced(matrix, given):
            explained = np.max(given[..., None, :] @ np.linalg.solve(matrix, given[..., None]))
            if explained >= 1:
                raise ValueError(
                    "SkewT's delta and corr must make a positive definite matrix, so δᵀR⁻¹δ must "
                    f"be below 1; it is {explained:.3g}. Take a smaller delta, or values of it "
                    "that are more alike."
                )

    # The parameters

    @classmethod
    def _leaves(cls) -> tuple[str, ...]:
        return ("corr", "df", "delta")

    @property
    def _symmetric(self) -> StudentT:
        return StudentT._make(corr=self.corr, df=self.df, dim=self.dim)

    @property
    def _extended(self) -> StudentT:
        """The t law of the hidden coordinate, and then the others."""
        above = jnp.append(self.delta, real(self.corr)[pairs(self.dim)])
        return StudentT._make(corr=pair_matrix(above, self.dim + 1), df=self.df, dim=self.dim + 1)

    def _at_defaults(self) -> Self:
        return super()._at_defaults()._with(corr=np.eye(self.dim), delta=np.zeros(self.dim))

    def _ranges(self) -> dict[str, Range]:
        deltas = dict.fromkeys((f"delta[{j}]" for j in range(self.dim)), _PARTIAL)
        return dict.fromkeys(self._symmetric._pair_names(), _PARTIAL) | super()._ranges() | deltas

    def _params(self) -> Array:
        return side_by_side(self._symmetric._params(), real(self.delta))

    def _with_params(self, params: Array) -> Self:
        symmetric = self._symmetric._with_params(params[: -self.dim])
        return self._with(corr=symmetric.corr, df=symmetric.df, delta=params[-self.dim :])

    def _holding(self, values: Mapping[str, Any]) -> dict[str, Any]:
        rest = dict(values)
        held = self._symmetric._holding({"corr": rest.pop("corr")}) if "corr" in rest else {}
        if "delta" in rest:
            delta = self._checked_delta(rest.pop("delta"))
            held |= {f"delta[{j}]": delta[..., j] for j in range(self.dim)}
        return held | super()._holding(rest)

    def _checked_delta(self, delta: Numbers) -> Any:
        given = numbers("SkewT's delta", delta)
        if given.shape[-1:] != (self.dim,):
            raise ValueError(
                f"SkewT's delta must have a value for each of the {self.dim} columns; "
                f"got shape {given.shape}."
            )
        checked("SkewT", "delta", given, _PARTIAL)
        return given

    def is_valid(self) -> Array:
        return self._symmetric._valid() & (total(self._loadings**2) < 1)

    def to_box(self, params: Array) -> Array:
        """`delta` as it is, and in place of `corr` partial correlations given the hidden one."""
        return jnp.roll(self._extended.to_box(jnp.roll(params, self.dim)), -self.dim)

    def from_box(self, point: Array) -> Array:
        return jnp.roll(self._extended.from_box(jnp.roll(point, self.dim)), -self.dim)

    def start_values(self, tau: Array) -> Array:
        return jnp.append(self._symmetric._start(tau), jnp.zeros(self.dim))

    def _weakly_identified(self, rows: Array, free: tuple[int, ...]) -> Array | bool:
        """At δ = 0 and a unit matrix, a row's information on each δ is (d − 1)/(π·df²), to first
        order in 1/df. Beyond that order δ acts only as δ³, and its estimate is far from normal."""
        last = len(self._ranges())
        if not set(free) & set(range(last - self.dim, last)):
            return False
        return real(rows) * (self.dim - 1) / (math.pi * self.df**2) < _LEAST_INFORMATION

    def _invert(self, measure: str, matrix: Array, free: tuple[int, ...]) -> Array:
        raise ValueError(
            f"SkewT is not found from {measure}, which says little of delta. Give its parameters, "
            "or fit it by pseudo-likelihood."
        )

    # Formulas

    @property
    def _loadings(self) -> Array:
        """The hidden coordinate's correlations with the whitened ones."""
        return self._symmetric._whiten(real(self.delta))

    def _delta_for(self, x: Array) -> Array:
        """With the shape of one point (d,), or of many (d, m)."""
        return jnp.broadcast_to(real(self.delta), x.shape[::-1]).T

    def _deviances(self, u: Array) -> Array:
        return skew_student.quantile(u, self._delta_for(u), real(self.df))

    def _variates(self, u: Array) -> Array:
        return variate(self._deviances(u), self.df)

    def _uniforms(self, x: Array) -> Array:
        return skew_student.cdf(deviance(x, self.df), self._delta_for(x), real(self.df))

    def _cost(self, formula: str = "") -> int:
        if "cdf" not in formula:
            return 8 * self.dim
        return 256 if self.dim == 2 else self._extended._cost(formula)

    def logpdf(self, u: Array) -> Array:
        df, d, symmetric, w = self.df, self.dim, self._symmetric, self._deviances(u)
        y = w * w / df
        shift = lax.stop_gradient(jnp.maximum(y.max(0) - 30, 0))  # or x² could overflow
        z = symmetric._whiten(w * jnp.exp((log_exprel(y) - shift) / 2))
        spread = jnp.log1p(total(z * z) / df + jnp.expm1(-shift))
        hidden = matmul(self._loadings, z) * lax.rsqrt(1 - total(self._loadings**2))
        joint = skew_student.log_twice_cdf(
            hidden * jnp.sqrt(1 + d / df) * jnp.exp(-spread / 2), df + d
        )
        skewing = joint - total(skew_student.log_skewing(w, self._delta_for(w), df))
        constant = log_constant(df, d) - symmetric._half_log_det()
        return constant + ((df + 1) * total(y) - (df + d) * (shift + spread)) / 2 + skewing

    def cdf(self, u: Array) -> Array:
        return self._pair_cdf(u) if self.dim == 2 else self._orthant(u, rough=False)

    def _rough_cdf(self, u: Array) -> Array:
        return self._pair_cdf(u) if self.dim == 2 else self._orthant(u, rough=True)

    def _orthant(self, u: Array, rough: bool) -> Array:
        limits = jnp.append(0.5, interior(t_cdf(self._variates(u), self.df)))
        return 2 * self._with(delta=-self.delta)._extended._orthant(limits, rough)

    def _pair_cdf(self, u: Array) -> Array:
        """From the t copula's, by Plackett's identity (Genz 2004) as `delta` grows from 0."""
        df, r, x = self.df, self._symmetric._r, self._variates(u)
        nodes, weights = quadrature.gauss(40 if double() else 14)
        delta = self.delta[:, None] * real(1 - nodes**2)  # most nodes lie where it may be steep
        left, across = (1 - delta) * (1 + delta), r - delta[0] * delta[1]
        spread = jnp.log1p(x[:, None] ** 2 / (df * left))
        gap = x[::-1, None] - across / left * x[:, None]
        variance = jnp.maximum(left[0] * left[1] - across**2, tiny() ** 0.25) / left
        other = t_cdf(gap * lax.rsqrt(variance) * jnp.exp(-spread / 2), df)
        rates = self.delta[:, None] * lax.rsqrt(left) * jnp.exp(-df / 2 * spread) * other
        symmetric = self._symmetric._cdf(interior(t_cdf(x, df)))
        return symmetric - jnp.sum(rates * real(2 / np.pi * nodes * weights))

    def _survivals(self, u: Array, rest: Array) -> Array:
        return self._with(delta=-self.delta)._cdfs(rest)

    def _least_accurate(self, sides: Array, upper: bool) -> float:
        return least_trusted(2)

    def _law(self, z: Array, k: Array) -> tuple[Array, ...]:
        """For whitened coordinate k given those before it: its scale, and the hidden score, the
        correlation and the df for `_given_positive`."""
        before, loadings, df = iota(self.dim) < k, self._loadings, self.df + real(k)
        known = jnp.where(before, z, 0)
        scale = jnp.sqrt((self.df + total(known**2)) / df)
        unit = lax.rsqrt(1 - total(jnp.where(before, loadings, 0) ** 2))
        return scale, t_score(total(loadings * known) * unit / scale, df), loadings[k] * unit, df

    def rosenblatt(self, u: Array) -> Array:
        def conditional(k: Array) -> Array:
            scale, hidden, r, df = self._law(z, k)
            return normal_cdf(_given_positive(t_score(z[k] / scale, df), hidden, r, df))

        z = self._symmetric._whiten(self._variates(u))
        return jnp.append(u[0], jax.vmap(conditional)(iota(self.dim)[1:]))

    def inverse_rosenblatt(self, w: Array) -> Array:
        def step(z: Array, k: Array) -> tuple[Array, None]:
            (scale, hidden, r, df), wanted = self._law(z, k), normal_quantile(w[k])
            guess = wanted * jnp.sqrt(1 - r * r) + r * jax.nn.softplus(-hidden)
            score = increasing_root(
                lambda score: _given_positive(score, hidden, r, df) - wanted,
                -_farthest(),
                _farthest(),
                clip(guess, -_farthest(), _farthest()),
            )
            return z.at[k].set(scale * t_of_score(score, df)), None

        z = loops.scan(step, self._variates(w), iota(self.dim)[1:])[0]
        return self._uniforms(matmul(self._symmetric._factor(), z)).at[0].set(w[0])

    def sample(self, key: Array, n: int) -> Array:
        extended, w = self._extended, samplers.uniform(key, (n, self.dim + 1)).T
        z = over(extended._spherical, w, self._cost())
        return self._uniforms(matmul(extended._factor()[1:], z.at[0].set(abs(z[0])))).T

    # Pairs of columns

    def marginal(self, columns: tuple[int, ...]) -> Self:
        corr, delta = real(self.corr)[np.ix_(columns, columns)], real(self.delta)[np.array(columns)]
        return self._with(corr=corr, delta=delta, dim=len(columns))

    def _pair_params(self) -> Array:
        deltas = real(self.delta)[np.transpose(pairs(self.dim))]
        return side_by_side(self._symmetric._pair_params(), deltas)

    def _pairwise(self, measure: str) -> Array:
        def one(params: Array) -> Array:
            return real(getattr(self._margin((0, 1))._with_params(params), measure)())

        return pair_matrix(tiled(one, self._pair_params(), rows_per_tile(2**19)), self.dim)

    def tail_dependence(self) -> Array:
        return self._tail_function(real(1), real(1))

    def _tail_function(self, x: Array, y: Array) -> Array:
        """Each side of the corner, times the limit of the other coordinate's conditional law."""
        df, sides, symmetric = self.df + 1, jnp.stack([x, y]), self._symmetric

        def lower(signs: Array) -> Array:
            delta, r = signs * self.delta, signs.prod() * symmetric._r
            limits = -skew_student.slant(delta) * jnp.sqrt(df)
            log_size = (skew_student.log_twice_cdf(limits, df) - jnp.log(sides)) / self.df
            gap = (r - jnp.exp(log_size[::-1] - log_size)) * jnp.sqrt(df) / symmetric._sine
            partial = (delta[::-1] - r * delta) * lax.rsqrt(1 - delta**2) / symmetric._sine
            scores = jax.vmap(_given_positive, (0, 0, 0, None))(
                t_score(gap, df), t_score(limits, df), partial, df
            )
            return total(sides * normal_cdf(scores))

        return jax.vmap(lower)(real(quadrature.lattice(np.array([1, -1]), 2).T)).reshape(2, 2)
