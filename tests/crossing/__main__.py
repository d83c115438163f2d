"""Run the whole crossing, or the pairs whose names hold the given words: `python -m tests.crossing --help`."""

import argparse
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

from tests.crossing.cross import judge
from tests.crossing.designs import DESIGNS
from tests.crossing.methods import METHODS
from tests.crossing.reasons import REASONS
from tests.crossing.worker import outcomes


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
