"""The comparisons of the crossing that draw no replicates."""

import jaxboot as jb
from tests.crossing import resampled
from tests.crossing.method import Answer, Method, flat, limits_of
from tests.crossing.statistics import AREA, DIFFERENCE, INCIDENCE, SURVIVAL


def compared(data, entry=AREA, kind="difference"):
    design = {"paired": data.design.cluster} if data.design.paired else {"scheme": data.scheme}
    return jb.compare(data.sample, entry.make(data), by="group", kind=kind, **design)


def _method(entry, way):
    def run(data):
        result = compared(data, entry)
        limits = limits_of(lambda level: result.interval(way, level))
        return Answer(flat(result.estimate), limits, flat(result.p_value(way)), drawn=False)

    return Method(
        f"{entry.name} keyless difference: {way}",
        run,
        ("InfluenceComparison.interval", "InfluenceComparison.p_value"),
        "keyless",
        local=True,
        jackknife=lambda data: resampled.jackknife_limits(DIFFERENCE, entry, data),
    )


METHODS = [_method(entry, way) for entry in (SURVIVAL, AREA, INCIDENCE) for way in ("normal", "auto")]
