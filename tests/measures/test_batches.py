"""Many small tables at once, against one at a time."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxcop as jc
from tests.support import close, table, tuned


@pytest.mark.parametrize("tied", [False, True])
def test_a_matrix_of_tau_has_the_numbers_of_its_pairs(tied):
    x = table(45, 4, tied)
    for found in (jc.kendall_tau(x), jax.jit(jc.kendall_tau)(x)):
        close(found.value[1, 3], stats.kendalltau(x[:, 1], x[:, 3]).statistic, rtol=1e-6)
        close(found.standard_error[1, 3], jc.kendall_tau(*x.T[[1, 3]]).standard_error, rtol=1e-5)


@pytest.mark.parametrize("n", [17, 512, 513])
def test_traced_ranks_are_scipys_by_counting_and_by_sorting(n):
    x = np.c_[table(n, 1), table(n, 1, tied=True), np.arange(n) == 3].astype(np.float32)
    x[:4, 0] = np.inf, -np.inf, 0.0, -0.0
    close(jax.jit(jc.ranks)(x), stats.rankdata(x, axis=0))
    x[5, 0] = np.nan
    found = jax.jit(lambda x: jc.ranks(x, nan_policy="omit"))(x)
    close(np.delete(found, 5, 0), stats.rankdata(np.delete(x, 5, 0), axis=0))


@pytest.mark.parametrize("batch", [60, 60 * 8])
def test_a_batch_in_parts_gives_what_a_loop_does(batch):
    x = np.stack([table(30, seed=seed) for seed in range(22)])
    expected = [stats.spearmanr(one).statistic for one in x]
    with tuned(batch=batch):
        rho = jax.vmap(jax.vmap(lambda x: jc.spearman_rho(*x.T).value))(x.reshape(2, 11, 30, 2))
    close(rho.ravel(), expected, rtol=1e-5)


def test_memory_does_not_grow_with_the_pairs_of_a_batch():
    x = jax.ShapeDtypeStruct((1000, 250, 20), np.float32)
    program = jax.jit(jax.vmap(jc.kendall_tau)).lower(x).compile()
    assert program.memory_analysis().temp_size_in_bytes < 10 * 4 * x.size
