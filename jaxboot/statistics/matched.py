"""Matched sets: strata of a statistic that lie within one cluster, and so are drawn whole.

Each copy of such a set is a stratum of its own. Its rows are compared with each other, and never with their copies.
"""

import numpy as np

from jaxboot.calling import Array, Number, arrays, if_concrete, seen
from jaxboot.data.grouping import listing
from jaxboot.data.ids import greatest_within
from jaxboot.data.sample import Sample
from jaxboot.data.strata import MANY_STRATA, SMALL_STRATUM, strata_of
from jaxboot.errors import warn
from jaxboot.numerics import safe
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import Statistic, with_inputs


def _within_one_cluster(stratum: Array, cluster: Array, present: Array) -> Array:
    """For each row, whether all of its stratum lies in one cluster."""
    xp = arrays(stratum, cluster, present)
    highest = greatest_within(stratum, xp.where(present, cluster, -1))
    lowest = -greatest_within(stratum, xp.where(present, -cluster, -len(cluster)))
    return highest == lowest


def in_one_copy(sample: Sample, stratum: Array | None) -> Array | None:
    """Each row's frequency in one copy of its matched set, and 0 for a row in none. None if there are no such sets."""
    if stratum is None or sample._layout.clusters is None:
        return None
    cluster, frequency = sample._layout.clusters
    found = arrays(stratum, cluster).where(_within_one_cluster(stratum, cluster, frequency > 0), frequency, 0)
    return None if seen(~found.any()) else found


def per_copy(row: Replicate, stratum: Array | None) -> Number:
    """For each row, one over the copies of its matched set; 1 for a row in none."""
    once = in_one_copy(row.sample, stratum)
    return 1.0 if once is None else arrays().where(once > 0, safe.share(once, row.counts.astype(float)), 1)


@if_concrete
def check_drawn_whole(statistic: Statistic, sample: Sample, cluster: Array | None) -> None:
    """Warn if a statistic compares subjects within small strata, which these clusters, or none, would part."""
    present = sample.frequency > 0
    for strata in dict.fromkeys(part.needs().strata for part in with_inputs(statistic)):
        stratum = strata_of(sample, strata)
        if stratum is None:
            continue
        parted = present if cluster is None else present & ~_within_one_cluster(stratum, cluster, present)
        count = len(np.unique(stratum[parted]))
        if count >= MANY_STRATA and (sample.frequency * sample.is_last)[parted].sum() < SMALL_STRATUM * count:
            warn(
                f"The strata of {listing(strata)} are small, as matched sets are, but their subjects are taken "
                f"one by one, which gives wrong limits. Take the sets whole, with cluster={strata[0]!r}."
            )
