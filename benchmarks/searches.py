"""Speed and power of the change-point test and of the screen. Our times are warm CPU time."""

import itertools
import resource
import time

import jax
import numpy as np
from scipy import stats

import jaxcop as jc

from .common import chosen, duration, header, machine, options, percent, row
from .peers import in_r


def cpu(f, repeats=3):
    def once():
        began = time.process_time()
        jax.block_until_ready(f())
        return time.process_time() - began

    return min(once() for _ in range(repeats))


def normal(rng, n, tau):
    rho = np.sin(np.pi / 2 * tau)
    return rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], n)


def change_speed(rng, _):
    x = normal(rng, 1000, 0.5)
    ours = cpu(lambda: jc.change_point_test(0, x))
    # Its fastest method, with independent multipliers.
    theirs = in_r('npcp::cpCopula(x, method = "nonseq", b = 1)', x)
    row("change point, n = 1,000", duration(ours))
    if theirs:
        row("the same by npcp", f"{duration(theirs)}, {theirs / ours:.0f} times as long")


def change_power(rng, samples):
    tables = (np.r_[normal(rng, 100, 0.2), normal(rng, 100, 0.6)] for _ in range(samples))
    found = [jc.change_point_test(seed, x).pvalue <= 0.05 for seed, x in enumerate(tables)]
    row("τ from 0.2 to 0.6 in the middle of 200 rows: found", percent(found))


def change_large(rng, _):
    x = normal(rng, 100_000, 0.5)
    taken = cpu(lambda: jc.change_point_test(0, x), 2)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    row("change point, n = 100,000", f"{duration(taken)}, {peak:.2f} GB for the process")


def planted(rng, n=1000, d=200):
    """Columns 2k and 2k + 1 depend on each other, for k below 10."""
    x, t = rng.normal(size=(n, d)), rng.uniform(-1, 1, (10, n))
    sign, angle = rng.choice([-1, 1], n), np.pi * t[1]
    shapes = [
        (t[0], t[0] ** 2 + 0.5 * x[:, 1]),  # a parabola
        (np.cos(angle) + 0.2 * x[:, 2], np.sin(angle) + 0.2 * x[:, 3]),  # a circle
        (t[2], 0.4 * t[2] + x[:, 5]),
        (t[3], np.sin(2 * np.pi * t[3]) + x[:, 7]),
        (t[4], sign * t[4] + 0.3 * x[:, 9]),  # a cross
        (t[5], (1.3 + t[5]) * x[:, 11]),  # a funnel
        (t[6], abs(t[6]) + 0.7 * x[:, 13]),
        (t[7], 4 * t[7] ** 3 - 3 * t[7] + x[:, 15]),
        (t[8] > 0, np.round(0.5 * t[8] + x[:, 17])),
        (t[9], np.maximum(t[9] ** 2 + 0.5 * x[:, 19] - 0.5, 0)),
    ]
    x[:, :20] = np.concatenate(shapes).T
    return x


def screen_speed(rng, _):
    x = planted(rng)
    ours, pairs = cpu(lambda: jc.pairwise_independence(0, x)), list(itertools.combinations(x.T, 2))
    theirs = 10 * cpu(lambda: [stats.kendalltau(*pair) for pair in pairs[::10]], 1)
    row("screen, d = 200, n = 1,000", duration(ours))
    row("kendalltau on those pairs", f"{duration(theirs)}, {theirs / ours:.0f} times as long")


def screen_power(rng, samples):
    true, false = [], []
    for _ in range(samples // 10):
        found = np.triu(jc.pairwise_independence(0, planted(rng)).adjusted <= 0.05)
        true.append(found[range(0, 20, 2), range(1, 20, 2)])
        false.append(1 - true[-1].sum() / max(found.sum(), 1))
    row("ten planted pairs among those: found", percent(true))
    row("false discovery rate, at 5%", percent(false))


def main():
    given, parts = options(__doc__, samples=200), [change_large, change_speed, change_power]
    print(machine())
    header("task", "result")
    named = {f.__name__: f for f in (*parts, screen_speed, screen_power)}
    for part in chosen(named, given.only).values():
        part(np.random.default_rng(0), given.samples)


if __name__ == "__main__":
    main()
