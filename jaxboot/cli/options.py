"""The command's options."""

import argparse
from collections.abc import Sequence
from typing import Any

import jaxboot as jb
from jaxboot.errors import InputError
from jaxboot.inference.curves.bands import DEFAULT_RANGES
from jaxboot.inference.intervals.scales import NAMED
from jaxboot.inference.resampling.double import DoubleBootstrap
from jaxboot.statistics.statistic import Statistic
from jaxboot.version import __version__

FAMILIES = ("log-logistic", "exponential", "weibull", "log-normal")
FIT_INTERVALS = ("wald", "likelihood-ratio")
_STATISTICS: dict[str, tuple[Any, str]] = {
    "median": (jb.median, ""),
    "mean": (jb.mean, ""),
    "quantile": (jb.quantile, "P"),
    "survival": (jb.survival, "TIME"),
    "cumulative-hazard": (jb.cumulative_hazard, "TIME"),
    "restricted-mean": (jb.restricted_mean, "TAU"),
    "trimmed-mean": (jb.trimmed_mean, "TRIM"),
    "winsorized-mean": (jb.winsorized_mean, "TRIM"),
    "huber": (jb.huber, "SCALE"),
    "harrell-davis": (jb.harrell_davis, "P"),
}
_FORMS = ", ".join(f"{name}:{argument}" if argument else name for name, (_, argument) in _STATISTICS.items())


def statistic_named(text: str, tail: str) -> Statistic:
    """The statistic for a word such as "median" or "survival:12"."""
    name, _, argument = text.partition(":")
    make, expected = _STATISTICS.get(name.strip().lower().replace("_", "-"), (None, ""))
    try:
        arguments = [float(argument)] if argument else []
    except ValueError:
        make = None
    if make is None or bool(expected) != bool(argument):
        raise InputError(f"Unknown --statistic {text!r}. Choose from {_FORMS}; for a model use --fit.")
    return make(*arguments, **({"tail": tail} if make in (jb.median, jb.quantile) else {}))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxboot",
        usage="jaxboot [FILE --time COLUMN --event COLUMN] [options]",
        description="Bootstrap intervals for censored lifetimes in a CSV or TSV file. "
        "With no file, Efron's (1981) analysis of the Channing House men.",
        epilog="example: jaxboot trial.csv --time days --event status --event-value dead --by arm",
        allow_abbrev=False,
    )
    parser.add_argument("file", nargs="?", metavar="FILE", help="a CSV or TSV file with a header; - for standard input")
    parser.add_argument("--version", action="version", version=f"jaxboot {__version__}")

    add = parser.add_argument_group("data").add_argument
    add("--time", metavar="COLUMN", help="when each subject died or was last seen")
    add("--event", metavar="COLUMN", help="1, true or yes for a death (default: all died)")
    add(
        "--event-value",
        metavar="VALUE",
        action="append",
        help="the flag that means a death, such as dead or 2; may be repeated",
    )
    add("--entry", metavar="COLUMN", help="when each subject came under observation")
    add("--frequency", metavar="COLUMN", help="how many subjects each row stands for")
    add("--by", metavar="COLUMN", help="analyse each group, and compare them if there are two")
    add("--given", metavar="TIME", type=float, help="condition on survival to this time")
    add("--encoding", metavar="NAME", help="the file's encoding, such as cp1250 (default: detected)")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or , (default: detected)")

    add = parser.add_argument_group("analysis").add_argument
    add("--statistic", metavar="NAME", action="append", help=f"{_FORMS} (default: median); may be repeated")
    add(
        "--tail",
        choices=("open", "last"),
        default="open",
        help="a quantile that is never reached is infinite, or the last time",
    )
    add("--fit", choices=FAMILIES, metavar="FAMILY", help=f"the parameters of a model: {', '.join(FAMILIES)}")
    add("--covariate", metavar="COLUMN", action="append", default=[], help="a covariate of --fit; may be repeated")
    methods = (*DoubleBootstrap.methods, *FIT_INTERVALS)
    add(
        "--interval",
        choices=methods,
        default="percentile",
        metavar="METHOD",
        help=f"{', '.join(methods)} (default: percentile)",
    )
    add("--level", type=float, default=0.95, help="the confidence level (default: 0.95)")
    add("--scale", choices=list(NAMED), metavar="SCALE", help=f"where to form the interval: {', '.join(NAMED)}")
    add("--ratio", action="store_true", help="compare two groups by ratio, not by difference")
    add(
        "--band",
        choices=list(DEFAULT_RANGES),
        metavar="KIND",
        help=f"add a band for the curve: {', '.join(DEFAULT_RANGES)}",
    )
    add("--replicates", type=int, metavar="N", help="default: 10000; 1000 for a double interval; 1000000 with no file")
    add("--inner", type=int, default=1000, metavar="N", help="inner replicates of a double interval (default: 1000)")
    add("--seed", type=int, default=0, metavar="N", help="the random key (default: 0)")

    add = parser.add_argument_group("output").add_argument
    add("--plot", metavar="OUT.png", help="save the curve and the bootstrap distribution")
    add("--json", action="store_true", help="print JSON")
    add("--no-cache", action="store_true", help="keep no compiled programs in the user's cache folder")
    return parser


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _parser()
    options = parser.parse_args(argv)
    if options.file is None:
        shared = ("replicates", "seed", "level", "plot", "json", "no_cache")
        given = [
            name for name, value in vars(options).items() if name not in shared and value != parser.get_default(name)
        ]
        if given:
            parser.error(f"--{given[0].replace('_', '-')} needs a FILE")
    elif options.time is None:
        parser.error("a FILE needs --time COLUMN, and --event COLUMN unless every subject died")
    for name, needs in (("event_value", "event"), ("covariate", "fit"), ("ratio", "by")):
        if getattr(options, name) and not getattr(options, needs):
            parser.error(f"--{name.replace('_', '-')} needs --{needs}")
    if options.interval in FIT_INTERVALS and (not options.fit or options.statistic):
        parser.error(f"--interval {options.interval} needs --fit, and no --statistic")
    return options
