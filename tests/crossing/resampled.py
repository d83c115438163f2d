"""Methods that read a bundle of statistics: by the bootstrap, the jackknife or influence values."""

import functools

import jaxboot as jb
from tests.crossing import oracles
from tests.crossing.designs import SMALL_AND_APART
from tests.crossing.listening import heard, shared
from tests.crossing.method import Answer, Method, flat, limits_of

MANY, FEW = 2000, 1000
"""Replicates, of a light and of a heavy bundle."""
ON_ONE_PART = ("normal", "basic", "percentile", "smoothed", "bc", "score", "rare-event")
"""Intervals that are asked of each statistic alone. The rest compile more, and so are asked of the whole bundle."""


def difference(groups):
    return {name: groups[1][name] - groups[0][name] for name in groups[0]}


def ratio(groups):
    return {name: groups[1][name] / groups[0][name] for name in groups[0]}


def as_statistic(bundle, statistics):
    """The bundle as one statistic, which for a contrast is a function of the groups' values."""
    if bundle.contrast is None:
        return statistics
    options = dict(bundle.contrast)
    contrast = {"difference": difference, "ratio": ratio}[options.pop("kind")]
    return jb.per_group(statistics, "group", **options).then(contrast)


def admitted(bundle, data, smooth_only=False):
    """The bundle's statistics, less those that refuse the sample."""

    def find():
        found = {entry.name: entry.make(data) for entry in bundle.entries if entry.smooth or not smooth_only}
        return {name: one for name, one in found.items() if heard(jb.estimate, data.sample, one)[0] is not None}

    return shared(data.memo, (bundle.name, "admitted", smooth_only), find)


def label(bundle, entry):
    return entry.name if bundle.contrast is None else f"{entry.name} {bundle.name}"


def part(bundle, entry, data, key, function):
    """A result that the bundle shares, with the warnings that concern this entry."""
    if entry.name not in admitted(bundle, data):
        jb.estimate(data.sample, entry.make(data))
    others = [other.name for other in bundle.entries if other is not entry]
    return shared(data.memo, (bundle.name, *key), function, others)


def replicates_of(bundle):
    return FEW if bundle.heavy else MANY


def bootstrap(bundle, data, scheme=None):
    options = {"key": 0, "replicates": replicates_of(bundle), "progress": False}
    statistics = admitted(bundle, data)
    if bundle.contrast is None:
        return jb.bootstrap(data.sample, statistics, scheme=scheme(data) if scheme else data.scheme, **options)
    design = {"paired": data.design.cluster} if data.design.paired else {"scheme": data.scheme}
    return jb.compare(data.sample, statistics, by="group", **bundle.contrast, **design, **options)


def double_bootstrap(bundle, data):
    options = {"key": 0, "replicates": FEW, "inner": 200, "scheme": data.scheme, "progress": False}
    return jb.double_bootstrap(data.sample, admitted(bundle, data), **options)


def jackknife(bundle, data, scheme=None):
    usual = data.scheme_by_group if bundle.contrast and not scheme else None
    scheme = usual or (scheme(data) if scheme else data.scheme)
    return jb.jackknife(data.sample, as_statistic(bundle, admitted(bundle, data)), scheme=scheme, progress=False)


def influence(bundle, data):
    return jb.influence(data.sample, admitted(bundle, data, smooth_only=True), scheme=data.scheme)


def jackknife_limits(bundle, entry, data, scheme=None):
    found = part(bundle, entry, data, ("reference", scheme), lambda: jackknife(bundle, data, scheme).interval())
    return [flat(end[entry.name]) for end in found]


def estimated(entry):
    """The statistic's value alone, which compiles nothing."""

    def run(data):
        return Answer(flat(jb.estimate(data.sample, entry.make(data))))

    return Method(f"{entry.name}: estimate", run, (entry.covers,), local=entry.local, sizes="small")


def crossed(bundle, way, make=bootstrap, *, interval=None, names=None, covers=(), reference=None, **traits):
    """A method for each statistic of the bundle, or those in `names`.

    Args:
        way: the method's name, which by default is also that of the interval.
        make: gives the result, from the bundle and a `Data`. Methods with the same `make` share that result.
        interval: the arguments that come before the level in the result's `interval`.
        reference: gives the jackknife's scheme, if that is not the design's.
    """
    interval = (way,) if interval is None else interval

    def run(entry, data):
        result = part(bundle, entry, data, (make,), lambda: make(bundle, data))

        def ask(question, *arguments):
            if way in ON_ONE_PART:
                return getattr(result[entry.name], question)(*arguments)
            found = part(
                bundle, entry, data, (make, question, *arguments), lambda: getattr(result, question)(*arguments)
            )
            return found[entry.name] if question == "p_value" else [end[entry.name] for end in found]

        answer = Answer(flat(result.estimate[entry.name]), limits_of(lambda level: ask("interval", *interval, level)))
        if interval in (("score",), ("rare-event",)) and not (data.design.cluster or data.with_id):
            answer.drawn = False
        if isinstance(result, jb.Comparison):
            answer.p_value, answer.null = flat(ask("p_value", *interval)), float(result.kind == "ratio")
        return answer

    def method(entry):
        usual = {
            "program": bundle.name,
            "replicates": replicates_of(bundle),
            "local": entry.local,
            "sizes": "largest" if bundle.heavy else "both",
            "layouts": not bundle.heavy,
            "skips": SMALL_AND_APART if bundle.heavy else (),
        }
        if entry.smooth:
            scheme = reference
            usual["jackknife"] = functools.partial(jackknife_limits, bundle, entry, scheme=scheme)
        if way == "auto" and bundle.contrast == {"kind": "difference"} and entry.local:
            cause = entry.name in ("incidence", "time lost")
            usual["oracles"] = (functools.partial(oracles.contrast_against_log_rank, of_cause=cause),)
        names_covered = (entry.covers, *interval, *covers)
        return Method(f"{label(bundle, entry)}: {way}", functools.partial(run, entry), names_covered, **usual | traits)

    return [method(entry) for entry in bundle.entries if names is None or entry.name in names]
