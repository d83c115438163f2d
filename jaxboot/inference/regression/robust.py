"""Subjects and clusters in a fit: sums over their rows, and variances that trust only their independence."""

from jaxboot.calling import Array, arrays, seen
from jaxboot.data.sample import Sample
from jaxboot.data.subjects import changed, row_named
from jaxboot.engine import platforms
from jaxboot.errors import InputError
from jaxboot.numerics import safe
from jaxboot.numerics.loops import added_at, at, codes, dot, inverse
from jaxboot.schemes.rows import case


def sandwich(sample: Sample, cluster: str | None, influence: Array, *, first: bool = False) -> Array:
    """The sum over units of the products of their influence values, from one subject's for each row, rows last.

    With `first`, only the first column of that matrix.
    """
    influence = influence if sample.weight is None else influence * sample.weight
    total = influence * sample.frequency
    if cluster is not None:
        influence = total = added_at(arrays().zeros_like(total), codes(sample.labels(cluster)), total)
    elif sample.id is not None:  # a frequency counts copies of the whole subject
        of_rows = (influence * (sample.frequency > 0), total)
        influence, total = (added_at(arrays().zeros_like(total), sample.id, values) for values in of_rows)
    return dot(total, influence[0] if first else influence.T)


def effective_units(sample: Sample, cluster: str | None, carried: Array) -> Array:
    """How many equal units would carry as much of each parameter as the sample's do; see `Fittable.carried`.

    A robust variance has about so many degrees of freedom, as in Bell and McCaffrey (2002).
    """
    carried = carried if sample.weight is None else carried * sample.weight
    carried = safe.share(carried, carried.max(-1, keepdims=True))
    return safe.share(dot(carried, sample.mass) ** 2, arrays().diagonal(sandwich(sample, cluster, carried)))


def check_clusters(sample: Sample, cluster: str) -> Sample:
    xp, labels = arrays(sample), sample.labels(cluster)
    single = ~((labels != labels[xp.argmax(sample.frequency)]) & (sample.frequency > 0)).any()
    if seen(single):
        raise InputError(f"Column {cluster!r} has a single cluster, which shows no variation. Leave cluster out.")
    if seen(parted := changed(sample, labels)):
        raise InputError(
            f"Each subject must lie within one cluster, and {row_named(sample, parted)} has several values of "
            f"{cluster!r}. Give all its rows one, or leave cluster out for errors that are robust by subject."
        )
    return case(cluster=cluster).checked(sample).spoiled_if(single)


def through_rows(sample: Sample, values: Array) -> Array:
    """The running sums over each subject's rows, which start afresh after an event."""
    if sample.id is None:
        return values
    xp, order = arrays(), arrays().argsort(sample.id, stable=True)
    subject, ended = at(sample.id, order), at(sample.event > 0.5, order)
    starts = (subject != xp.roll(subject, 1)) | xp.roll(ended, 1)
    return at(platforms.segment_sums(at(values, order), starts), inverse(order))
