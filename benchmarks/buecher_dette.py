"""Tables 1 to 5 of Bücher and Dette's note on bootstraps, beside the printed values."""

import time

import jax
import jax.numpy as jnp
import numpy as np

import jaxcop as jc

from .common import header, machine, options, row

COPULA = jc.Clayton(1.0)
POINTS = np.array([(1, 1), (1, 2), (2, 1), (2, 2)]) / 3
UPPER = np.triu_indices(4)
METHODS = {"pdm": "multiplier", "res": "resample", "dm": "direct_multiplier"}

# Printed covariances × 10⁴ and mean squared errors × 10⁸: upper triangles, row by row.
TRUE = [486, 202, 202, 100, 338, 93, 185, 338, 185, 508]
COVARIANCES = {
    (100, "αn"): [489, 198, 198, 97, 334, 89, 181, 333, 180, 510],
    (100, "pdm"): [527, 205, 205, 93, 361, 92, 188, 360, 188, 554],
    (100, "res"): [619, 244, 236, 94, 460, 91, 211, 450, 208, 694],
    (100, "dm"): [627, 251, 248, 112, 456, 119, 213, 451, 233, 711],
    (200, "αn"): [492, 203, 203, 100, 339, 93, 185, 339, 185, 508],
    (200, "pdm"): [513, 203, 201, 92, 356, 87, 184, 355, 185, 537],
    (200, "res"): [583, 228, 228, 98, 413, 92, 199, 417, 202, 609],
    (200, "dm"): [577, 226, 227, 104, 408, 103, 210, 412, 213, 634],
}
ERRORS = {
    (100, "pdm"): [8887, 5210, 5222, 3716, 10112, 1799, 2988, 9899, 2818, 6250],
    (100, "res"): [22612, 6640, 5424, 3447, 23702, 1781, 3554, 21336, 3554, 39469],
    (100, "dm"): [26734, 7566, 7067, 3037, 23636, 2461, 5189, 22544, 5324, 46142],
    (200, "pdm"): [4595, 2673, 2798, 1961, 5211, 1069, 1577, 5092, 1681, 2992],
    (200, "res"): [13820, 3476, 3715, 2102, 10414, 1133, 1940, 12112, 1993, 16140],
    (200, "dm"): [12682, 3602, 3471, 2083, 10394, 1101, 2484, 10544, 2642, 19483],
}
QUANTILES = {  # 90% and 95% of the L² norm, then of the supremum
    (100, "αn"): [0.04593, 0.05722, 0.59254, 0.65000],
    (100, "pdm"): [0.04870, 0.06086, 0.62042, 0.68611],
    (100, "res"): [0.07060, 0.08700, 0.80000, 0.80000],
    (100, "dm"): [0.07402, 0.09241, 0.76154, 0.83721],
    (200, "αn"): [0.04544, 0.05660, 0.58925, 0.64829],
    (200, "pdm"): [0.04715, 0.05867, 0.61236, 0.67528],
    (200, "res"): [0.06030, 0.07425, 0.70711, 0.77782],
    (200, "dm"): [0.06066, 0.07507, 0.70192, 0.77030],
}


def keep(process):
    """The process at the four points, and its two norms on the grid."""
    return process[:4], jnp.stack([jnp.mean(process[4:] ** 2), abs(process[4:]).max()])


def digest(at_points, norms):
    quantiles = np.quantile(norms, [0.9, 0.95], axis=0).T.ravel()
    return np.cov(np.asarray(at_points).T)[UPPER], quantiles


def true_process(n, u, runs):
    truth = COPULA.cdf(u)

    def one(key):
        return keep(
            n**0.5 * (jc.empirical_copula(COPULA.sample(key, n), kind="deheuvels").cdf(u) - truth)
        )

    return digest(*jax.lax.map(one, jax.random.split(jax.random.key(1), runs), batch_size=100))


def bootstraps(n, u, method, samples, resamples):
    weights = {} if method == "resample" else {"multipliers": "two_point"}
    data = np.asarray(COPULA.sample(0, samples * n)).reshape(samples, n, 2)
    runs = [
        digest(
            *jc.bootstrap_process(
                k, x, u, method=method, reduce=keep, n_resamples=resamples, **weights
            )
        )
        for k, x in enumerate(data)
    ]
    covariances, quantiles = (np.array(part) for part in zip(*runs, strict=True))
    return covariances, quantiles.mean(0)


def show(title, names, found, printed, digits):
    header(title, *names)
    for key, values in found.items():
        cells = (
            f"{a:.{digits}f} ({b:.{digits}f})" for a, b in zip(values, printed[key], strict=True)
        )
        row(", ".join(map(str, key)), *cells)


def main():
    given, began = (
        options(__doc__, samples=1000, resamples=1000, runs=100_000, grid=20),
        time.perf_counter(),
    )
    axis = np.arange(1, given.grid) / given.grid
    u = np.r_[POINTS, [(a, b) for a in axis for b in axis]]
    truth = np.asarray(jc.process_covariance(COPULA, POINTS))[UPPER]
    covariances, errors, quantiles = {("True",): truth}, {}, {}
    for n in (100, 200):
        covariances[n, "αn"], quantiles[n, "αn"] = true_process(n, u, given.runs)
        for name, method in METHODS.items():
            runs, quantiles[n, name] = bootstraps(n, u, method, given.samples, given.resamples)
            covariances[n, name], errors[n, name] = (
                runs.mean(0),
                1e4 * ((runs - truth) ** 2).mean(0),
            )
    pairs = [f"{i + 1}, {j + 1}" for i, j in zip(*UPPER, strict=True)]
    print("Each cell has our value, and the printed one in brackets.")
    printed = {key: np.array(v) / 1e4 for key, v in (COVARIANCES | {("True",): TRUE}).items()}
    show("Tables 1, 2: covariance", pairs, covariances, printed, 4)
    show(
        "Tables 3, 4: MSE × 10⁴",
        pairs,
        errors,
        {key: np.array(v) / 1e4 for key, v in ERRORS.items()},
        2,
    )
    show(
        "Table 5: quantile", ["L², 90%", "L², 95%", "sup, 90%", "sup, 95%"], quantiles, QUANTILES, 4
    )
    print(f"\n{time.perf_counter() - began:.0f} s in all, compilation included, on {machine()}.")


if __name__ == "__main__":
    main()
