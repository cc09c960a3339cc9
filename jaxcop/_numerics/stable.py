"""Elementary functions whose values and derivatives survive 0/0 and the far tails.

Each switches between two formulas that are both right near the switch. The branch
that is not taken gets a harmless argument, or its NaN would reach the gradient.
"""

import functools
import inspect
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import log_ndtr, ndtri

from .._runtime import loops
from .._runtime.budget import double, fence
from .arrays import Real, eps, tiny, total

T = TypeVar("T")
Function = Callable[[Array], Array]


def _bernoulli(count: int) -> list[float]:
    """B₂ₖ / (2k)! for k = 1, 2, …: the series of (x/2)·coth(x/2) − 1 in x²."""
    terms = [1 / 12]
    for k in range(2, count + 1):
        terms.append(-sum(a * b for a, b in zip(terms, terms[::-1], strict=True)) / (2 * k + 1))
    return terms


BERNOULLI = _bernoulli(16)


def horner(coefficients: Sequence[Real], x: Array) -> Array:
    """Σₖ coefficients[k]·xᵏ."""
    *lower, leading = coefficients
    return functools.reduce(lambda value, c: value * x + c, lower[::-1], cast(Array, leading))


def chebyshev_sum(coefficients: Array, x: Array) -> Array:
    """Σₖ coefficients[k]·Tₖ(x), by Clenshaw's recurrence. It is traced as one step."""

    def step(last: tuple[Array, Array], c: Array) -> tuple[tuple[Array, Array], None]:
        return (c + twice * last[0] - last[1], last[0]), None

    twice, zero = 2 * x, jnp.zeros_like(x)
    (ahead, behind), _ = loops.scan(step, (zero, zero), coefficients, reverse=True, unroll=True)
    return ahead - x * behind


def piecewise(first: Array, x: Array, f: Function, g: Function, safe: tuple[float, float]) -> Array:
    """f(x) where `first`, else g(x); `safe` has a harmless argument for each."""
    return jnp.where(first, f(jnp.where(first, x, safe[0])), g(jnp.where(first, safe[1], x)))


def once(f: Callable[[], T]) -> T:
    """`fence`, on accelerators too, where each copy of a long formula is slow to compile."""
    return lax.optimization_barrier(fence(f))


def primitive(f: Callable[[Array], Iterator[Array]]) -> Function:
    """An elementwise function that XLA evaluates once, together with its derivatives.

    `f` yields the value and two derivatives, which autodiff would make several times longer.
    """

    def derivatives(order: int, x: Array) -> list[Array]:
        if order <= 2:
            return list(itertools.islice(f(x), order + 1))
        lower, slopes = jax.jvp(lambda x: derivatives(order - 1, x), (x,), (jnp.ones_like(x),))
        return [*lower, slopes[-1]]

    @functools.cache
    def jet(order: int) -> Callable[[Array], list[Array]]:
        def rule(at: tuple[Array], by: tuple[Array]) -> tuple[list[Array], list[Array]]:
            values = jet(order + 1)(*at)
            return values[:-1], [slope * by[0] for slope in values[1:]]

        fenced = jax.custom_jvp(jax.jit(lambda x: once(lambda: derivatives(order, x))))
        fenced.defjvp(rule)
        return fenced

    return functools.wraps(f)(lambda x: jet(0)(x)[0])


def derivatives(f: Function, x: Array) -> list[Array]:
    """The value and the two derivatives that a `primitive` yields."""
    return list(inspect.unwrap(f)(x))


@primitive
def log_exprel(x: Array) -> Iterator[Array]:
    """log((eˣ − 1) / x), for x of any size."""
    terms, near = list(enumerate(BERNOULLI[: 8 if double() else 4])), abs(x) < 0.5
    s, a = jnp.where(near, x, 0), jnp.where(near, 1, abs(x))
    square, decay = s * s, jnp.exp(-a)
    series = s / 2 + square * horner([b / (2 * k + 2) for k, b in terms], square)
    yield jnp.where(near, series, jnp.maximum(x, 0) + jnp.log((1 - decay) / a))
    odds, inverse = decay / (1 - decay), 1 / a
    slope = jnp.where(x > 0, 1 + odds - inverse, inverse - odds)
    yield jnp.where(near, 0.5 + s * horner([b for _, b in terms], square), slope)
    series = horner([b * (2 * k + 1) for k, b in terms], square)
    yield jnp.where(near, series, inverse * inverse - odds * (1 + odds))


@primitive
def log1prel(x: Array) -> Iterator[Array]:
    """log(1 + x) / x."""
    near = abs(x) < 0.2
    y, far = jnp.where(near, x / (2 + x), 0), jnp.where(near, 1, x)
    rest = horner([1 / (2 * k + 3) for k in range(8 if double() else 4)], y * y)  # of artanh y
    down, value = 1 - y, jnp.log(1 + far) / far
    yield jnp.where(near, down + down * y * y * rest, value)
    up, inverse = 1 / (1 + y), 1 / (1 + far)
    slope = (inverse - value) / far
    yield jnp.where(near, down * down * (up + y * rest) / -2, slope)
    yield jnp.where(near, down**3 * (up * up + rest) / 2, (inverse * inverse + 2 * slope) / -far)


@jax.jit
def log1mexp(x: Array) -> Array:
    """log(1 − e⁻ˣ), for x > 0."""
    near, far = lambda x: jnp.log(-jnp.expm1(-x)), lambda x: jnp.log1p(-jnp.exp(-x))
    return piecewise(x < 0.7, x, near, far, (0.5, 1.0))


@jax.jit
def log_cexpexp(s: Array) -> Array:
    """log(1 − exp(−eˢ)), also where eˢ underflows."""
    low, high = lambda s: s + log_exprel(-jnp.exp(s)), lambda s: log1mexp(jnp.exp(s.clip(max=10)))
    return piecewise(s < -1, s, low, high, (-2.0, 0.0))


@jax.jit
def log_neg_log(log_p: Array, log_q: Array) -> Array:
    """log(−log p), from log p and log q = log(1 − p), each used where it is exact."""
    near_one = log_q < -1
    small = jnp.where(near_one, log_q, -2.0)
    from_q = small + jnp.log(log1prel(-jnp.exp(small)))
    return jnp.where(near_one, from_q, jnp.log(-jnp.where(near_one, -1.0, log_p)))


def _with_slope(f: Function, slope: Callable[[Array, Array], Array]) -> Function:
    """`f`, evaluated once, with the derivative `slope(x, f(x))`, far shorter than autodiff's."""
    fenced = jax.custom_jvp(jax.jit(lambda x: once(lambda: f(x))))
    fenced.defjvps(lambda by, value, x: slope(x, value) * by)
    return fenced


# Wichura's (1988) PPND7: numerators, then denominators, for the centre, the tails and beyond.
_SINGLE_QUANTILE = (
    (3.3871327179, 1.4234372777, 6.6579051150),
    (50.434271938, 2.7568153900, 3.0812263860),
    (159.29113202, 1.3067284816, 0.42868294337),
    (59.109374720, 0.17023821103, 0.017337203997),
    (17.895169469, 0.73700164250, 0.24197894225),
    (78.757757664, 0.12021132975, 0.012258202635),
    (67.187563600, 0.0, 0.0),
)


def _normal_quantile(p: Array) -> Array:
    """In float32 it takes one logarithm and one ratio, where `ndtri` takes two and three."""
    if p.dtype != jnp.float32:
        return ndtri(p)
    q, r = p - 0.5, jnp.sqrt(-jnp.log(jnp.minimum(p, 1 - p)))
    central, near = abs(q) <= 0.425, r <= 5

    def either(*values: Real) -> Array:
        a, b, c = (jnp.full_like(p, value) for value in values)
        return lax.select(central, a, lax.select(near, b, c))

    x = either(0.180625 - q * q, r - 1.6, r - 5)
    terms = [either(*row) for row in _SINGLE_QUANTILE]
    ratio = horner(terms[:4], x) / (1 + x * horner(terms[4:], x))
    return jnp.where(central, q, jnp.sign(q)) * jnp.where(r == jnp.inf, r, ratio)


_LOG_ROOT = math.log(2 * math.pi) / 2
normal_quantile = _with_slope(_normal_quantile, lambda p, z: jnp.exp(z * z / 2 + _LOG_ROOT))
log_normal_cdf = _with_slope(log_ndtr, lambda z, log: jnp.exp(-z * z / 2 - _LOG_ROOT - log))


def normal_cdf(z: Array) -> Array:
    """Φ(z), half as long to compile as `ndtr`."""
    return lax.erfc(z * -math.sqrt(0.5)) / 2


def ordered(a: Array, b: Array) -> tuple[Array, Array]:
    """(larger, smaller). Unlike `max` and `min`, this keeps second derivatives at a = b."""
    return jnp.where(a > b, a, b), jnp.where(a > b, b, a)


@jax.jit
def logaddexp(a: Array, b: Array) -> Array:
    """log(eᵃ + eᵇ), for a finite larger argument."""
    high, low = ordered(a, b)
    return high + jnp.log1p(jnp.exp(low - high))


def softplus(x: Array) -> Array:
    """log(1 + eˣ)."""
    return logaddexp(x, jnp.zeros_like(x))


def log_softplus(x: Array) -> Array:
    """log log(1 + eˣ), also where eˣ underflows."""
    far = x < math.log(eps()) - 2
    return jnp.where(far, x, jnp.log(softplus(jnp.where(far, 0, x))))


def logsumexp(x: Array) -> Array:
    """log Σ eˣ over the first axis."""
    if len(x) == 2:
        return logaddexp(x[0], x[1])
    top = lax.stop_gradient(x.max(0))
    return top + jnp.log(total(jnp.exp(x - top)))


def log_polynomial(log_weights: Array, factors: Array, log_x: Array) -> Array:
    """log Σⱼ wⱼ·fⱼ·xʲ. A factor fⱼ may vanish; its derivative still counts."""
    terms = log_weights + jnp.arange(len(factors), dtype=float) * log_x
    top = lax.stop_gradient(jnp.max(terms + jnp.log(abs(factors))))
    return top + jnp.log(jnp.sum(factors * jnp.exp(jnp.minimum(terms - top, -math.log(tiny())))))


def log_weighted_sum(weights: Sequence[Array], logs: Sequence[Array]) -> Array:
    """log Σ wⱼ·exp(lⱼ) for a few terms. A weight may vanish; its derivative still counts."""
    terms = list(zip(weights, logs, strict=True))
    sizes = [jnp.log(w) + log for w, log in lax.stop_gradient(terms)]
    top = jnp.maximum(functools.reduce(jnp.maximum, sizes), -1 / tiny())
    most = -0.4 * math.log(tiny())  # keeps second derivatives finite
    return top + jnp.log(sum(w * jnp.exp(jnp.minimum(log - top, most)) for w, log in terms))


def floored_log(x: Array) -> Array:
    """The log of a positive quantity that rounding may have taken to zero or below."""
    floor = tiny() ** 0.5
    return jnp.log(jnp.where(x < floor, floor, x))


def deviation(variance: Array) -> Array:
    """The square root, with a finite derivative at 0."""
    return jnp.where(variance == 0, 0, jnp.sqrt(jnp.where(variance == 0, 1, variance)))


def clip(x: Array, low: Real, high: Real) -> Array:
    """Mend rounding errors in the value, and leave the derivatives as they are."""
    frozen = lax.stop_gradient(x)
    return lax.stop_gradient(jnp.clip(frozen, low, high)) + (x - frozen)


def interior(u: Array) -> Array:
    """The nearest number strictly inside (0, 1)."""
    return clip(u, 4 * tiny(), 1 - eps() / 2)
