"""What an audit is of, worked out on the sample itself with no replicate drawn, and so with nothing compiled."""

from collections.abc import Hashable
from typing import NamedTuple

from jaxboot import checks
from jaxboot.annotations import Statistics
from jaxboot.calling import Tree
from jaxboot.data.grouping import Groups
from jaxboot.data.sample import Sample
from jaxboot.errors import InputError, muted
from jaxboot.inference.estimate import estimate, prepared
from jaxboot.inference.groups.compare import described_contrast
from jaxboot.inference.resampling.design import Source
from jaxboot.statistics.combine import as_statistic
from jaxboot.statistics.grouped import Contrast
from jaxboot.studies.populations import MOST_ROWS


class Audited(NamedTuple):
    source: Source
    """The sample, and the statistic or its contrast between groups."""
    estimate: Tree
    contrast: str
    """Any contrast, in words."""


@muted()
def audited(sample: Sample, statistic: Statistics, by: str | None, kind: str, reference: Hashable) -> Audited:
    """What `bootstrap` would estimate; or with `by`, `compare`."""
    sample.check_exact("An audit", "The times of the other inspections are not known. Simulate them in jb.study.")
    checks.count("The number of subjects in an audit", sample.size, 2, MOST_ROWS)
    words = ""
    if by is not None:
        groups = Groups.of(sample, by, reference=reference)
        kind = checks.choice("kind", kind, ("difference", "ratio"))
        statistic = Contrast(as_statistic(statistic), by, kind, groups=groups)
        words = described_contrast(groups.levels, kind)
    elif kind != "difference" or reference is not None:
        raise InputError("kind and reference describe a comparison. Name its groups with by=.")
    source = Source.of(*prepared(sample.counted(), statistic), "float64")
    return Audited(source, estimate(*source.parts()), words)
