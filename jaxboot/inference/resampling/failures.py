"""Which replicates of a bootstrap failed or are infinite, and the warnings that say why."""

from collections.abc import Hashable
from typing import Protocol

import jax
import numpy as np

from jaxboot import incidents
from jaxboot.calling import Array, Tree, arrays, if_concrete_else, remember
from jaxboot.errors import warn
from jaxboot.inference.resampling.design import Design
from jaxboot.models.newton import Status
from jaxboot.statistics.fitted import runaways, thin_levels
from jaxboot.statistics.statistic import estimand_of
from jaxboot.trees import each


class Replicates(Protocol):
    """What is read here of a `Bootstrap`."""

    @property
    def design(self) -> Design: ...

    @property
    def estimate(self) -> Tree: ...

    @property
    def replicates(self) -> Tree: ...

    @property
    def status(self) -> Array: ...


def status_of(replicates: Tree, of_fits: Array | None, axes: int) -> Array:
    """A `Status` code for each replicate. The first `axes` run over replicates, and over any stack of results."""
    xp = arrays()
    flags = [xp.isnan(leaf).any(tuple(range(axes, leaf.ndim))) for leaf in jax.tree.leaves(replicates)]
    cause = 0 if of_fits is None else of_fits
    codes = xp.where(xp.stack(flags).any(0), xp.where(cause > 0, cause, Status.UNDEFINED.value), 0)
    return codes.astype(np.int8)


def _causes(result: Replicates) -> str:
    """Sentences on why fits failed. Coefficients are named by fitting a few such replicates again."""
    sample, statistic = result.design.source.parts()
    failed = np.flatnonzero(np.isin(result.status, (Status.NO_MLE, Status.NOT_CONVERGED)))
    named = any(fit.model.names_runaways for fit in statistic.fitted_models(sample))
    return runaways(statistic, result.design.samples(failed) if named else ()) + thin_levels(statistic, sample)


def _note(result: Replicates, groups: tuple[Hashable, ...] = ()) -> None:
    if not incidents.are_counted():
        return
    xp = arrays()
    for estimate, leaf in zip(jax.tree.leaves(result.estimate), jax.tree.leaves(result.replicates)):
        incidents.note(xp.isinf(leaf), "some replicates were infinite")
        incidents.note(xp.isnan(leaf).any(0) & ~xp.isnan(estimate), "some replicates failed")


@if_concrete_else(_note)
def report(result: Replicates, groups: tuple[Hashable, ...] = ()) -> None:
    """Warn of failed and infinite replicates in a concrete result; for a difference, of these two `groups`."""
    total = result.design.replicates
    if total < 2:
        warn("One replicate has no spread, so the standard error is NaN.")

    def check(leaf: Array) -> None:
        if np.isfinite(leaf).all():
            return
        if count := np.max(np.isinf(leaf).sum(axis=0)):
            named = [f"group {name!r}" for name, end in zip(groups, (-np.inf, np.inf)) if (leaf == end).any()]
            curve = f"the curve of {' or '.join(named)}" if named else "the curve"
            ratio = ""
            if estimand_of(result.design.source.statistic).origin.contrast == "ratio":
                ratio = "a ratio is where the reference's value is 0, or "
            warn(
                f"{count:,} of {total:,} replicates ({100 * count / total:.3g}%) are infinite, as {ratio}a quantile is "
                f"where {curve} never reaches it. They are kept, so the "
                "standard error is infinite, and a limit may be. The restricted mean (jb.restricted_mean) is finite, "
                "as is tail='last'."
            )
        if (failed := np.isnan(leaf).reshape(total, -1).any(1)).any():
            tally = np.bincount(result.status[failed], minlength=len(Status))
            words = ("have no MLE", "did not converge", "are undefined (NaN)")
            causes = ", ".join(f"{count:,} {word}" for count, word in zip(tally[1:], words) if count)
            levels = remember(result, "causes", lambda: _causes(result)) if tally[1:3].any() else ""
            warn(
                f"{failed.sum():,} of {total:,} replicates failed ({causes}). Summaries leave them out; see "
                f".failures.{levels}"
            )

    each(check, result.replicates)
