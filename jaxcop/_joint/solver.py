"""The maximum of a log-likelihood that brings its own first two derivatives."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._models.observed import Values
from .._numerics import newton
from .._numerics.arrays import matmul, real
from .._runtime.programs import tracing
from .._runtime.trees import is_traced

_MAX_STEPS = 100

# (point (p,), given) → the mean log-likelihood there, its gradient and its Hessian.
Expansion = Callable[[Values, Any], tuple[Values, Values, Values]]


def ascent(slope: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """Newton's step, turned uphill where the curvature has the wrong sign."""
    scale = np.maximum(abs(np.diag(curvature)), 1e-12) ** -0.5
    values, vectors = np.linalg.eigh(curvature * scale * scale[:, None])
    return scale * (vectors @ ((slope * scale) @ vectors / np.maximum(abs(values), 1e-8)))


def _on_host(
    expand: Expansion, given: Any, start: Values, low: Values, high: Values, eps: float
) -> tuple[np.ndarray, bool]:
    """As `newton.minimize` does it, but in Python, since JAX cannot call SciPy."""
    best, step, height = np.clip(start, low, high), np.zeros(len(start)), -np.inf
    for _ in range(_MAX_STEPS):
        trial = np.clip(best + step, low, high)
        with np.errstate(all="ignore"):
            value, slope, curvature = expand(trial, given)
        usable = np.isfinite([value, *slope, *curvature.ravel()]).all()
        if not (usable and value >= height - 256 * eps * (1 + abs(value))):
            if not (abs(step := step / 2) > 1e-12).any():
                break
            continue
        moving = ~((trial <= low) & (slope < 0) | (trial >= high) & (slope > 0))
        best, step, height = trial, np.zeros(len(trial)), value
        if moving.any():
            step[moving] = ascent(slope[moving], curvature[moving][:, moving])
        if step @ slope <= max(eps**1.25, 1e-13):
            return np.clip(best + step, low, high), True
        step /= max(np.max(abs(step) / (4 + 4 * abs(best))), 1)
    return best, False


def maximise(
    expand: Expansion, given: Any, start: Values, low: Values, high: Values, eps: float
) -> tuple[Values, Values]:
    """The maximum in a box, and whether it was reached. `eps` is the likelihood's precision."""
    if not len(start):
        return start, np.True_
    if not (tracing() or is_traced(given, start)):
        best, converged = _on_host(expand, given, start, low, high, eps)
        return best, np.bool_(converged)

    def parabola(point: Array, given: Any) -> Array:
        value, slope, curvature = expand(fixed := lax.stop_gradient(point), given)
        gap = point - fixed
        return -value - jnp.sum(gap * (slope + matmul(curvature, gap) / 2))

    found = newton.minimize(parabola, given, real(start), real(start), real(low), real(high))
    return found.x, found.converged
