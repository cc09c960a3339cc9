"""Copulas whose parameters move from row to row, each set by the rows before it."""

import functools
import math
from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._numerics.arrays import iota, real
from .._runtime import loops
from .._runtime.trees import PyTree
from .base import Copula
from .generic import over
from .parameters import Range

Step = Callable[[PyTree, Array, Array], Array]  # (constants, state, row) → the next state


class Moving(Copula):
    """The long-run copula `base`, with the weights of the last row, `a`, and of the past, `b`.

    To a solver it is a family whose density takes the points (d, size) in their order in time.
    Only the first `rows` of them move it.
    """

    base: Copula
    a: Array
    b: Array
    rows: Array

    @classmethod
    def _leaves(cls) -> tuple[str, ...]:
        return ("base", "a", "b", "rows")

    def _label(self) -> str:
        return self.base._label()

    def _ranges(self) -> dict[str, Range]:
        return self.base._ranges() | super()._ranges()

    def _params(self) -> Array:
        return jnp.append(self.base._params(), super()._params())

    def _with_params(self, params: Array) -> Self:
        return self._with(base=self.base._with_params(params[:-2]), a=params[-2], b=params[-1])

    def is_valid(self) -> Array:
        return self.base._valid()

    def _idle(self) -> Array:
        return jnp.append(self.base._idle(), jnp.append(False, self.a <= 0))

    @property
    def _targeted(self) -> int:
        """How many of the first parameters keep the values that a constant fit gives them."""
        return 0

    def _usual_weights(self, u: Array) -> Array:
        """Values of a and b from which to start a fit."""
        return real([0.03, 0.94])

    def _path(self, u: Array) -> Copula:
        """A batch of size + 1 copulas: one for each row, and one for the row after the last."""
        raise NotImplementedError


def linear_recursion(factors: Array, terms: Array, start: Array) -> Array:
    """The size + 1 states of x ← factor·x + term, the start included."""
    last, states = loops.scan(lambda x, at: (at[0] * x + at[1], x), start, (factors, terms))
    return jnp.concatenate([states, last[None]])


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _recursion(step: Step, constants: PyTree, start: Array, rows: Array) -> Array:
    """The size + 1 states of a number that each of the rows (size, ...) moves by a step."""
    last, states = loops.scan(lambda x, row: (step(constants, x, row), x), start, rows)
    return jnp.append(states, last)


@_recursion.defjvp
def _recursion_jvp(step: Step, at: PyTree, by: PyTree) -> tuple[Array, Array]:
    # The tangents follow a linear recursion, whose coefficients come for all the rows at once.
    (constants, _, rows), states = at, _recursion(step, *at)
    steps, before = jax.vmap(step, (None, 0, 0)), states[:-1]
    _, factors = jax.jvp(lambda x: steps(constants, x, rows), (before,), (jnp.ones_like(before),))
    _, terms = jax.jvp(lambda c, r: steps(c, before, r), (constants, rows), (by[0], by[2]))
    return states, _transposable_recursion(factors, jnp.append(by[1], terms))


def _transposable_recursion(factors: Array, terms: Array) -> Array:
    """`linear_recursion` from terms[0], as a bidiagonal system: jax 0.7 cannot transpose a scan."""

    def forward(_: object, terms: Array) -> Array:
        return linear_recursion(factors, terms[1:], terms[0])

    def backward(_: object, terms: Array) -> Array:
        return linear_recursion(factors[::-1], terms[-2::-1], terms[-1])[::-1]

    return lax.custom_linear_solve(
        lambda x: x - jnp.pad(factors * x[:-1], (1, 0)), terms, forward, backward
    )


class ScoreDriven(Moving):
    """The GAS(1, 1) model of Creal, Koopman and Lucas (2013), with unit scaling.

    Parameter `which` is the link of f, and f ← f̄ + b·(f − f̄) + a·∂ log c / ∂f.
    """

    ranges = {"a": Range(0, math.inf, usual=0.0), "b": Range(0, 1, "[)")}
    which: int

    @property
    def _within(self) -> Range:
        return list(self.base._ranges().values())[self.which]

    def _ranges(self) -> dict[str, Range]:
        ranges, within = super()._ranges(), self._within
        reached = within._replace(search=(max(within.box[0], within.linked[0]), within.box[1]))
        return ranges | {list(ranges)[self.which]: reached}

    @property
    def _level(self) -> Array:
        return self._within.unlink(self.base._params()[self.which], 1e-5)

    def _member(self, f: Array) -> Copula:
        params = self.base._params()
        moving = iota(len(params)) == self.which
        return self.base._with_params(jnp.where(moving, self._within.link(f), params))

    def _score(self, f: Array, u: Array) -> Array:
        return jax.jvp(lambda f: self._member(f)._logpdf(u), (f,), (jnp.ones_like(f),))[1]

    def _usual_weights(self, u: Array) -> Array:
        information = jnp.mean(jax.vmap(self._score, (None, 1))(self._level, u) ** 2)
        return super()._usual_weights(u) / jnp.append(jnp.maximum(information, 0.01), 1)

    def _states(self, u: Array) -> Array:
        def step(constants: tuple[ScoreDriven, Array], f: Array, row: Array) -> Array:
            (model, level), point, live = constants, row[:-1], row[-1] > 0
            return jnp.where(
                live, level + model.b * (f - level) + model.a * model._score(f, point), f
            )

        rows = jnp.vstack([u, real(iota(u.shape[1]) < self.rows)]).T
        return _recursion(step, (self._with(rows=None), self._level), self._level, rows)

    def _at(self, formula: str, u: Array) -> Array:
        rows = jnp.vstack([u, self._states(u)[:-1]])
        return over(
            lambda row: self._member(row[-1])._logpdf(row[:-1]), rows, self.base._cost("logpdf")
        )

    def _path(self, u: Array) -> Copula:
        return jax.vmap(self._member)(self._states(u))
