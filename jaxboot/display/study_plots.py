"""Plots of coverage."""

from typing import Any

import numpy as np

from jaxboot import checks
from jaxboot.display import style
from jaxboot.display.names import flat, quantities
from jaxboot.inference.result import tail_of
from jaxboot.studies.coverage import Coverage
from jaxboot.studies.grid import CoverageGrid

_Z = 1.96
_LIMITS = "bars are 95% Monte Carlo limits"


def coverage(result: Coverage, ax: Any = None) -> Any:
    """The left and right error of each quantity."""
    ax, names, legend = style.axes(ax), quantities(result.left), []
    sides = {"Low end above the truth": "left", "High end below the truth": "right"}
    for index, (title, side) in enumerate(sides.items()):
        share, error = (flat(result.left, getattr(result, name)) for name in (side, f"{side}_standard_error"))
        look = {"fmt": style.MARKERS[index], "color": style.COLOURS[index], "capsize": 3, "label": title}
        legend.append(ax.errorbar(np.arange(len(names)) + 0.16 * index - 0.08, share, _Z * error, **look))
    legend.append(ax.axhline(tail_of(result.level, result.side), color=style.GREY, linestyle=":", label="Nominal"))
    ax.set(xticks=range(len(names)), xlim=(-0.6, len(names) - 0.4), ylim=(0, 1.3 * ax.get_ylim()[1]))
    for text in ax.set_xticklabels(names):
        style.as_text(text)
    return style.label(
        ax, f"Errors of {100 * result.level:g}% intervals; {_LIMITS}", "Quantity", "Error rate", legend=legend
    )


def coverage_grid(result: CoverageGrid, ax: Any = None, *, x: str | None = None) -> Any:
    """Coverage against one setting of the scenarios, "n" by default: a line for each interval and other setting."""
    settings = list(result.scenarios[0])
    x = checks.choice("x", x or ("n" if "n" in settings else settings[0]), settings)
    lines: dict[str, list[tuple[Any, float, float]]] = {}
    for scenario, methods in zip(result.scenarios, result.results):
        others = [
            f"{k}={v}" for k, v in scenario.items() if k != x and len({str(s.get(k)) for s in result.scenarios}) > 1
        ]
        for method, judged in methods.items():
            names = quantities(judged.left)
            for name, total, error in zip(
                names, flat(judged.left, judged.total), flat(judged.left, judged.standard_error)
            ):
                place = scenario[x] if isinstance(scenario[x], int | float) else str(scenario[x])
                lines.setdefault(", ".join([str(method), *[name] * (len(names) > 1), *others]), []).append(
                    (place, 1 - total, error)
                )
    ax, legend = style.axes(ax), []
    for index, (name, points) in enumerate(lines.items()):
        places, covered, error = zip(*points)
        look = {
            "marker": style.MARKERS[index % len(style.MARKERS)],
            "capsize": 3,
            "markersize": 4,
            **style.series(index),
        }
        legend.append(ax.errorbar(places, covered, _Z * np.array(error), **look))
        legend[-1].set_label(name)
    levels = sorted({float(judged.level) for methods in result.results for judged in methods.values()})
    legend += [ax.axhline(level, color=style.GREY, linestyle=":", label="Nominal") for level in levels][:1]
    shown = " and ".join(f"{100 * level:g}%" for level in levels)
    for text in ax.get_xticklabels():
        style.as_text(text)
    return style.label(ax, f"Coverage of {shown} intervals; {_LIMITS}", str(x), "Coverage", legend=legend)
