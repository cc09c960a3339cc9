"""Adaptive quadrature of a positive function on (0, 1), with relative accuracy.

The function takes the log odds t of its argument, and returns a logarithm. So its mass may lie
anywhere from t = −reach to reach, and be of any size. A fixed number of times, the panel with the
largest error is halved, which finds peaks, kinks and jumps, and can be differentiated.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from .._runtime import loops
from .._runtime.budget import double
from .arrays import Real, cumulative, iota, matmul, real, tabulated
from .odds import FAR, log_p
from .quadrature import chebyshev_fit
from .stable import Function, logsumexp

_FIRST = 4  # panels to start from
_CELLS = 64  # in each panel, for a quantile


class _Panels(NamedTuple):
    """Pieces of the axis s, with t = 2·sinh s."""

    left: Array
    width: Array
    logs: Array  # (panels, nodes) of the integrand over s, times the width
    log_error: Array


def _sizes() -> tuple[int, int]:
    """The nodes in a panel, and the number of halvings."""
    return (17, 28) if double() else (9, 20)


def evaluations() -> int:
    return 2 * _sizes()[0] * _sizes()[1]


@tabulated
def _shares(nodes: int, cells: int) -> np.ndarray:
    """Weights (nodes, cells) for the integrals over equal parts of a panel (Clenshaw–Curtis)."""
    primitives = chebyshev.chebint(chebyshev_fit(nodes)[1], scl=0.5)
    return np.diff(chebyshev.chebval(np.linspace(-1, 1, cells + 1), primitives))


def _panels(log_f: Function, reach: Real) -> _Panels:
    size, halvings = _sizes()
    nodes, fit = chebyshev_fit(size)
    slots, half = iota(_FIRST + halvings), jnp.arcsinh(lax.stop_gradient(real(reach)) / 2)

    def halve(panels: _Panels, free: Array) -> tuple[_Panels, None]:
        worst = jnp.argmax(panels.log_error).astype(jnp.int32)
        width = jnp.full(2, panels.width[worst] / 2)
        left = panels.left[worst] + width * real([0, 1])
        s = (left[:, None] + width[0] * real(nodes)[None]).ravel()
        t = 2 * jnp.sinh(s)
        logs = jax.vmap(log_f)(t) + log_p(t) + log_p(-t) + jnp.log(2 * jnp.cosh(s) * width[0])
        logs = jnp.maximum(logs, -FAR).reshape(2, size)
        seen = lax.stop_gradient(logs)
        last = matmul(jnp.exp(seen - seen.max(1, keepdims=True)), real(fit[-2:].T))
        halves = _Panels(left, width, logs, seen.max(1) + jnp.log(abs(last).sum(1)))

        def put(old: Array, new: Array) -> Array:
            slot = slots.reshape(-1, *[1] * (old.ndim - 1))
            return jnp.where(slot == worst, new[:1], jnp.where(slot == free, new[1:], old))

        return jax.tree.map(put, panels, halves), None

    width = jnp.full(len(slots), 2 * half / _FIRST)
    nothing, unseen = jnp.full((len(slots), size), -FAR), jnp.where(slots < _FIRST, 1, -1)
    start = _Panels(real(slots) * width - half, width, nothing, real(unseen) * jnp.inf)
    return loops.scan(halve, start, slots[_FIRST:])[0]


def log_integral(log_f: Function, reach: Real) -> Array:
    logs = _panels(log_f, reach).logs
    return logsumexp((logs + real(np.log(_shares(logs.shape[1], 1).T))).ravel())


def quantile(log_f: Function, reach: Real, p: Array) -> tuple[Array, Array]:
    """The t below which lies the share p of the integral, and the log of the integral."""
    panels = _panels(log_f, reach)
    order, top = jnp.argsort(panels.left), lax.stop_gradient(panels.logs.max())
    left, width, logs, _ = jax.tree.map(lambda x: x[order], panels)
    cells = matmul(jnp.exp(logs - top), real(_shares(logs.shape[1], _CELLS)))
    below = cumulative(jnp.maximum(cells, 0).ravel())
    s = left[:, None] + width[:, None] * real(np.arange(_CELLS) / _CELLS)[None]
    found = jnp.interp(p * below[-1], below, jnp.append(s, left[-1] + width[-1]))
    return 2 * jnp.sinh(found), top + jnp.log(below[-1])
