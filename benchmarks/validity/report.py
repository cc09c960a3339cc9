"""The picture and the table of docs/validity.md."""

import collections
import itertools
import re
from pathlib import Path

import numpy as np

from .studies import area_names, load, studies_of

DOCS = Path(__file__).parents[2] / "docs"
MARKS = {
    "holds": {"color": "#0072b2", "marker": "o", "s": 14, "alpha": 0.55, "linewidths": 0},
    "cautious": {"color": "#e69f00", "marker": "<", "s": 20, "linewidths": 0},
    "flagged": {"color": "#777777", "marker": "|", "s": 30, "linewidths": 1},
    "fails": {"color": "#d55e00", "marker": "x", "s": 22, "linewidths": 1.3},
}
_EDGE = 15  # larger shares are drawn here


def picture(results):
    from matplotlib.figure import Figure

    names = list(dict.fromkeys(r.study for r in results))
    figure = Figure(figsize=(8, 1.2 + 0.19 * len(names)), layout="constrained")
    axes = figure.subplots()
    for place, name in enumerate(names):
        level = next(r.kind for r in results if r.study == name) == "level"
        axes.barh(place, 4 if level else 5, 1, 3 if level else 2.5, color="#e8eef4", zorder=0)
    for verdict, mark in MARKS.items():
        chosen = [r for r in results if r.verdict == verdict]
        shares = np.fmin([r.errors for r in chosen], _EDGE)
        axes.scatter(shares, [names.index(r.study) for r in chosen], label=verdict, **mark)
    axes.set_yticks(range(len(names)), names, fontsize=8)
    axes.set_xticks([0, 2.5, 5, 7.5, 10, _EDGE], ["0", "2.5", "5", "7.5", "10", f"≥ {_EDGE}"])
    axes.set(
        ylim=(len(names) - 0.5, -0.5), xlabel="% of true nulls rejected, or of intervals missed"
    )
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=4, frameon=False)
    figure.savefig(DOCS / "validity.png", dpi=110)


def table(by_area):
    def line(name, results, cells):
        counts = collections.Counter(r.verdict for r in results)
        return [name, cells, *(counts[v] for v in MARKS), cells - len(results)]

    cells = {area: sum(len(study.cells) for study in studies_of(area)) for area in by_area}
    rows = [
        ["Area", "Cells", *map(str.capitalize, MARKS), "Not measured"],
        ["---"] * 7,
        *(line(area.replace("_", " "), results, cells[area]) for area, results in by_area.items()),
        line("**all**", list(itertools.chain(*by_area.values())), sum(cells.values())),
    ]
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)


def report():
    by_area = {area: load(area) for area in area_names()}
    results = list(itertools.chain(*by_area.values()))
    picture(results)
    page = DOCS / "validity.md"
    text = re.sub(r"\| Area \|.*\n(\|.*\n)*", table(by_area), page.read_text(encoding="utf-8"))
    page.write_text(text, encoding="utf-8")
    for r in results:
        if r.verdict != "holds":
            print(f"{r.verdict}: {r.study}: {', '.join(map(str, r.cell))}: {r.errors}% errors")
