"""The cells of the awkward designs, as a file and as tables."""

import csv

from benchmarks.levels.awkward import DESIGNS, TARGET, Cell
from benchmarks.levels.pages import error_range, rate
from benchmarks.report import ROOT, markdown, publish


def summary(cells):
    rows, (low, high) = [], TARGET
    for title in DESIGNS:
        own = [cell for cell in cells if cell.design == title]
        below, above = sum(cell.total < low for cell in own), sum(cell.total > high for cell in own)
        rows.append([title, error_range(own), f"{len(own) - below - above} of {len(own)}", below, above])
    return markdown(["design", "error", "on target", "on the safe side", "too high"], rows)


def misses(cells):
    rows, (low, high) = [], TARGET
    for cell in cells:
        if not low <= cell.total <= high:
            warned = f"{cell.warned:.0%}" if cell.total > high else ""
            rows.append([*cell[:3], *map(rate, (cell.left, cell.right, cell.total)), warned])
    return markdown(["design", "quantity", "of", "left", "right", "total", "calls that warn"], rows)


def write(cells):
    with (ROOT / "docs/awkward.csv").open("w") as file:
        csv.writer(file, lineterminator="\n").writerows([Cell._fields, *cells])
    publish("intervals.md", "awkward", summary(cells))
    publish("levels.md", "awkward misses", misses(cells))
