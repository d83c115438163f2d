"""How a comparison draws its groups: apart, unless clusters, subjects or a survey's design join them."""

import dataclasses

import jax.numpy as jnp

from jaxboot.calling import Array, arrays, seen
from jaxboot.data.grouping import Groups
from jaxboot.data.sample import Sample
from jaxboot.errors import InputError
from jaxboot.schemes.base import Scheme
from jaxboot.schemes.rows import Case
from jaxboot.schemes.surveys import Survey


@dataclasses.dataclass(frozen=True)
class _WithinUnlessSpanned(Case):
    """For a traced sample: the first of the strata is the group, which counts only if no cluster spans groups."""

    def _stratum_codes(self, sample: Sample) -> list[Array]:
        group, *others = super()._stratum_codes(sample)
        return [jnp.where(_spanned(sample, self.strata[0], self.clusters(sample)), 0, group), *others]


def _spanned(sample: Sample, by: str, unit: Array | None) -> Array:
    """Whether a cluster or a subject has rows in several groups."""
    assert unit is not None
    xp, group = arrays(sample), sample.labels(by)
    order = xp.argsort(unit)
    return ((xp.diff(unit[order]) == 0) & (group[order][1:] != group[order][:-1])).any()


def _check_clusters(sample: Sample, groups: Groups, cluster: str, unit: Array) -> Sample:
    """Refuse a group of one cluster, in which nothing would vary."""
    xp, rows = arrays(sample), groups.masks(sample) & (sample.frequency > 0)
    single = xp.where(rows, unit, len(unit)).min(1) == xp.where(rows, unit, -1).max(1)
    if seen(single):
        raise InputError(
            f"Group {groups.levels[single.argmax()]!r} has a single cluster of {cluster!r}, so the group's "
            "effect cannot be told from that cluster's. Each group needs several, and better ten or more."
        )
    return sample.spoiled_if(single.any())


def within_groups(
    sample: Sample, groups: Groups, scheme: Scheme, paired: str | None, *, supplied: bool
) -> tuple[Sample, Case, bool]:
    """The checked sample, the scheme in full, and whether the groups may be drawn together.

    `supplied` says that the standard error is the caller's own.
    """
    if not isinstance(scheme, Case):
        raise InputError("compare resamples cases within groups: scheme must be jb.schemes.case(...) or survey(...).")
    if paired is not None:
        sample = groups.check_pairs(sample, paired)
        if scheme.cluster not in (None, paired):
            raise InputError("Give paired or a cluster, not both. Clusters that hold whole pairs keep them together.")
        scheme = dataclasses.replace(scheme, cluster=paired)
    sample = groups.checked(sample)
    strata, unit = tuple(dict.fromkeys((groups.by, *scheme.strata))), scheme.clusters(sample)
    if unit is not None and scheme.cluster is not None:
        sample = _check_clusters(sample, groups, scheme.cluster, unit)
    if isinstance(scheme, Survey):  # the design fixed the strata's sizes, and not the groups'
        return sample, scheme, True
    if unit is None:
        return sample, dataclasses.replace(scheme, strata=strata), False
    spanned = _spanned(sample, groups.by, unit)
    if seen(~spanned) or groups.by in scheme.strata:
        return sample, dataclasses.replace(scheme, strata=strata), False
    if supplied and seen(spanned):
        shared = "subjects" if scheme.cluster is None else f"the clusters of {scheme.cluster!r}"
        raise InputError(
            f"standard_error is that of one group, and groups that share {shared} also covary. Leave it out, and the "
            "contrast's influence values give the standard error."
        )
    drawn = scheme if seen(spanned) else _WithinUnlessSpanned(strata, scheme.cluster, scheme.merge_ties)
    return sample.spoiled_if(supplied & spanned), drawn, True
