"""Short formulas that stand in for a library's, beside that library."""

import jax
import numpy as np
import pytest
from scipy import special

from jaxcop._numerics.arrays import correlated, real
from jaxcop._numerics.linalg import orthonormal_basis, singular_values
from jaxcop._numerics.stable import normal_quantile
from tests.support import close

RNG = np.random.default_rng


def test_the_normal_quantile_in_float32_is_scipys():
    p = np.r_[np.geomspace(1e-37, 0.4, 2000), np.linspace(0, 1, 2001), 1 - 2.0**-24]
    p = p.astype(np.float32)
    np.testing.assert_allclose(normal_quantile(p), special.ndtri(p.astype(float)), rtol=6e-7)
    assert np.isnan(normal_quantile(np.float32([np.nan, -0.1, 1.1]))).all()


def test_two_singular_values_are_numpys():
    matrices = np.r_[RNG(0).normal(size=(50, 2, 2)), [[[1, 2], [2, 4]]], np.zeros((1, 2, 2))]
    found = jax.vmap(singular_values)(real(matrices))
    close(found, np.linalg.svd(matrices, compute_uv=False), atol=1e-6)


@pytest.mark.parametrize(("rows", "rank"), [(500, 16), (500, 5), (5, 5), (9, 0)])
def test_a_basis_is_orthonormal_and_spans_its_columns(rows, rank):
    graded = RNG(0).normal(size=(rows, rank)) * np.geomspace(1, 1e-4, rank)
    matrix = graded @ RNG(1).normal(size=(rank, 16))
    basis = np.asarray(orthonormal_basis(real(matrix)), float)
    close(basis.T @ basis, np.diag(basis.any(0).astype(float)), atol=1e-5)
    close(basis @ (basis.T @ matrix), matrix, atol=1e-5)


def test_a_correlation_by_fft_is_the_plain_sum():
    x, window = RNG(0).normal(size=(3, 10)), RNG(1).normal(size=10)
    plain = sum(w * np.roll(x, -k, 1) for k, w in enumerate(window))
    close(correlated(real(x), real(window)), plain, atol=1e-5)
