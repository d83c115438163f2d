"""What the way in which a sample was drawn means for the limits of one part of a statistic."""

from typing import NamedTuple

import numpy as np

from jaxboot.calling import Array, Number, arrays, run, seen
from jaxboot.data.sample import Sample
from jaxboot.data.subjects import recurs
from jaxboot.engine.kernels import formula
from jaxboot.inference.intervals.heights import Height, Quantiles
from jaxboot.inference.intervals.limits import stretched
from jaxboot.inference.intervals.score import groups_of
from jaxboot.schemes import Scheme
from jaxboot.schemes.base import Units
from jaxboot.schemes.rows import Case
from jaxboot.schemes.surveys import Survey
from jaxboot.statistics.estimand import Estimand

_NOTABLE = 1.05  # a smaller shortfall of the variance is left alone, as that of any bootstrap of n subjects is


@formula
def _counted(units: Units, frequency: Array) -> tuple[Array, Array]:
    """The number of units, and of strata."""
    copies = units.copies(frequency)
    return copies.sum(), (copies / arrays().maximum(units.within(copies), 1)).sum()


@formula
def _freedom_of_domain(units: Units, frequency: Array, rows: Array) -> Array:
    """The clusters that hold some of these rows, less their strata; but at least half of those clusters."""
    xp = arrays()
    held = xp.where(units.copies(frequency * rows) > 0, 1.0, 0.0)
    return xp.maximum(held.sum() - (held / xp.maximum(units.within(held), 1)).sum(), held.sum() / 2)


class Sampling(NamedTuple):
    """A sample and its scheme, as one part of a statistic meets them."""

    sample: Sample
    scheme: Scheme
    estimand: Estimand

    @property
    def stratified(self) -> bool:
        """Whether there are strata other than the groups."""
        groups = () if self.estimand.origin.groups is None else (self.estimand.origin.groups.by,)
        return isinstance(self.scheme, Case) and bool(set(self.scheme.strata) - set(groups))

    @property
    def clustered(self) -> bool:
        return isinstance(self.scheme, Survey) or (isinstance(self.scheme, Case) and self.scheme.cluster is not None)

    @property
    def independent(self) -> bool:
        """Whether subjects are drawn one by one, and any groups that are compared do not covary."""
        origin = self.estimand.origin
        shared = origin.contrast is not None and origin.joint and seen(recurs(self.sample))
        return not (self.clustered or shared)

    @property
    def strata(self) -> Units | None:
        """The units, if a variance must be taken within strata."""
        return self.scheme.units(self.sample) if self.stratified else None

    def groups(self) -> list[Height | Quantiles]:
        """The curves behind the part: its group's, after any reference's."""
        return groups_of(self.estimand, self.sample, self.strata if self.independent else None)

    def counts(self) -> tuple[Array, Array]:
        """The number of units that are drawn, and of their strata."""
        return run(_counted, self.scheme.units(self.sample), self.sample.frequency)

    @property
    def few_units(self) -> Array | bool:
        """Whether a stratum has so few clusters or subjects to draw from that replicates vary notably too little."""
        if not (self.clustered or self.stratified):
            return False
        units, strata = self.counts()
        return units > _NOTABLE * (units - strata)

    def _freedom_of_groups(self) -> Number:
        """The degrees of freedom of the clusters in which its groups lie, if they rest on those alone."""
        origin, units = self.estimand.origin, self.scheme.units(self.sample)
        if origin.groups is None or origin.adjustment is not None or not self.clustered or units.cluster is None:
            return np.inf
        masks = origin.groups.masks(self.sample)
        rows = masks[origin.compared[0]] | masks[origin.compared[-1]]
        return arrays().maximum(run(_freedom_of_domain, units, self.sample.frequency, rows), 1)

    def stretch(self, z: Array, freedom: Number) -> Array:
        """How many standard errors out to read the replicates: Student's quantile, on a variance made unbiased.

        `N` units in `H` strata have at most `N - H` degrees of freedom. Unless the scheme is a survey's, their
        replicates have only `(N - H) / N` of the variance.
        """
        if not (self.clustered or self.stratified):
            return stretched(z, freedom)
        xp, (units, strata) = arrays(), self.counts()
        most = xp.maximum(units - strata, 1)
        shortfall = xp.where(self.few_units, units / most, 1)
        most = xp.minimum(most, self._freedom_of_groups())
        if isinstance(self.scheme, Survey):
            return stretched(z, xp.clip(freedom / shortfall, 1, most))
        return stretched(z, xp.minimum(freedom, most)) * xp.sqrt(shortfall)
