"""What a user's own code costs: a family beside the built-in one, and lambdas made in a loop."""

import functools
import gc
from pathlib import Path

import jaxcop as jc
from tests.support import PublicClayton

from .common import best, chosen, duration, header, machine, options, row, seconds

CALLS = {
    "fit": lambda family, x: jc.fit(family, x),
    "gof_test": lambda family, x: jc.gof_test(0, family, x),
}


def memory_maps():
    gc.collect()
    return len(Path("/proc/self/maps").read_text().splitlines())


def main():
    given = options(__doc__, n=1000, lambdas=0)
    print(machine())
    x = jc.Clayton(2.0).sample(0, given.n)
    header("warm call", "built-in Clayton", "a user's", "ratio")
    for name, call in chosen(CALLS, given.only).items():
        calls = [functools.partial(call, family, x) for family in (jc.Clayton, PublicClayton)]
        built_in, own = (min(best(f) for _ in range(5)) for f in calls)
        row(name, duration(built_in), duration(own), f"{own / built_in:.2f}")
    if given.lambdas:
        header("bootstraps, each of another function", "memory maps", "the last took")
    for k in range(1, given.lambdas + 1):
        time = seconds(lambda k=k: jc.bootstrap(0, lambda x: k * x.mean(), x, n_resamples=16))
        if k % 20 == 0:
            row(k, memory_maps(), duration(time))


if __name__ == "__main__":
    main()
