"""The groups that a column defines."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from jaxboot import checks, incidents
from jaxboot.calling import Array, Number, arrays, seen
from jaxboot.data.sample import Sample
from jaxboot.errors import InputError, warn
from jaxboot.numerics.loops import codes, sums_by
from jaxboot.trees import pytree, static

_CONTINUOUS = 20  # more groups than this, of under two subjects on average, are a mistake


def listing(levels: Sequence[object]) -> str:
    shown = ", ".join(map(repr, levels[:6]))
    return f"{shown}, ..." if len(levels) > 6 else shown


@pytree
class Groups:
    """The groups of a column, in order. Where a transformation hides its values, they are its least and greatest."""

    marks: Array | None
    """Each group's number in `Sample.labels`."""
    by: str = static()
    levels: tuple[Any, ...] = static()
    """Their labels; empty if unknown."""

    @staticmethod
    def of(sample: Sample, by: str, levels: object = None, *, reference: object = None, least: int = 2) -> "Groups":
        """A sample's groups, of which there must be `least`: in the order of `levels`, but with `reference` first."""
        found = sample.distinct(by)
        if levels is not None:
            found = _chosen(sample, by, found, levels)
        if found is None and reference is None and least == 2:
            return Groups(None, by, ())
        if found is None:
            raise InputError(f"Column {by!r} is traced, so its groups cannot be seen. List them, as in levels=[0, 1].")
        names = list(found)
        if len(names) < least:
            raise InputError(
                f"Column {by!r} has the single group {listing(names)}, and a comparison needs two or more."
            )
        if len(names) > _CONTINUOUS and seen(2 * len(names) > sample.size):
            raise InputError(f"Column {by!r} has {len(names):,} values, nearly one to a subject. Bin it into groups.")
        if reference is not None:
            if not _is_among(reference, names):
                raise InputError(f"Unknown reference {reference!r}: the groups of {by!r} are {listing(names)}.")
            names.insert(0, names.pop(names.index(reference)))
        mixed = len({isinstance(name, str) for name in names}) > 1  # JAX sorts the keys of a dict
        marks = [found[name] for name in names]
        return Groups(arrays(marks).asarray(marks), by, tuple(map(str, names) if mixed else names))

    @property
    def count(self) -> int:
        return len(self.levels) or 2

    @property
    def names(self) -> tuple[Any, ...]:
        """The levels, or words for them where they are unknown."""
        return self.levels or ("first", "second")

    def check_two(self, what: str, remedy: str) -> None:
        """Refuse more than two groups, on behalf of something that has a direction."""
        if self.count > 2:
            raise InputError(f"{what} needs two groups, and {self.by!r} has {listing(self.levels)}. {remedy}")

    def masks(self, sample: Sample) -> Array:
        """Which rows each group has, of shape (groups, rows)."""
        code, xp = sample.labels(self.by), arrays(sample, self)
        if self.marks is not None:
            return xp.asarray(code) == xp.asarray(self.marks)[:, None]
        known = xp.where(sample.frequency > 0, code, code[sample.frequency.argmax()]) if sample.masked else code
        return xp.asarray(code) == xp.asarray([known.min(), known.max()])[:, None]

    def index(self, sample: Sample) -> Array:
        """The group of each row."""
        return self.masks(sample).argmax(0).astype(np.int32)

    def strays(self, sample: Sample) -> Array:
        """Whether some subject is not in exactly one group."""
        return ((self.masks(sample).sum(0) != 1) & (sample.frequency > 0)).any()

    def checked(self, sample: Sample) -> Sample:
        """The sample; spoiled if it is traced, and has a stray subject or an empty group."""
        empty = ~(self.masks(sample) & (sample.frequency > 0)).any(1).all()
        return sample.spoiled_if(self.strays(sample) | empty, "a group was empty, or a subject was in no group")

    def check_deaths(self, sample: Sample) -> None:
        without = ~(self.masks(sample) & (sample.frequency * sample.event > 0)).any(1)
        if incidents.found(without, "nobody died in a group"):
            none = [name for name, is_without in zip(self.names, without) if is_without]
            warn(f"Nobody died in group {listing(none)} of {self.by!r}, so limits and p-values for it are doubtful.")

    def check_pairs(self, sample: Sample, paired: str) -> Sample:
        """Refuse a pair that lacks exactly one subject in each group."""
        pair, xp, subjects = codes(sample.labels(paired)), arrays(sample, self), sample.frequency * sample.is_last
        sizes = xp.stack([sums_by(pair, subjects * mask, len(sample)) for mask in self.masks(sample)])
        broken = (sizes != 1) & sizes.any(0)
        if seen(broken):
            code, group = np.argwhere(broken.T)[0]
            raise InputError(
                f"Pair {sample.label_of(paired, (pair == code).argmax())!r} of {paired!r} has {sizes[group, code]:.0f} "
                f"subjects in group {self.levels[group]!r}, and needs one in each ({broken.any(0).sum():,} broken in "
                f"all). Drop such pairs; or keep them, with scheme=jb.schemes.case(cluster={paired!r}) in a "
                f"comparison, or strata={paired!r} in a test."
            )
        return sample.spoiled_if(broken.any(), "a pair lacked one subject in each group")


def _is_among(value: object, names: Iterable[Hashable]) -> bool:
    return isinstance(value, str | int | float | np.generic) and value in names


def _chosen(sample: Sample, by: str, found: dict[Hashable, Number] | None, levels: object) -> dict[Hashable, Number]:
    """The mark of each of `levels`, which must be all that a concrete sample has."""
    checks.untraced(levels, message := f"levels must list each group of {by!r} once, as plain labels")
    names = list(levels) if isinstance(levels, Iterable) and not isinstance(levels, str) else []
    names = [name.item() if isinstance(name, np.generic) else name for name in names]
    plain = all(isinstance(name, int | float if found is None else str | int | float) for name in names)
    if not names or not plain or len(set(names)) < len(names):
        raise InputError(f"{message}, not {levels!r}.")
    if found is None:
        column, labels = sample.column(by), sample.labels(by)
        return {name: name if labels is column else labels[(column == name).argmax()] for name in names}
    if set(names) - set(found) or (len(names) < len(found) and seen(sample.frequency > 0)):
        raise InputError(f"{message}: it has {listing(list(found))}. To leave a group out, use sample.where.")
    return {name: found[name] for name in names}
