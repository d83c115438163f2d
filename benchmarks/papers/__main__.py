"""python -m benchmarks.papers [PAPER ...] [--share 0.1] [--checkpoint FOLDER] [--write]"""

import argparse
import time
import warnings
from pathlib import Path

import jaxboot as jb
from benchmarks.papers import arasan, efron, hutson, nair, renyi, steinbach
from benchmarks.report import machine, publish

PAPERS = {"efron": efron, "steinbach": steinbach, "hutson": hutson, "arasan": arasan, "nair": nair, "renyi": renyi}


def main() -> None:
    parser = argparse.ArgumentParser(description="Rerun the papers' simulations.")
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=f"any of {', '.join(PAPERS)} (default: all)")
    parser.add_argument("--share", type=float, default=1.0, help="run this share of the trials")
    parser.add_argument("--checkpoint", type=Path, help="a folder from which an interrupted run resumes")
    parser.add_argument("--write", action="store_true", help="put the tables in docs/papers")
    options = parser.parse_args()
    if unknown := set(options.papers) - set(PAPERS):
        parser.error(f"unknown paper {unknown.pop()!r}")
    warnings.simplefilter("ignore", jb.InferenceWarning)  # undefined intervals are counted in the tables
    for name in options.papers or PAPERS:
        began = time.monotonic()

        def study(label, trial, trials, name=name, **more):
            folder = options.checkpoint and options.checkpoint / f"{name}-{label}"
            return jb.study(trial, trials=max(round(trials * options.share), 2), checkpoint=folder, **more)

        text = "\n\n".join(map(str, PAPERS[name].tables(study)))
        print(f"{text}\n\n{name}: {(time.monotonic() - began) / 60:.1f} minutes on {machine()}.\n", flush=True)
        if options.write:
            publish(f"papers/{'nair' if name == 'renyi' else name}.md", name, text)


if __name__ == "__main__":
    main()
