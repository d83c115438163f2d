"""The parametric families, side by side."""

from collections.abc import Hashable, Iterable
from typing import get_args

import numpy as np

from jaxboot.annotations import FamilyName
from jaxboot.calling import Array, arrays
from jaxboot.data.sample import Sample, check_sample
from jaxboot.errors import InputError, concerning, public, warn
from jaxboot.inference.regression.fit import Fit
from jaxboot.inference.regression.fitting import fit
from jaxboot.inference.result import Result
from jaxboot.models.distributions import Family, family_named
from jaxboot.statistics.fitted import covariate_names
from jaxboot.trees import pytree


@pytree
class Ranking(Result):
    """Fits of several families to one sample. Outside a transformation the dicts run from the best to the worst."""

    fits: dict[str, Fit]

    @property
    def aic(self) -> dict[str, Array]:
        return {name: found.aic for name, found in self.fits.items()}

    @property
    def weight(self) -> dict[str, Array]:
        """Akaike's weights: `exp(-aic / 2)`, scaled to add up to 1. A fit that failed has none."""
        xp = arrays()
        aic = xp.nan_to_num(xp.stack(list(self.aic.values())), nan=np.inf)
        support = xp.exp((aic.min(0) - aic) / 2)
        return dict(zip(self.fits, support / support.sum(0)))

    @property
    def best(self) -> Fit:
        """The fit with the lowest AIC."""
        if arrays(self) is not np or any(np.ndim(aic) for aic in self.aic.values()):
            raise InputError("The best family differs from sample to sample, so it cannot be traced. Compare .aic.")
        return self.fits[max(self.fits, key=self.weight.__getitem__)]


@public
def rank_families(
    sample: Sample,
    families: Iterable[FamilyName | type[Family]] = get_args(FamilyName),
    *,
    covariates: Iterable[str] = (),
    cause: Hashable = None,
) -> Ranking:
    """Fit each family, and rank them by AIC. One that has no fit is left out, with a warning.

    >>> jb.rank_families(jb.datasets.breast_cancer()).best.distribution.name
    'log-normal'
    """
    check_sample(sample).check_unweighted("AIC", "Judge each family by its probability plot, fit.plot().")
    kinds = [family_named(family) for family in ([families] if isinstance(families, str | type) else families)]
    covariates, fits, errors = covariate_names(covariates), {}, {}
    for kind in kinds:
        try:
            with concerning(f"the {kind.name} family"):
                fits[kind.name] = fit(sample, kind, covariates=covariates, cause=cause)
        except InputError as error:
            errors[kind.name] = error
    if not fits:
        raise next(iter(errors.values()), InputError("families must name at least one, such as ['weibull']."))
    for name, failure in errors.items():
        warn(f"The {name} family is left out. {failure}")
    if arrays(fits) is np:
        fits = dict(sorted(fits.items(), key=lambda item: float(item[1].aic)))
    return Ranking(fits)
