import itertools

import jax
import numpy as np
import pytest
from scipy import stats

from jaxcop._ranks.counts import count, count_grid
from jaxcop._ranks.dominance import dominance
from jaxcop._ranks.gate import admit
from jaxcop._ranks.permutations import order_words, stable_order
from jaxcop._runtime import budget
from tests.support import (
    close,
    table,
    tuned,
)


def check(n, d, tied):
    x, rng = table(n, d, tied), np.random.default_rng(n)
    sample, w = admit(x, pad=False).sample, rng.normal(size=(n, 3))
    corners = np.c_[np.zeros(d), np.full(d, n), rng.integers(n + 1, size=(d, 30))].astype(np.int32)

    @jax.jit
    def everything(s, w):
        others = count(s, corners)
        return count(s), others, dominance(s.high)(w), dominance(s.high, corners)(w)

    own, others, own_sums, other_sums = everything(sample, w)
    below = (x[None] <= x[:, None]).all(2)
    close(own, below.sum(1))
    close(others, (sample.ordinal[:, None] < corners[..., None]).all(0).sum(1))
    close(own_sums, below @ w, atol=2e-4)
    close(
        other_sums,
        (stats.rankdata(x, "max", axis=0)[None] <= corners.T[:, None]).all(2) @ w,
        atol=2e-4,
    )


@pytest.mark.parametrize(
    ("n", "d", "tied"),
    [(3, 2, False), (64, 2, True), (1024, 2, False), (2100, 2, False), (70, 4, True)],
)
def test_sums_match_brute_force(n, d, tied):
    check(n, d, tied)


@pytest.mark.parametrize(("n", "copies"), [(95, 2), (700, 20)])  # few, and many
def test_a_batch_of_samples_is_counted_as_each_one_is(n, copies):
    tables = np.stack([table(n, tied=k % 2 == 0, seed=k) for k in range(copies)])
    found = jax.jit(jax.vmap(lambda x: count(admit(x, pad=False).sample)))(tables)
    close(found, (tables[:, None] <= tables[:, :, None]).all(3).sum(2))


@pytest.mark.parametrize("tuning", [budget.ACCELERATOR, budget.CPU._replace(tile=2**9, block=4)])
def test_other_tunings_give_the_same_sums(tuning):
    with tuned(tuning):
        check(300, 2, True)
        check(150, 3, True)


def test_grid_counts_match_brute_force():
    sample, axis = admit(table(50, 3), pad=False).sample, np.array([0, 7, 7, 30, 50], np.int32)
    corners = np.array(list(itertools.product(axis, repeat=3)))
    expected = (sample.ordinal.T[None] < corners[:, None]).all(2).sum(1)
    close(jax.jit(count_grid)(sample, np.tile(axis, (3, 1))).ravel(), expected)


@pytest.mark.parametrize("n", [65_535, 65_536])  # the last that can be packed, and the next
def test_counts_are_ordered_stably(n):
    counts = np.random.default_rng(0).integers(n - 50, n + 1, n, np.int32)
    close(jax.jit(stable_order, static_argnums=1)(counts, n), np.argsort(counts, kind="stable"))


@pytest.mark.parametrize("n", [100, 70_000])
def test_packed_sort_orders_words(n):
    words = np.random.default_rng(0).permutation(n).astype(np.uint32) * np.uint32(2**32 // n)
    close(jax.jit(order_words)(words), np.argsort(words))
