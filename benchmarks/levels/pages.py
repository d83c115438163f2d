"""The study's cells, as a file, as tables and as a picture."""

import csv
from typing import NamedTuple

import numpy as np

from benchmarks.report import ROOT, markdown, publish
from jaxboot.display import style

FILE = ROOT / "docs/levels.csv"
TARGETS, MOST_TAIL = {25: (0.035, 0.065), 100: (0.04, 0.06)}, 0.04
CONTRASTS = ("", ", difference", ", ratio")
CHOSEN = {
    **{name + words: "score" for name in ("survival", "incidence", "quantile") for words in CONTRASTS},
    **{"restricted mean" + words: "expanded" for words in CONTRASTS},
    "band for a difference of curves": "score",
    "Cox coefficient, by jb.fit": "likelihood-ratio",
    "parametric coefficient, by jb.fit": "corrected likelihood-ratio",
    "parametric shape, by jb.fit": "corrected likelihood-ratio",
    "Cox coefficient, resampled": "expanded",
    "parametric coefficient, resampled": "expanded",
    "parametric shape, resampled": "expanded-bca",
}
"""What "auto" takes for each quantity. A test holds the two alike."""


class Cell(NamedTuple):
    part: str
    quantity: str
    method: str
    n: int
    shape: str
    censored: float
    entry: str
    at: str
    trials: int
    left: float
    right: float
    undefined: float

    @property
    def total(self):
        return self.left + self.right

    @property
    def on_target(self):
        low, high = TARGETS[self.n]
        return low <= round(self.total, 5) <= high and max(self.left, self.right) <= MOST_TAIL


def stored():
    rows = list(csv.reader(FILE.read_text().splitlines()))[1:] if FILE.exists() else []
    return [Cell(*(kind(text) for kind, text in zip(Cell.__annotations__.values(), row))) for row in rows]


def _of(cells, quantity, method, n):
    return [cell for cell in cells if (cell.quantity, cell.method, cell.n) == (quantity, method, n)]


def _auto(cells, quantity, n):
    """Where "auto" is always one of the candidates, it is not run a second time."""
    return _of(cells, quantity, "auto", n) or _of(cells, quantity, CHOSEN[quantity], n)


def _default(quantity):
    return "wald" if quantity.endswith("jb.fit") else "percentile"


def rate(value):
    return f"{value:.3f}".removeprefix("0")


def error_range(cells):
    totals = [cell.total for cell in cells]
    return f"{rate(min(totals))} to {rate(max(totals))}"


def _hits(cells):
    return f"{sum(cell.on_target for cell in cells)} of {len(cells)}"


def candidates(cells):
    rows = []
    for quantity in CHOSEN:
        for method in dict.fromkeys(cell.method for cell in cells if cell.quantity == quantity):
            row = [quantity, method, f"{_of(cells, quantity, method, 25)[0].trials:,}"]
            for own in (_of(cells, quantity, method, n) for n in TARGETS):
                tails = (rate(np.mean([getattr(cell, side) for cell in own])) for side in ("left", "right"))
                row += [error_range(own), " + ".join(tails), _hits(own)]
            rows.append(row)
    header = [words.format(n) for n in TARGETS for words in ("error at {}", "mean tails", "on target")]
    return markdown(["quantity", "method", "trials", *header], rows)


def summary(cells):
    rows = []
    for quantity, chosen in CHOSEN.items():
        auto = [_auto(cells, quantity, n) for n in TARGETS]
        if all(auto):
            usual = _of(cells, quantity, _default(quantity), 25)
            rows.append(
                [quantity, chosen, *map(error_range, auto), _hits(sum(auto, [])), error_range(usual) if usual else ""]
            )
    return markdown(["quantity", '"auto" takes', "25 a group", "100 a group", "on target", "the default, at 25"], rows)


def misses(cells):
    rows = []
    for cell in (cell for quantity in CHOSEN for n in TARGETS for cell in _auto(cells, quantity, n)):
        if not cell.on_target:
            error = np.sqrt(0.05 * 0.95 / cell.trials)
            design = [cell.n, cell.shape, f"{cell.censored:.0%}", cell.entry]
            name = cell.quantity + ", at the quartile" * (cell.at == "quartile")
            rows.append([name, *design, *map(rate, (cell.left, cell.right, cell.total, error, cell.undefined))])
    header = ["quantity", "a group", "lifetimes", "censored", "entry", "left", "right", "total", "±", "undefined"]
    return markdown(header, rows)


def draw(cells, picture):
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(1, 2, figsize=(9, 7), sharey=True, layout="constrained")
    for ax, (n, target) in zip(axes, TARGETS.items()):
        ax.axvspan(*target, color="#e4e4e4", label="Target")
        for row, quantity in enumerate(CHOSEN):
            shown = {'"auto"': _auto(cells, quantity, n), "The default": _of(cells, quantity, _default(quantity), n)}
            for i, (name, own) in enumerate(shown.items()):
                totals = [cell.total for cell in own]
                look = {"color": style.COLOURS[i], "markersize": 3.5, "alpha": 0.6, "label": None if row else name}
                ax.plot(totals, np.full(len(totals), row + 0.3 * i - 0.15), style.MARKERS[i], **look)
        ax.set(xlim=(0, None), ylim=(len(CHOSEN) - 0.5, -0.5), xlabel="Share of 95% intervals that miss")
        ax.set_title(f"{n} subjects a group", loc="left", fontsize="medium")
        ax.set_yticks(range(len(CHOSEN)), list(CHOSEN))
    axes[0].legend(frameon=False, loc="center right")
    axes[1].set_xlim(axes[0].get_xlim())
    figure.savefig(picture, dpi=100)


def write(cells):
    with FILE.open("w") as file:
        csv.writer(file, lineterminator="\n").writerows([Cell._fields, *cells])
    publish("intervals.md", "levels", summary(cells))
    publish("levels.md", "candidates", candidates(cells))
    publish("levels.md", "misses", misses(cells))
    draw(cells, ROOT / "docs/levels.png")
