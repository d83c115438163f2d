"""python -m benchmarks.levels [PART ...] [--share 0.1] [--write]: how often each interval misses.

With --write, each part replaces its cells in docs/levels.csv, from which the pages and the picture are then made.
The part "awkward" has designs of its own, and writes docs/awkward.csv.
"""

import argparse
import functools
import itertools
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np

import jaxboot as jb
from benchmarks.levels import awkward, awkward_pages, pages, trials
from benchmarks.levels.designs import NAMES, World, worlds

SIZES = (25, 100)
PARTS = {
    "scores": 20_000,
    "heights": 500,
    "areas": 5_000,
    "bands": 1_000,
    "fits": 10_000,
    "refits": 1_000,
    "awkward": 2_000,
}
FAMILIES = {"cox": "", "weibull": "Weibull", "log-normal": "log-normal"}


def cells(part, judge, n, count, shapes=""):
    """The cells of one trial function, in the worlds whose shape's name starts with `shapes`."""
    kept = [i for i, name in enumerate(NAMES) if name[0].startswith(shapes)]
    stacked = World(*(field[kept] for field in worlds()))

    def trial(key):
        def one(given):
            found = judge(given[0], jax.random.fold_in(key, given[1]), n)
            return {
                name: jnp.stack(jnp.atleast_1d(low > truth, high < truth, jnp.isnan(low) | jnp.isnan(high)), -1)
                for name, ((low, high), truth) in found.items()
            }

        return jax.lax.map(one, (stacked, np.array(kept)))

    for (quantity, method), flags in jb.study(trial, key=19, trials=count).items():
        for world, targets in zip(kept, flags.mean(0)):
            for at, shares in zip(("quartile", "median")[-len(targets) :], targets):
                yield pages.Cell(part, quantity, method, n, *NAMES[world], at, count, *map(float, shares.round(5)))


def run_awkward(count, write):
    found = []
    for title, kind in itertools.product(awkward.DESIGNS, awkward.KINDS):
        found += (new := list(awkward.cells(title, kind, count, key=2025)))
        print(title, kind, *(f"{cell.left:.3f}+{cell.right:.3f}" for cell in new), flush=True)
    if write:
        awkward_pages.write(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--share", type=float, default=1.0, help="run this share of the trials")
    parser.add_argument("--write", action="store_true", help="put the results in the docs")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}")
    warnings.simplefilter("ignore", jb.InferenceWarning)  # undefined intervals are counted in the tables
    for part in options.parts or PARTS:
        began, count = time.monotonic(), max(round(PARTS[part] * options.share), 2)
        if part == "awkward":
            run_awkward(count, options.write)
            print(f"{part}: {(time.monotonic() - began) / 60:.1f} minutes.\n", flush=True)
            continue
        judge = getattr(trials, part)
        runs = [(functools.partial(judge, family=family), shapes) for family, shapes in FAMILIES.items()]
        runs = runs if part.endswith("fits") else [(judge, "")]
        found = [cell for n in SIZES for judge, shapes in runs for cell in cells(part, judge, n, count, shapes)]
        print(f"{pages.candidates(found)}\n\n{part}: {(time.monotonic() - began) / 60:.1f} minutes.\n", flush=True)
        if options.write:
            pages.write([*(cell for cell in pages.stored() if cell.part != part), *found])


if __name__ == "__main__":
    main()
