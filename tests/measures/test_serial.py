import jax
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import jaxcop as jc
from jaxcop._ranks import serial
from jaxcop._ranks.gate import admit
from tests.support import close, table

SERIES = lfilter([1], [1, -0.7], table(1000), axis=0)


def test_the_long_run_covariance_is_a_weighted_sum_over_pairs_of_rows(x64):
    sample = admit(SERIES[:45]).sample
    x = np.asarray(sample.centred(sample.u))
    gap = abs(np.subtract.outer(np.arange(45), np.arange(45))) / 7.5
    window = np.where(gap < 0.5, 1 - 6 * gap**2 + 6 * gap**3, 2 * np.maximum(1 - gap, 0) ** 3)
    expected = x[:, :45] @ window @ x[:, :45].T / (45**2 - window.sum())
    close(serial.covariance(x, sample, 7.5), expected)


MEASURES = {
    "rho": lambda x, **o: jc.spearman_rho(*x.T, **o),
    "tau": jc.kendall_tau,
    "beta": lambda x, **o: jc.blomqvist_beta(*x.T, **o),
    "rho 1": jc.multivariate_rho,
}


@pytest.mark.parametrize("name", MEASURES)
def test_rows_in_time_are_flagged_and_blocks_widen_only_the_error(name):
    plain, blocked = (MEASURES[name](SERIES, block_length=b) for b in (None, "auto"))
    assert plain.status == "serial dependence"
    assert blocked.status == "ok"
    close(blocked.value, plain.value, rtol=1e-6)
    assert 1.2 < blocked.standard_error.max() / plain.standard_error.max() < 2.2  # √2.9 at most


def test_independent_and_sorted_rows_are_not_flagged():
    x = table(1000, rho=0.8)
    for rows in (x, x[x[:, 0].argsort()], x[(-x[:, 1]).argsort()].round(1)):
        assert MEASURES["rho"](rows).status == "ok"


def test_bad_block_lengths_are_named():
    for length, error in ((0, ValueError), (1000, ValueError), ("x", ValueError), ([2], TypeError)):
        with pytest.raises(error, match="block_length"):
            jc.kendall_tau(SERIES, block_length=length)


def test_a_season_is_flagged_and_the_advice_works():
    noise = np.stack([table(900, seed=seed) for seed in range(400)])
    series = lfilter([1], np.r_[1, np.zeros(11), -0.8], noise, axis=1)[:, 300:]
    assert jc.kendall_tau(*series[0].T).status == "serial dependence"
    assert serial.season(admit(series[0]).sample) == 12
    assert serial.season(admit(SERIES).sample) == 0
    tau = jax.jit(jax.vmap(lambda x: jc.kendall_tau(*x.T, block_length="auto")))(series)
    low, high = tau.confidence_interval()
    assert np.mean((low < 1 / 3) & (high > 1 / 3)) > 0.9
    assert serial.multiplier_block_length(admit(series[0]).sample, serial.AUTO) > 48


def test_dates_out_of_order_get_a_warning_where_order_matters():
    frame = pd.DataFrame(SERIES, pd.date_range("2020", periods=1000))
    shuffled = frame.sample(frac=1, random_state=0)
    with pytest.warns(UserWarning, match="not in order.*sort_index"):
        jc.kendall_tau(shuffled, block_length="auto")
    jc.kendall_tau(shuffled)
    for ordered in (shuffled.sort_index(), frame[::-1]):
        assert jc.kendall_tau(ordered, block_length="auto").status == "ok"
