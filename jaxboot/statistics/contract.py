"""What the author of a statistic writes. The rest of the library asks these methods, and never the class."""

import functools
from typing import Generic, cast

from jaxboot.annotations import V
from jaxboot.calling import F, if_concrete
from jaxboot.data.sample import Sample
from jaxboot.errors import InputError
from jaxboot.models.distributions import Family
from jaxboot.renamed import keep_both_names
from jaxboot.statistics.estimand import Estimand, Keys, Needs
from jaxboot.statistics.replicate import NOT_A_CURVE, Replicate, check_risk_set, check_single_events


def concrete_samples_only(check: F) -> F:
    """Mark a `check` method that must see the sample's values, so that a study's trials skip it."""

    @functools.wraps(check)
    def skipping(self: object, sample: Sample) -> None:
        if_concrete(functools.partial(check, self))(sample)

    return cast(F, skipping)


class Contract(Generic[V]):
    """Only `value` is required. The other defaults are those of a smooth, unnamed functional of the curve."""

    def __init_subclass__(cls) -> None:
        """A class that computes something new inherits no claim about what its parent computed."""
        super().__init_subclass__()
        keep_both_names(cls, {"why_not_smooth": "obstacle"})
        if "check" in vars(cls) and not cls.__module__.startswith("jaxboot."):
            setattr(cls, "check", concrete_samples_only(vars(cls)["check"]))  # noqa: B010
        computing = next(parent for parent in cls.__mro__ if "value" in vars(parent))
        for claim in ("estimand", "of_distribution"):
            claiming = next(parent for parent in cls.__mro__ if claim in vars(parent))
            if claiming is not Contract and cls.__mro__.index(claiming) > cls.__mro__.index(computing):
                setattr(cls, claim, vars(Contract)[claim])

    # What it is

    def value(self, row: Replicate) -> V:
        """The statistic of one row of weights: an array, or a dict of them."""
        raise NotImplementedError

    def estimand(self, keys: Keys) -> Estimand:
        """Its name, range, scale and the like. If the value is a dict, those of the part that `keys` lead to."""
        return Estimand()

    def why_not_smooth(self, sample: Sample) -> str | None:
        """Why the gradient in the weights does not describe its spread, as for a quantile; or None if it does."""
        return None

    # Its formulas

    def own_error(self, row: Replicate) -> V | None:
        """A standard error by formula, for independent rows. Without one, it comes from the influence values."""
        return None

    def of_distribution(self, law: Family) -> V:
        """Its value for a fitted distribution, with which a parametric model can predict it."""
        raise InputError(NOT_A_CURVE)

    # What it needs of a sample

    def reads(self) -> tuple[str, ...] | None:
        """The extra columns that it uses, or None for a user's code, whose rows may be neither padded nor merged."""
        return ()

    def needs(self) -> Needs:
        """Which of those columns are covariates or strata, and whether censoring changes what it estimates."""
        return Needs(censoring=self.reads() is None)

    def admit(self, sample: Sample) -> None:
        """Refuse a kind of sample that it cannot read. Unlike `check`, this looks at no value."""
        sample.check_exact("This statistic")

    def check(self, sample: Sample) -> None:
        """Refuse, or warn about, a sample's values. A user's own gets only concrete ones; these also get a study's."""
        check_risk_set(sample)
        check_single_events(sample)

    def diagnose(self, sample: Sample) -> None:
        """Refuse a concrete sample on which it turned out to have no value, with the reason. This may be slow."""

    def footprint(self, rows: int) -> int:
        """The number of elements in its largest array, which sets the batch size."""
        return rows

    obstacle = why_not_smooth
    """The name of `why_not_smooth` up to release 0.4."""
