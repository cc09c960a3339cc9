"""Finite mixtures of copulas."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._models import generic
from .._models.base import Copula
from .._models.chain import Chain, Index, State
from .._models.family import Derived, family_name, is_family, require_family
from .._models.generic import Tails
from .._models.parameters import Numbers, Range, numbers, placed
from .._numerics.arrays import real, tiny, total
from .._numerics.odds import log_p
from .._numerics.roots import unit_root
from .._numerics.stable import Function, floored_log, interior, log_weighted_sum
from .._runtime import loops
from .._runtime.programs import own_settings
from .._runtime.trees import is_traced

_SHARE = Range(0, 1, weight=True)


def _share_names(count: int) -> list[str]:
    """A solver needs a box, so each component takes a share of what those before it leave."""
    return ["weight_0", *(f"share_{j}" for j in range(1, count - 1))]


def _to_shares(weights: Any) -> Any:
    left = weights[..., ::-1].cumsum(-1)[..., :0:-1]
    return weights[..., :-1] / (left + (left == 0).astype(left.dtype))


def _numbered(parts: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    return {f"{name}_{j}": value for j, part in enumerate(parts) for name, value in part.items()}


def _part(named: Mapping[str, Any], j: int) -> dict[str, Any]:
    """The entries of component j, under its own names for them."""
    own = {name.removesuffix(f"_{j}"): v for name, v in named.items() if name.endswith(f"_{j}")}
    return {name: value for name, value in own.items() if name not in ("weight", "share")}


class Mixture(Copula):
    _axes = {"weights": 1}
    components: tuple[Copula, ...]
    weights: Array

    @classmethod
    def _leaves(cls) -> tuple[str, ...]:
        return ("components", "weights")

    @property
    def singular(self) -> bool:
        return any(c.singular for c in self.components)

    @property
    def _own_sampler(self) -> bool:
        return any(c._own_sampler for c in self.components)

    def _label(self) -> str:
        return f"mixture({', '.join(c._label() for c in self.components)})"

    # The parameters: the shares, then those of each component.

    def _ranges(self) -> dict[str, Range]:
        shares = dict.fromkeys(_share_names(len(self.components)), _SHARE)
        return shares | _numbered(c._ranges() for c in self.components)

    def _params(self) -> Array:
        return generic.side_by_side(
            _to_shares(self.weights), *(c._params() for c in self.components)
        )

    def _split(self, params: Array) -> list[Array]:
        sizes = [len(self.components) - 1, *(len(c._ranges()) for c in self.components)]
        return jnp.split(params, np.cumsum(sizes)[:-1])

    def _by_component(self, hook: str, params: Array) -> Array:
        shares, *parts = self._split(params)
        moved = (getattr(c, hook)(part) for c, part in zip(self.components, parts, strict=True))
        return jnp.concatenate([shares, *moved])

    def to_box(self, params: Array) -> Array:
        return self._by_component("to_box", params)

    def from_box(self, point: Array) -> Array:
        return self._by_component("from_box", point)

    @property
    def _solves_in_box(self) -> bool:
        return any(c._solves_in_box for c in self.components)

    def _with_params(self, params: Array) -> Self:
        shares, *parts = self._split(params)
        weights = [real(1.0)]
        for share in shares:
            weights[-1:] = weights[-1] * share, weights[-1] * (1 - share)
        components = (
            c._with_params(part) if len(part) else c
            for c, part in zip(self.components, parts, strict=True)
        )
        return self._with(components=tuple(components), weights=jnp.stack(weights))

    def _holding(self, values: Mapping[str, Numbers]) -> dict[str, Numbers]:
        parts = [_part(values, j) for j in range(len(self.components))]
        rest = {name: value for name, value in values.items() if name not in _numbered(parts)}
        return super()._holding(rest) | _numbered(
            c._holding(part) for c, part in zip(self.components, parts, strict=True)
        )

    def is_valid(self) -> Array:
        return functools.reduce(
            jnp.logical_and, (c._valid() for c in self.components), _on_simplex(self.weights)
        )

    def _cost(self, formula: str = "") -> int:
        return sum(c._cost(formula) for c in self.components)

    # Formulas

    def _mean(self, f: Callable[[Copula], Array]) -> Array:
        return sum(w * f(c) for w, c in zip(self.weights, self.components, strict=True))  # type: ignore[return-value]

    def cdf(self, u: Array) -> Array:
        return self._mean(lambda c: c._cdf(u))

    def _rough_cdf(self, u: Array) -> Array:
        return self._mean(lambda c: c._rough_cdf(u))

    def logpdf(self, u: Array) -> Array:
        if self.singular:
            return super().logpdf(u)
        return log_weighted_sum(list(self.weights), [c._logpdf(u) for c in self.components])

    def _sweep(self, x: Array, inverse: bool) -> Array:
        """Each coordinate's law is a mixture too, weighted by the density of those before it."""
        if self.singular and self.dim > 2:
            raise ValueError(
                f"{self._label()} has a singular part, so its conditional laws serve two columns."
            )

        def step(state: tuple[Array, Array], k: Index) -> tuple[tuple[Array, Array], Array]:
            u, weights = state

            def each(v: Array) -> Array:
                return jnp.stack([c._rosenblatt(u.at[k].set(v))[k] for c in self.components])

            if inverse:
                u = u.at[k].set(
                    interior(unit_root(lambda v: total(weights * each(v)) - x[k], x[k]))
                )
            found = u[k] if inverse else total(weights * each(u[k]))
            if self.dim > 2:
                weights *= jnp.maximum(jax.jacfwd(each)(u[k]), tiny() ** 0.5)
            return (u, weights / total(weights)), found

        if self.dim == 2:
            return jnp.stack([x[0], step((x, self.weights), 1)[1]])
        return jnp.append(x[0], loops.scan(step, (x, self.weights), jnp.arange(1, self.dim))[1])

    def rosenblatt(self, u: Array) -> Array:
        return self._sweep(u, inverse=False)

    def inverse_rosenblatt(self, w: Array) -> Array:
        return self._sweep(w, inverse=True)

    def sample(self, key: Array, n: int) -> Array:
        if self.dim == 2 and not (self.singular or self._own_sampler):
            return super().sample(key, n)
        return _draw_components(self, key, n).T

    def _survivals(self, u: Array, rest: Array) -> Array:
        return self._mean(lambda c: c._survivals(u, rest))

    @property
    def _resolves_corners(self) -> bool:
        return all(c._resolves_corners for c in self.components)

    def _least_accurate(self, sides: Array, upper: bool) -> ArrayLike | None:
        floors = [x for c in self.components if (x := c._least_accurate(sides, upper)) is not None]
        return functools.reduce(jnp.maximum, floors) if floors else None

    def _corner(self, z: Array, upper: tuple[bool, ...]) -> Array:
        return self._mean(lambda c: c._corner(z, upper))

    def _chain(self) -> Chain:
        """The state is each component's, with the log density that it gives the past."""
        if self.singular and self.dim > 2:
            return super()._chain()
        chains = [c._chain() for c in self.components]

        def each(states: list[State], z: Array, k: Index) -> Array:
            return jnp.stack([c.odds(s, z, k) for c, s in zip(chains, states, strict=True)])

        def odds(state: tuple[list[State], Array], z: Array, k: Index) -> Array:
            own = each(state[0], z, k)
            below, above = (
                log_weighted_sum(list(self.weights), list(state[1] + log_p(side)))
                for side in (own, -own)
            )
            return below - above

        def advance(state: tuple[list[State], Array], z: Array, k: Index) -> Any:
            own, slope = jax.jvp(lambda z: each(state[0], z, k), (z,), (jnp.ones_like(z),))
            states = [c.advance(s, z, k) for c, s in zip(chains, state[0], strict=True)]
            return states, state[1] + log_p(own) + log_p(-own) + floored_log(slope)

        return Chain(
            odds, lambda z: ([c.start(z) for c in chains], jnp.zeros(len(chains))), advance
        )

    def _tail_function(self, x: Array, y: Array) -> Array:
        return self._mean(lambda c: c._tail_function(x, y))

    def marginal(self, columns: tuple[int, ...]) -> Copula:
        margins = tuple(c._margin(columns) for c in self.components)
        return self._with(components=margins, dim=len(columns))

    def kendall_tau(self) -> Array:
        """Σ wᵢwⱼ·(4·∫ Cᵢ dCⱼ − 1), with the smoother of each two as the integrand."""
        taus, w = jnp.stack([c._tau() for c in self.components]), self.weights
        tau = total(w * w * taus)
        for (i, a), (j, b) in itertools.combinations(enumerate(self.components), 2):
            ways = generic.excess(a._cdf, jnp.prod, b), generic.excess(b._cdf, jnp.prod, a)
            tau += 8 * w[i] * w[j] * jnp.where(abs(taus[i]) < abs(taus[j]), *ways)
        return tau

    def spearman_rho(self) -> Array:
        return self._mean(lambda c: c._rho())

    def tail_dependence(self) -> Tails:
        return self._mean(lambda c: c._tails())

    # For the solver

    def start_values(self, tau: Array) -> Array:
        """All components alike; then each in turn a minority, far stronger or far weaker."""
        count = len(self.components)
        odd = np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])
        # Shifts of τ on Fisher's scale. No two are equal, or like components would never part.
        shifts = odd - 0.3 * odd.sum(1, keepdims=True) + np.linspace(-0.05, 0.05, count)
        weights = 1 - 0.6 * abs(odd)

        def starts(c: Copula, shifts: np.ndarray) -> Array:
            taus = jnp.tanh(jnp.arctanh(0.99 * tau) + real(shifts)[:, None, None])
            return jax.vmap(c._start)(taus)

        parts = [
            starts(c, s) for c, s in zip(self.components, shifts.T, strict=True) if c._ranges()
        ]
        return jnp.hstack([real(_to_shares(weights)), *parts])

    def _canonical(self) -> Self:
        """Components of one family, in rising order of their first parameter."""
        items = [(c._canonical(), w) for c, w in zip(self.components, self.weights, strict=True)]
        for i, j in itertools.combinations(range(len(items)), 2):
            (a, _), (b, _) = pair = items[i], items[j]
            if a._ranges() and len({jax.tree.structure(a), jax.tree.structure(b)}) == 1:
                swap = functools.partial(jnp.where, a._params()[0] > b._params()[0])
                items[i], items[j] = jax.tree.map(swap, pair[::-1], pair)
        components, weights = zip(*items, strict=True)
        return self._with(components=components, weights=jnp.stack(weights))

    def _idle(self) -> Array:
        left = self.weights[::-1].cumsum()[:0:-1]
        parts = [c._idle() | (w == 0) for c, w in zip(self.components, self.weights, strict=True)]
        return jnp.concatenate([left == 0, *parts])


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _draw_components(copula: Mixture, key: Array, n: int) -> Array:
    """Points (d, n), each from a component chosen at random: far cheaper than inversion."""
    choice, *keys = jax.random.split(key, len(copula.components) + 1)
    chosen = jax.random.choice(choice, len(keys), (n,), p=copula.weights)
    draws = [c._sample(k, n) for c, k in zip(copula.components, keys, strict=True)]
    return jnp.select([chosen == j for j in range(len(keys))], draws)


@_draw_components.defjvp
def _draw_components_jvp(n: int, at: tuple[Any, ...], by: tuple[Any, ...]) -> tuple[Array, Array]:
    # A choice has no slope in the weights, so the points move as inversion would move them.
    copula, u = at[0], _draw_components(*at, n)
    if copula.singular:
        raise ValueError("Samples of a mixture with a singular part have no gradient.")
    w = interior(copula._at("rosenblatt", interior(u)))
    return u, jax.jvp(lambda c: c._at("inverse_rosenblatt", w), (copula,), by[:1])[1]


@dataclasses.dataclass(frozen=True, repr=False)
class MixtureFamily(Derived):
    models: tuple[Any, ...]
    weights: tuple[float, ...] | None

    @own_settings()
    def __call__(self, *values: Numbers, dim: int = 2, **named: Numbers) -> Copula:
        template, held = self._template(dim), self._held()
        free = [name for name in template._ranges() if name not in held]
        given = template._holding(held | dict(zip(free, values, strict=False)) | named)
        if len(values) > len(free) or len(given) < len(template._ranges()):
            raise TypeError(f"{self!r} takes the parameters {', '.join(free)}.")
        params = jnp.broadcast_arrays(*(real(given[name]) for name in template._ranges()))
        make = template._with_params
        for _ in params[0].shape:
            make = jax.vmap(make)
        return make(jnp.stack(params, -1))

    def _template(self, dim: int, **structure: Function) -> Copula:
        components = [
            model._template(dim, **_part(structure, j)) if is_family(model) else model._single()
            for j, model in enumerate(self.models)
        ]
        return _mix(components, np.full(len(components), 1 / len(components)))

    def _held(self) -> dict[str, Numbers]:
        held = _numbered(
            model._held()
            if is_family(model)
            else dict(zip(model._ranges(), model._params(), strict=True))
            for model in self.models
        )
        if self.weights is None:
            return held
        shares = _to_shares(np.array(self.weights))
        return held | dict(zip(_share_names(len(self.models)), shares, strict=True))

    def __repr__(self) -> str:
        names = (
            family_name(model) if is_family(model) else model._label() for model in self.models
        )
        return f"mixture({', '.join(names)})"


def _on_simplex(weights: Any) -> Any:
    return (weights >= 0).all() & (abs(weights.sum(-1) - 1) < 1e-5).all()


def _mix(components: Sequence[Copula], weights: Any) -> Mixture:
    dims = [c.dim for c in components]
    if len(set(dims)) > 1:
        raise ValueError(f"The components of a mixture must have one dimension; they have {dims}.")
    return Mixture._make(components=tuple(components), weights=weights, dim=dims[0])


def mixture(models: Sequence[Any], weights: Any = None) -> Any:
    """The mixture Σ wⱼ·Cⱼ: a copula if all the models are copulas, and otherwise a family.

    A family's parameters are `weight_0`, then those of each component with its number, as in
    `theta_0` and `theta_1`. With more components, `share_j` is component j's share of the weight
    that those before it leave. A fit tries several starts, and puts components of one family in
    rising order of their first parameter. A copula has `components` and `weights`.

    Args:
        models: Two or more families or copulas. A copula among families is held as it is.
        weights: One for each model, with the sum 1. Copulas have equal weights by default.
            A family holds them if they are given, and otherwise estimates them.

    Examples:
        >>> both = jc.mixture([jc.Clayton(1.0), jc.Gumbel(2.0)], [0.25, 0.75])
        >>> print(f"{both.tail_dependence().lower:.3f}")
        0.125
    """
    if not isinstance(models, list | tuple) or len(models) < 2:
        raise TypeError("models must be a list of two or more, such as [Clayton, Gumbel].")
    families = [model for model in models if not isinstance(model, Copula)]
    for family in families:
        require_family(family, "Each of models that is not a copula")
    if weights is None and families:
        return MixtureFamily(tuple(models), None)
    given = numbers("weights", [1 / len(models)] * len(models) if weights is None else weights)
    shape = given.shape if families else given.shape[-1:]  # copulas may be a batch
    if shape != (len(models),) or not (is_traced(given) or _on_simplex(given)):
        raise ValueError(
            f"weights must be {len(models)} numbers, none negative, with the sum 1; got {weights}."
        )
    if not families:
        return _mix(models, placed(given))
    if is_traced(given):
        raise TypeError("A family's weights must be concrete. Use fixed={'weight_0': w} instead.")
    return MixtureFamily(tuple(models), tuple(np.asarray(weights, float).tolist()))
