"""The command's options."""

import argparse
from collections.abc import Callable, Hashable, Sequence

import jaxboot as jb
from jaxboot.cli.dates import ORDERS
from jaxboot.cli.sheet import folded
from jaxboot.errors import InputError
from jaxboot.inference.curves.bands import DEFAULT_RANGES
from jaxboot.inference.intervals.scales import NAMED
from jaxboot.inference.resampling.double import DoubleBootstrap
from jaxboot.inference.resampling.reader import SMALL_SAMPLE
from jaxboot.statistics.statistic import Statistic
from jaxboot.version import __version__

FAMILIES = ("log-logistic", "exponential", "weibull", "log-normal", "cox")
FIT_INTERVALS = ("wald", "likelihood-ratio")
_STATISTICS: dict[str, tuple[Callable[..., Statistic], str]] = {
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
    "incidence": (jb.cumulative_incidence, "TIME"),
    "time-lost": (jb.time_lost, "TAU"),
}
_NEEDS = {
    "event-value": "event", "covariate": "fit", "ratio": "by", "reference": "by", "log-rank": "by", "of-cause": "cause",
    "date-order": "start", "max-combo": "by", "left": "right", "right": "left",
}  # fmt: skip
_CLASHES = [
    ("event", "censored"), ("log-rank", "cluster"), ("band", "cluster"), ("times", "cluster"), ("max-combo", "cluster"),
    *(("survey", other) for other in ("log-rank", "max-combo", "band", "times")),
    *(("left", other) for other in ("time", "event", "censored", "cause")),
]  # fmt: skip
_FORMS = ", ".join(f"{name}:{argument}" if argument else name for name, (_, argument) in _STATISTICS.items())


def _named(text: str, tail: str, causes: Sequence[Hashable]) -> dict[str, Statistic]:
    """The statistic for a word such as "median" or "survival:12"; one for each cause, where it needs one."""
    name, _, argument = text.partition(":")
    make, expected = _STATISTICS.get(name.strip().lower().replace("_", "-"), (None, ""))
    try:
        arguments = [float(argument)] if argument else []
    except ValueError:
        make = None
    if make is None or bool(expected) != bool(argument):
        raise InputError(f"Unknown --statistic {text!r}. Choose from {_FORMS}; for a model use --fit.")
    if make not in (jb.cumulative_incidence, jb.time_lost):
        return {text: make(*arguments, **({"tail": tail} if make in (jb.median, jb.quantile) else {}))}
    if not causes:
        raise InputError(f"--statistic {text} needs deaths of known causes. Name their column with --cause.")
    return {f"{text} of {cause}": make(*arguments, cause) for cause in causes}


def statistics_named(options: argparse.Namespace, causes: Sequence[Hashable]) -> dict[str, Statistic]:
    return {name: part for text in options.statistic or () for name, part in _named(text, options.tail, causes).items()}


def _condition(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not equals or not column or column[-1] in "!<>" or value.startswith("="):
        raise argparse.ArgumentTypeError(f"write COLUMN=VALUE, as in arm=placebo, not {text!r}")
    return column, value


def _times(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",") if part]
    except ValueError:
        raise argparse.ArgumentTypeError(f"write numbers, as in 6,12,24.5, not {text!r}") from None


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxboot",
        usage="jaxboot [FILE --time COLUMN --event COLUMN] [options]",
        description="Bootstrap intervals for censored lifetimes in a CSV, TSV, .xlsx or Parquet file. "
        "With no file, Efron's (1981) analysis of the Channing House men.",
        epilog="example: jaxboot trial.csv --time days --event status --event-value dead --by arm",
        allow_abbrev=False,
    )
    parser.add_argument(
        "file", nargs="?", metavar="FILE", help="a table with a header, perhaps gzipped; - for standard input"
    )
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
    add("--censored", metavar="COLUMN", help="in place of --event: 1, true or yes for a censored time")
    add("--start", metavar="COLUMN", help="the date on which follow-up began; the other times are then dates too")
    add("--date-order", choices=ORDERS, metavar="ORDER", help=f"how dates are written: {', '.join(ORDERS)}")
    add("--left", metavar="COLUMN", help="in place of --time and --event: the death came after this time")
    add("--right", metavar="COLUMN", help="and no later than this one, which is empty if none was seen")
    add("--entry", metavar="COLUMN", help="when each subject came under observation")
    add("--cause", metavar="COLUMN", help="the cause of each death, where several compete")
    add("--frequency", metavar="COLUMN", help="how many subjects each row stands for")
    add("--weight", metavar="COLUMN", help="sampling weights")
    add("--id", metavar="COLUMN", help="rows that share a value are one subject's, and follow each other in time")
    add("--cluster", metavar="COLUMN", help="subjects who share a value are not independent")
    add(
        "--strata", metavar="COLUMN", action="append", default=[], help="resample, test or fit Cox's model within these"
    )
    add(
        "--survey", action="store_true", help="--strata and --cluster are a survey's design: use Rao and Wu's bootstrap"
    )
    add("--by", metavar="COLUMN", help="analyse each group, and compare the groups")
    add(
        "--where",
        metavar="COLUMN=VALUE",
        type=_condition,
        action="append",
        default=[],
        help="keep only these rows; may be repeated",
    )
    add("--drop-missing", action="store_true", help="leave out, and count, the rows that lack a value in use")
    add(
        "--missing",
        metavar="MARK",
        action="append",
        default=[],
        help="read this text as an empty cell; as COLUMN=MARK, in that column alone; may be repeated",
    )
    add(
        "--factor",
        metavar="COLUMN",
        action="append",
        default=[],
        help="this column's numbers are labels, so that a covariate has a coefficient for each; may be repeated",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook (default: the one that has the columns)")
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
    methods = (*SMALL_SAMPLE, *DoubleBootstrap.methods, *FIT_INTERVALS)
    add(
        "--interval",
        choices=methods,
        default="percentile",
        metavar="METHOD",
        help=f"{', '.join(methods)} (default: percentile; auto keeps its level best)",
    )
    add("--level", type=float, default=0.95, help="the confidence level (default: 0.95)")
    add("--scale", choices=list(NAMED), metavar="SCALE", help=f"where to form the interval: {', '.join(NAMED)}")
    add("--ratio", action="store_true", help="compare groups by ratio, not by difference")
    add("--reference", metavar="GROUP", help="the group that the others are compared with (default: the first)")
    add("--log-rank", action="store_true", help="test whether the groups' curves differ")
    add("--max-combo", action="store_true", help="test two groups by the largest of four weighted log-rank statistics")
    add("--of-cause", metavar="CAUSE", help="the one cause for incidences, --fit, the tests and --plot")
    add("--times", metavar="T1,T2", type=_times, nargs="+", action="extend", help="list the curve at these times")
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


def _place_factors(parser: argparse.ArgumentParser, options: argparse.Namespace) -> None:
    """Spell each --factor as its column's other option does. One that has no other is a covariate."""
    roles = [options.by, options.cluster, options.id, options.cause, *options.strata, *options.covariate]
    factors = []
    for name in dict.fromkeys(options.factor):
        same = [role for role in roles if role == name]
        same = same or [role for role in roles if role is not None and folded(role) == folded(name)]
        if not same and not options.fit:
            parser.error(f"--factor {name} needs --fit, or that column as --by, --strata, --cluster or --cause")
        if not same:
            options.covariate = [*options.covariate, name]
        factors += same or [name]
    options.factor = factors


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
    elif options.time is None and options.left is None and options.right is None:
        parser.error("a FILE needs --time COLUMN, and --event COLUMN unless every subject died; or --left and --right")
    used = {name.replace("_", "-") for name, value in vars(options).items() if value != parser.get_default(name)}
    for name, needs in _NEEDS.items():
        if name in used and needs not in used:
            parser.error(f"--{name} needs --{needs}")
    for name, other in _CLASHES:
        if {name, other} <= used:
            parser.error(f"--{name} cannot go with --{other}: leave one out")
    _place_factors(parser, options)
    if options.fit == "cox" and not options.covariate:
        parser.error("--fit cox needs --covariate")
    options.times = options.times and sorted({time for times in options.times for time in times})
    if options.interval in FIT_INTERVALS and (not options.fit or options.statistic):
        parser.error(f"--interval {options.interval} needs --fit, and no --statistic")
    if options.survey and (options.interval in FIT_INTERVALS or options.interval.startswith("double")):
        parser.error(f"--survey cannot go with --interval {options.interval}: use auto")
    return options
