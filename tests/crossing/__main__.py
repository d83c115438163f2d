"""Run the whole crossing, or the pairs whose names hold the given words: `python -m tests.crossing --help`."""

import argparse
import gc
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor

import jax

from jaxboot.engine import kernels, platforms
from tests.crossing.cross import Tables, cross, judge
from tests.crossing.designs import DESIGNS
from tests.crossing.methods import METHODS
from tests.crossing.reasons import REASONS


def outcomes(design_name, method_names):
    """Cross one design. Nearly all the time goes to compiling, so that is set as it is for the other tests."""
    gc.set_threshold(50_000, 20, 100)
    jax.config.update("jax_disable_most_optimizations", True)
    jax.config.update("jax_traceback_in_locations_limit", 0)
    tables = Tables(next(design for design in DESIGNS if design.name == design_name))
    with platforms.using(kernels.platform_of_call()):
        found = [cross(tables, method) for method in METHODS if method.name in method_names]
    if os.path.exists("/proc/self/maps"):  # programs hold memory maps, of which a process may have only so many
        with open("/proc/self/maps") as maps:
            if sum(1 for _ in maps) > 30_000:
                jax.clear_caches()
    return found


def named(table, words):
    return [row.name for row in table if not words or any(word in row.name for word in words)]


def in_turn(designs, methods, processes):
    if processes == 1:
        yield from (outcomes(design, methods) for design in designs)
    else:
        with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
            yield from pool.map(outcomes, designs, [methods] * len(designs))


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.crossing", description="Cross the designs with the methods.")
    parser.add_argument("-d", "--design", action="append", help="only the designs with this in their names; repeatable")
    parser.add_argument("-m", "--method", action="append", help="only the methods with this in their names; repeatable")
    parser.add_argument("-p", "--processes", type=int, default=2, help="how many work at once (default: 2)")
    parser.add_argument("--list", action="store_true", help="print the names, and run nothing")
    options = parser.parse_args()
    designs, methods = named(DESIGNS, options.design), named(METHODS, options.method)
    if not designs or not methods:
        parser.error("no design or no method has such a name; --list prints them")
    if options.list:
        print("Designs:", *designs, "\nMethods:", *methods, sep="\n")
        return 0

    failed, given = 0, set()
    for design, found in zip(designs, in_turn(designs, methods, options.processes)):
        print(design, flush=True)
        for outcome in found:
            failures, reasons = judge(outcome)
            failed, given = failed + bool(failures), given | reasons
            for failure in failures:
                print(f"  FAILED {outcome.method}: {failure}", flush=True)
    whole = not options.design and not options.method
    unused = [reason for reason in REASONS if whole and reason not in given]
    for reason in unused:
        print(f"FAILED: no pair gives the listed reason {reason}")
    print(f"{len(designs)} designs by {len(methods)} methods: {failed:,} of {len(designs) * len(methods):,} pairs fail")
    return int(bool(failed or unused))


if __name__ == "__main__":
    sys.exit(main())
