"""Measure the validity map, or draw it from the stored results."""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

from . import drawn
from .report import report
from .studies import area_names, run, store, studies_of


def options():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.validity", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="*", default=[""], help="studies with one of these in 'area/name'")
    add("--where", nargs="*", default=[], help="only such cells, as in n=30 columns=zeros")
    add("--missing", action="store_true", help="only the cells with no stored result")
    add("--samples", type=int, default=1000, help="fewer than 1,000 are shown but not stored")
    add("--jobs", type=int, default=1, help="studies at a time")
    add("--random", type=int, metavar="SEED", help="draw the cells from this seed; store nothing")
    add("--cells", type=int, default=60, help="how many to draw")
    add("--report", action="store_true", help="run nothing; redraw docs/validity.md")
    return parser.parse_args()


def main():
    given = options()
    if given.report:
        return report()
    if given.random is not None:
        return drawn.run(given.random, given.cells, given.samples, given.only)
    work = [
        (area, place, given)
        for area in area_names()
        for place, study in enumerate(studies_of(area))
        if any(word in f"{area}/{study.name}" for word in given.only)
    ]
    if not work:
        raise SystemExit(f"No study matches. The areas are {', '.join(area_names())}.")
    with ProcessPoolExecutor(given.jobs, multiprocessing.get_context("spawn")) as pool:
        for area, results in (pool.map if given.jobs > 1 else map)(run, *zip(*work, strict=True)):
            if given.samples >= 1000:
                store(area, results)


if __name__ == "__main__":
    main()
