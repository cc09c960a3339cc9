"""Cells drawn at random, which no method can have been tuned to."""

import collections

import jax
import numpy as np

from .cells import COLUMNS, Cell
from .studies import measured, studies_of

# The studies that hold for any of the families. To a measure, each is just another kind of data.
STUDIES = {
    "fits": ["fit", "fit"],
    "measures": ["kendall_tau", "spearman_rho", "blomqvist_beta"],
    "goodness_of_fit": ["gof_test"],
    "independence_and_symmetry": ["exchangeability_test"],
}
FAMILIES = ["Gaussian", "StudentT", "Clayton", "Gumbel", "Frank", "Joe"]


def drawn(seed, place):
    """An area, a study and a cell. They depend on the seed and their place alone."""
    rng = np.random.default_rng([seed, place])
    studies = [(area, name) for area, names in STUDIES.items() for name in names]
    area, name = studies[rng.integers(len(studies))]
    d = int(rng.choice([2, 3, 5], p=[0.7, 0.2, 0.1]))
    tau = round(rng.uniform(0.05, 0.95), 2)
    if d == 2 and name != "exchangeability_test" and rng.random() < 0.2:
        tau = -tau  # by a quarter turn, for most families, which is not exchangeable
    cell = Cell(
        n=round(30 * (1000 / 30) ** rng.random()),
        tau=tau,
        d=d,
        columns="continuous" if rng.random() < 0.5 else str(rng.choice(list(COLUMNS)[1:])),
        family=str(rng.choice(FAMILIES)),
    )
    return area, name, cell


def run(seed, count, samples, only):
    results = []
    for area, name, cell in (drawn(seed, place) for place in range(count)):
        if any(word in f"{area}/{name}" for word in only):
            study = next(study for study in studies_of(area) if study.name == name)
            results.append(measured(study, cell, samples))
            jax.clear_caches()
    verdicts = collections.Counter(result.verdict for result in results)
    silent = sum(result.errors > 10 and result.verdict != "flagged" for result in results)
    print(f"Seed {seed}: {dict(verdicts)}; {silent} with over 10% errors, and not flagged.")
