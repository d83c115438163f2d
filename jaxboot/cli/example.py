"""Tables 1 and 3 of Efron (1981), computed for the Channing House men."""

import argparse
import time

import numpy as np

import jaxboot as jb
from jaxboot import checks
from jaxboot.annotations import Method
from jaxboot.cli.report import Report, save_plot
from jaxboot.display.names import flat
from jaxboot.display.table import Table

LOCATIONS = {
    "median": jb.median(tail="last"),
    **{f"trimmed {trim:.2f}": jb.trimmed_mean(trim) for trim in (0.25, 0.10, 0.05)},
    **{f"Winsorized {trim:.2f}": jb.winsorized_mean(trim) for trim in (0.25, 0.10)},
    "mean": jb.mean(),
}
"""The seven statistics of Table 3."""


def run(options: argparse.Namespace) -> Report:
    men, level = jb.datasets.channing(), checks.level(options.level)
    replicates = 1_000_000 if options.replicates is None else options.replicates
    times = men.time[9:90:10]  # every tenth ordered time, as in the paper
    began = time.perf_counter()
    boot = jb.bootstrap(men, {"S": jb.survival(times), "locations": LOCATIONS}, key=options.seed, replicates=replicates)
    seconds = time.perf_counter() - began
    curve, alive, located = jb.kaplan_meier(men), boot["S"], boot["locations"]

    def spreads(result: jb.Bootstrap, *levels: float) -> dict[str, np.ndarray]:
        return {f"SD {level:.0%}": flat(result.estimate, result.percentile_sd(level)) for level in levels}

    def limits(result: jb.Bootstrap, method: Method) -> dict[str, np.ndarray]:
        return {name: flat(result.estimate, end) for name, end in result.interval(method, level)._asdict().items()}

    greenwood = curve.standard_error[np.searchsorted(curve.time, times)]
    first = {"t": times, "S(t)": alive.estimate, "Greenwood": greenwood, "bootstrap SD": alive.standard_error}
    first |= spreads(alive, 0.5, 0.8) | limits(alive, "percentile")
    fields = {"estimate": located.estimate, "bias": located.bias, "bootstrap SD": located.standard_error}
    third = {
        "statistic": list(LOCATIONS),
        **{name: flat(located.estimate, tree).round(2) for name, tree in fields.items()},
    }
    more = (
        spreads(located, 0.5, 0.8, 0.9)
        | {"asymmetry": flat(located.estimate, located.asymmetry)}
        | limits(located, "percentile")
    )
    third |= {name: values.round(2) for name, values in more.items()}
    if options.plot:
        save_plot(options.plot, curve.plot, lambda ax: located.plot(ax, level=level))
    note = f"low, high: {100 * level:g}% percentile interval. SD x%: the normal SD with the same central x% range."
    return Report(
        "The Channing House men, ages in months: 97 subjects, 46 deaths (Hyde, 1980; Efron, 1981)",
        {"replicates": replicates, "seed": options.seed, "level": level, "seconds": seconds},
        {
            "table_1": Table("Table 1. The Kaplan-Meier curve and its standard deviation", first, digits=4),
            "table_3": Table("Table 3. Seven location estimates", third, notes=[note]),
        },
        f"{replicates:,} replicates of all 16 quantities in {seconds:.2f} s, compilation included.",
    )
