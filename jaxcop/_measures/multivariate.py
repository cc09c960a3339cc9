"""The three multivariate versions of Spearman's ρ (Schmid and Schmidt 2006)."""

import dataclasses
import functools
from typing import Unpack

import jax.numpy as jnp
from jax import Array

from .._models.base import Copula, require_copula
from .._numerics import quadrature
from .._numerics.arrays import matmul
from .._numerics.stable import interior
from .._ranks.columns import TableLike
from .._ranks.ordering import rank_on_device
from .._ranks.sample import Sample
from .._ranks.serial import Lag, Order
from .._ranks.soft import observations
from .._results.estimate import Estimate
from .._results.options import choice
from .._results.status import flags
from .._runtime.programs import program
from . import intervals
from .batches import batched
from .influence import linearize, named, summarise
from .options import Weighted, measures, prepare


def _over_pairs(z: Array) -> Array:
    """For each row, the mean of zⱼ·zₖ over the pairs of columns."""
    return (z.sum(0) ** 2 - (z * z).sum(0)) / (len(z) * (len(z) - 1))


def _plain(version: int, u: Array, w: Array) -> Array:
    """The population formula. Nothing is multiplied by 2ᵈ, which would overflow."""
    d = len(u)
    if version == 3:
        return 12 * matmul(_over_pairs(1 - u), w) - 3
    excess = matmul((1 - u if version == 1 else u).prod(0), w) - 0.5**d
    return (d + 1) * excess / (1 - (d + 1) * 0.5**d)


def _corrected(version: int, constant: Array, u: Array, w: Array) -> Array:
    """The same, over what comonotone columns with these ranks would give."""
    d = len(u)
    if version == 3:
        z = u - 0.5
        return matmul(
            _over_pairs(z / jnp.sqrt(jnp.where(constant, 1, matmul(z * z, w)))[:, None]), w
        )
    v = 1 - u if version == 1 else u
    most = jnp.where(constant, 1 / (d + 1), matmul(v**d, w)) - 0.5**d
    return (matmul(v.prod(0), w) - 0.5**d) / jnp.exp(jnp.log(most).mean())


@batched(lambda sample, *_, **__: sample.ordinal.size, static=("version", "corrected"))
def _estimate(
    sample: Sample, z: Array | None, lag: Lag, *, version: int, corrected: bool
) -> Estimate:
    u = observations(sample, z)
    linear = linearize(functools.partial(_corrected, version, sample.constant), sample, u)
    if not corrected:
        plain = linearize(functools.partial(_plain, version), sample, u * (1 + 1 / sample.total))
        linear = plain._replace(bias=plain.value - linear.value)
    rule = functools.partial(intervals.multivariate, version)
    estimate = summarise(linear, sample, rule, lag, Order.of(sample, lag))
    if version == 3 or sample.dim == 2:
        return estimate
    logs = jnp.log(1 - u if version == 1 else u).sum(0)
    products = jnp.exp(logs - logs.max())
    few = sample.sum(products) ** 2 < 2.5 * sample.dim * sample.sum(products**2)
    status = estimate.status | flags(many_columns=few & sample.valid.all())
    return dataclasses.replace(estimate, status=status)


@measures
def multivariate_rho(
    x: TableLike, *, version: int = 1, bias_corrected: bool = True, **options: Unpack[Weighted]
) -> Estimate:
    """One number for the concordance of all d columns (Schmid and Schmidt 2006).

    Args:
        x: A table (n, d).
        version: 1 rescales ∫ C du, and 2 rescales ∫ Π dC. 3 is the mean of the pairwise ρ.
        bias_corrected: If true, the estimate is 1 on comonotone data, has mean 0 under
            independence, and is the usual ρ at d = 2. If false, it is the paper's, on R/n.

    Examples:
        >>> print(f"{jc.multivariate_rho([[1, 2, 3], [2, 4, 5], [3, 8, 7]]).value:.4f}")
        1.0000
    """
    choice("version", version, (1, 2, 3))
    data, z, lag = prepare(x, None, options)
    estimate = _estimate(data.sample, z, lag, version=version, corrected=bool(bias_corrected))
    return named(estimate, f"Multivariate rho {version}", data)


@program(static="version")
def _variance(copula: Copula, w: Array, version: int) -> Array:
    u = interior(copula._at("inverse_rosenblatt", w))
    variance = linearize(functools.partial(_plain, version), rank_on_device(u), u).influence.var()
    return jnp.where(copula._valid(), variance, jnp.nan)


def rho_variance(copula: Copula, *, version: int = 1) -> Array:
    """The limit of n·Var(ρ̂) for `multivariate_rho` on samples from a copula.

    It is the variance of the influence function, integrated over 2¹⁷ Sobol points.

    Examples:
        >>> print(f"{jc.rho_variance(jc.Independence(2)):.2f}")
        1.00
    """
    choice("version", version, (1, 2, 3))
    return _variance(require_copula(copula), quadrature.sobol(2**17, copula.dim)[0], version)
