"""Nested Archimedean copulas: a tree of columns, with a parameter at each node."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._models.base import Copula
from .._models.chain import Chain
from .._models.family import Derived, family_name
from .._models.generic import Tails, over, pair_matrix, pairs
from .._models.parameters import Numbers, Range, checked, numbers, placed
from .._numerics import samplers
from .._numerics.arrays import iota, matmul, real
from .._numerics.odds import FAR, logit
from .._numerics.stable import interior, logsumexp
from .._runtime import loops
from .._runtime.trees import is_traced
from .archimedean import Archimedean
from .nested_draws import quantile, stable_frailties, sums_by_inversion
from .nested_series import NESTINGS, Series, for_rows
from .nested_tree import Branch, Nodes, TreeLike, checked_tree, nodes_of, pruned


class Nested(Copula):
    """A copula from `nested`.

    Attributes:
        family: The Archimedean family of every node.
        tree: Nested tuples of column numbers.
        thetas: (..., nodes) the parameters, depth first from the root.
    """

    _axes = {"thetas": 1}
    _takes_rows = True
    family: type[Archimedean]
    tree: Branch
    thetas: Array

    @classmethod
    def _leaves(cls) -> tuple[str, ...]:
        return ("thetas",)

    def _label(self) -> str:
        return f"nested {self.family.__name__}"

    @property
    def max_stable(self) -> bool:
        return self.family.max_stable

    @property
    def _nodes(self) -> Nodes:
        return nodes_of(self.tree)

    @property
    def _series(self) -> Series:
        return Series(self.family, real(self.thetas), self._nodes)

    # The parameters

    def parameter_range(self, name: str) -> Range:
        return self.family._make(dim=3).parameter_range("theta")  # with no negative dependence

    def _ranges(self) -> dict[str, Range]:
        return dict.fromkeys(self._nodes.names, self.parameter_range("theta"))

    def _params(self) -> Array:
        return real(self.thetas)

    def _with_params(self, params: Array) -> Self:
        return self._with(thetas=params)

    def is_valid(self) -> Array:
        thetas = real(self.thetas)
        inside = self.parameter_range("theta").contains(thetas)
        return (inside & (thetas >= thetas[self._nodes.parent])).all()

    def to_box(self, params: Array) -> Array:
        """What each node adds to its parent's θ, on top of the least θ."""
        above = params[self._nodes.parent] - self.parameter_range("theta").low
        return params - above.at[0].set(0)

    def from_box(self, point: Array) -> Array:
        def step(thetas: Array, edge: Array) -> tuple[Array, None]:
            return thetas.at[edge[1]].set(thetas[edge[0]] + (point[edge[1]] - low)), None

        # Added node by node, so that rounding cannot leave a child below its parent.
        low, edges = self.parameter_range("theta").low, np.c_[self._nodes.parent, : len(point)][1:]
        return loops.scan(step, point, edges)[0] if len(edges) else point

    def start_values(self, tau: Array) -> Array:
        """From the mean τ of the pairs that meet at each node, raised above its parent's."""
        meets = self._nodes.meeting == np.arange(len(self._nodes.parent))[:, None]
        means = matmul(real(meets / meets.sum(1, keepdims=True)), tau[pairs(self.dim)])
        start = self._series.member(0)._start
        thetas = jax.vmap(lambda t: start(jnp.full((2, 2), t))[0])(jnp.clip(means, 0, 0.99))
        # On an edge of the range, a few rows can have scores so large that steps are tiny.
        return self.from_box(jnp.maximum(self.to_box(thetas), self._ranges()["theta"].low + 0.02))

    def _invert(self, measure: str, matrix: Array, free: tuple[int, ...]) -> Array:
        raise ValueError(
            f"A nested copula is not found from {measure}. Give its thetas, or fit it by "
            "pseudo-likelihood."
        )

    # Formulas

    def _cost(self, formula: str = "") -> int:
        return len(self._nodes.parent) * self.dim if "cdf" in formula else 2 * self.dim**2

    _by_scores = True

    @property
    def _effort(self) -> int:
        return 25 + (0 if self.max_stable else 3 * self.dim * len(set(self._nodes.owner)))

    def _each_column(self, f: Callable[[Archimedean, Array], Array], x: Array) -> Array:
        """`f(the family at its node, its value)` for each column."""
        return jax.vmap(lambda node, x: f(self._series.member(node), x))(self._nodes.owner, x)

    def _log_phis(self, u: Array) -> Array:
        return self._each_column(lambda member, u: member._log_phi(u), u)

    def _sums(self, logs: Array, used: Any = True) -> Array:
        """(nodes,) log Σ exp over each node's own columns, of those that are used."""
        own = for_rows(self._nodes.own.T & jnp.reshape(used, (-1, 1)), logs[0])
        return logsumexp(jnp.where(own, logs[:, None], -FAR))

    def cdf(self, u: Array) -> Array:
        return self._series.cdf(self._sums(self._log_phis(u)))

    def logpdf(self, u: Array) -> Array:
        series, logs = self._series, self._log_phis(u)
        slopes = self._each_column(lambda member, log_t: member._log_derivative(log_t, 1), logs)
        counts = self._nodes.own.sum(1)
        found = series.log_derivative(self._sums(logs), series.powers()[counts]) - slopes.sum(0)
        return jnp.where(self.is_valid(), found, jnp.nan)  # covariates may disorder some rows

    def _log_partial(self, logs: Array, k: Any, further: Any) -> Array:
        """The cdf of the first k + further columns, differentiated in the first k of their φ."""
        series, place = self._series, iota(self.dim) - jnp.asarray(k, jnp.int32)
        counts = jnp.sum(self._nodes.own & (place < 0), 1)
        return series.log_derivative(self._sums(logs, place < further), series.powers()[counts])

    def _conditional(self, u: Array, k: Any) -> Array:
        logs = self._log_phis(u)
        below, whole = jax.vmap(lambda more: self._log_partial(logs, k, more))(
            np.array([1, 0], np.int32)
        )
        return jnp.exp(below - whole)

    def rosenblatt(self, u: Array) -> Array:
        return jnp.append(u[0], lax.map(lambda k: self._conditional(u, k), iota(self.dim)[1:]))

    def inverse_rosenblatt(self, w: Array) -> Array:
        def step(u: Array, k: Array) -> tuple[Array, None]:
            def log_cdf(v: Array) -> Array:
                return self._log_partial(self._log_phis(u.at[k].set(v)), k, 1) - whole

            whole = self._log_partial(self._log_phis(u), k, 0)
            return u.at[k].set(quantile(log_cdf, w[k], self.dim)), None

        return loops.scan(step, w, iota(self.dim)[1:])[0]

    def _chain(self) -> Chain:
        def odds(state: Array, z: Array, k: Any) -> Array:
            p = self._conditional(interior(jax.nn.sigmoid(state.at[k].set(z))), k)
            return logit(p, 1 - p)

        return dataclasses.replace(Chain.of_transform(self._rosenblatt, self.dim), odds=odds)

    def sample(self, key: Array, n: int) -> Array:
        w = samplers.uniform(key, (n, self.dim + 2 * len(self._nodes.parent)))
        return over(self._draw, w.T, self._cost()).T

    def _draw(self, w: Array) -> Array:
        """A point from d uniforms, and two more for each node."""
        series, owner = self._series, self._nodes.owner
        logs, rest = jnp.log(-jnp.log(w[: self.dim])), w[self.dim :].reshape(2, -1)
        if self.max_stable:
            logs -= stable_frailties(series, *rest)[owner]
        else:
            logs += (sums_by_inversion(series, rest[0]) - self._sums(logs))[owner]
        return self._each_column(lambda member, log_t: member._psi(log_t), logs)

    # A pair of columns follows the plain family, with the θ of the node at which they meet.

    def marginal(self, columns: tuple[int, ...]) -> Copula:
        tree, kept = pruned(self.tree, columns)
        thetas = real(self.thetas)[np.array(kept)]
        if len(kept) == 1:
            return self.family._make(theta=thetas[0], dim=len(columns))
        return self._with(tree=tree, thetas=thetas, dim=len(columns))

    def _pair_params(self) -> Array:
        return real(self.thetas)[self._nodes.meeting, None]

    def _pairwise(self, measure: str) -> Array:
        numbers = np.arange(len(self._nodes.parent))
        values = jax.vmap(lambda node: real(getattr(self._series.member(node), measure)()))(numbers)
        return pair_matrix(values[self._nodes.meeting], self.dim)

    def kendall_tau(self) -> Array:
        return self._series.member(0)._tau()

    def spearman_rho(self) -> Array:
        return self._series.member(0)._rho()

    def tail_dependence(self) -> Tails:
        return self._series.member(0)._tails()


@dataclasses.dataclass(frozen=True, repr=False)
class NestedFamily(Derived):
    family: type[Archimedean]
    tree: Branch

    def __call__(self, thetas: Numbers) -> Nested:  # type: ignore[override]
        nodes, given = nodes_of(self.tree), numbers("thetas", thetas)
        template, names = self._template(len(nodes.owner)), nodes.names
        if given.shape[-1:] != (len(names),):
            raise ValueError(
                f"thetas must have a value for each of the tree's {len(names)} lists, depth first "
                f"from the root; got shape {given.shape}."
            )
        if not is_traced(given):
            checked(repr(self), "thetas", given, template.parameter_range("theta"))
            for *member, node in np.argwhere(given < given[..., nodes.parent]):
                values, parent = given[tuple(member)], nodes.parent[node]
                raise ValueError(
                    f"thetas are out of order: {names[node]} = {values[node]:g} is below its "
                    f"parent's {names[parent]} = {values[parent]:g}. They go depth first from the "
                    "root, and a child must be at least as strong as its parent."
                )
        return template._with(thetas=placed(given))

    def _template(self, dim: int, **structure: Any) -> Nested:
        nodes = nodes_of(self.tree)
        if structure:
            raise ValueError(f"{self!r} takes no {', '.join(structure)}.")
        if dim != len(nodes.owner):
            raise ValueError(
                f"tree has {len(nodes.owner)} columns, and the data have {dim}. It must have each "
                "of the data's columns once."
            )
        # At independence, the other nodes leave room for any θ that is held.
        bare = Nested._make(family=self.family, tree=self.tree, dim=dim)
        return bare._with(
            thetas=np.full(len(nodes.parent), bare.parameter_range("theta").low, float)
        )

    def __repr__(self) -> str:
        return f"nested {self.family.__name__}"


@overload
def nested(family: type[Archimedean], tree: TreeLike, thetas: None = None) -> NestedFamily: ...
@overload
def nested(family: type[Archimedean], tree: TreeLike, thetas: Numbers) -> Nested: ...
def nested(
    family: type[Archimedean], tree: TreeLike, thetas: Numbers | None = None
) -> NestedFamily | Nested:
    """A hierarchy: groups of columns that depend more on each other than on the rest.

    Each list in `tree` joins its parts by the family with a θ of its own, so [[0, 1], 2] is
    C(C(u₀, u₁; θ₁), u₂; θ₀). That is a copula if no child's θ is below its parent's (McNeil 2008),
    and a fit keeps to this. Two columns follow the plain family, with the θ where they meet.

    Args:
        family: `Clayton`, `Gumbel`, `Frank` or `Joe`.
        tree: Nested lists with each column's number once. `learn_tree` finds one.
        thetas: One for each list, depth first from the root.

    Returns:
        A family; or with `thetas`, a copula. A fit names the root's parameter `theta`, and each
        of the others by its columns, as in `theta[0,1]`.

    Examples:
        >>> copula = jc.nested(jc.Gumbel, [[0, 1], 2], [1.25, 2.0])
        >>> print(*(f"{tau:.2f}" for tau in copula.kendall_tau()[0]))
        1.00 0.50 0.20
    """
    if not isinstance(family, type) or family not in NESTINGS:
        got = "one copula" if isinstance(family, Copula) else family_name(family)
        raise TypeError(
            f"family must be the class Clayton, Gumbel, Frank or Joe; got {got}. "
            "For the other tail, rotate the nested family by 180 degrees."
        )
    made = NestedFamily(family, checked_tree(tree))
    return made if thetas is None else made(thetas)
