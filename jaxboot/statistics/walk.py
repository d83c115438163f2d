"""The Kaplan-Meier pass for a statistic that wants one number of it: no curve is stored, and the pass ends early.

It serves drawn counts on a CPU. They are integers, so no gradient needs to pass through its loops.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array, constant, standard
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms, strips
from jaxboot.engine.steps import guard
from jaxboot.engine.vmaps import batch_last
from jaxboot.numerics.loops import added_at, dot, greatest, repeat
from jaxboot.statistics.replicate import ENTRY_STEPS, Replicate, greenwood_term, hazard

_STRIDE = 16  # rows between two looks at whether all replicates have ended
_TERMS = 8  # rows that one turn of a sum adds up


class _Rows(NamedTuple):
    event: Array
    widths: Array | None
    counts: Array
    leaving: Array


class _Spread(NamedTuple):
    """Sums over the deaths so far of Greenwood's term, times the area since that death to the powers 0, 1 and 2."""

    terms: Array
    moment: Array
    variance: Array

    def after(self, term: Array, area: Array) -> "_Spread":
        """One row on, with its term and its strip of area."""
        terms = self.terms + term
        return _Spread(terms, self.moment + area * terms, self.variance + area * (2 * self.moment + area * terms))


class _End(NamedTuple):
    survival: Array
    above: Array
    """How many rows left the curve above the floor."""
    area: Array
    spread: _Spread | None = None


_Progress = tuple[Array | np.int32, tuple[Array, _End]]
"""The next row, the number at risk there, and the walk so far."""


def suits(row: Replicate, *, with_error: bool = False) -> bool:
    """Whether to use this module, and not `row.survival`. `with_error` says that any error comes from here too."""
    curve_needed = (row.units is None or strips.holds(row.drawn)) if with_error else row.whole
    if not platforms.on_cpu() or curve_needed or platforms.drifts(jnp.result_type(float), len(row.sample)):
        return False
    return (
        row.sample.event.dtype == bool and row.sampling_weights is None and jnp.issubdtype(row.drawn.dtype, np.integer)
    )


def total(row: Replicate) -> Array:
    """The sum of the counts."""
    return batch_last(
        lambda _, counts: counts.sum(dtype=np.int32) if counts.ndim == 1 else _total(counts), (), row.drawn
    )


def survival(row: Replicate, time: Array) -> Array:
    """The curve at one time."""
    return _walk(row.sample, row.drawn, horizon=time).survival


def rows_above(row: Replicate, floor: Array, *, closed: bool) -> Array:
    """How many rows leave the curve above `floor`. It can be `closed` only without delayed entry."""
    return _walk(row.sample, row.drawn, floor=floor, closed=closed).above


def area(row: Replicate, widths: Array, time: Array, *, drops: bool = False) -> Array:
    """`dot(widths, row.survival)`, or the same of `row.drops`, for widths that are 0 after `time`."""
    return _area(drops, widths, time, row.sample, row.drawn)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _area(drops: bool, widths: Array, time: Array, sample: Sample, counts: Array) -> Array:
    return _walk(sample, counts, horizon=time, widths=widths, drops=drops).area


@_area.defjvp
@standard()
def _area_jvp(
    drops: bool, primals: tuple[Array, Array, Sample, Array], tangents: tuple[Array, object, object, object]
) -> tuple[Array, Array]:
    with platforms.using("cpu"):
        row = Replicate(*constant(primals[2:4]))
        curve = row.drops if drops else row.survival
    return dot(primals[0], curve), dot(tangents[0], curve)


def area_and_variance(row: Replicate, widths: Array, time: Array) -> tuple[Array, Array]:
    """`row.area_and_variance(widths)`, for widths that are 0 after `time`."""
    return _area_and_variance(widths, time, row.sample, row.drawn)


@jax.custom_jvp
def _area_and_variance(widths: Array, time: Array, sample: Sample, counts: Array) -> tuple[Array, Array]:
    end = _walk(sample, counts, horizon=time, widths=widths, spread=True)
    assert end.spread is not None
    return end.area, end.spread.variance


@_area_and_variance.defjvp
@standard()
def _area_and_variance_jvp(
    primals: tuple[Array, Array, Sample, Array], tangents: tuple[Array, object, object, object]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    with platforms.using("cpu"):
        return jax.jvp(Replicate(*constant(primals[2:])).area_and_variance, primals[:1], tangents[:1])


def _walk(
    sample: Sample,
    counts: Array,
    *,
    horizon: Array | None = None,
    floor: Array | None = None,
    widths: Array | None = None,
    closed: bool = False,
    drops: bool = False,
    spread: bool = False,
) -> _End:
    within = jnp.ones(len(sample), bool) if horizon is None else jnp.asarray(sample.time) <= horizon
    stop = len(sample) if horizon is None else within.sum(dtype=np.int32)
    if sample.entry is not None:
        guard(sample.entry, ENTRY_STEPS, False)
    shared = constant((within & sample.event, widths, jnp.int32(stop), floor, sample.joins))
    return batch_last(functools.partial(_batched, closed, drops, spread, platforms.width()), shared, counts)


def _leaving(counts: Array, joins: Array) -> Array:
    """By how much the number at risk falls after each row. For a batch, a loop is faster than XLA's scatter."""
    counts = counts.astype(np.int32)
    if counts.ndim == 1:
        return added_at(counts, joins - 1, -counts)

    def enter(i: Array, leaving: jax.Array) -> jax.Array:
        row = _row(joins, i)
        return lax.dynamic_update_index_in_dim(
            leaving, _row(leaving, row) - _row(counts, i), row, 0, allow_negative_indices=False
        )

    return repeat(len(counts), enter, jnp.concatenate([counts[:1], counts]))[1:]


def _leaving_strips(counts: Array, joins: Array) -> Array:
    """`_leaving` in strips. A row that is there from the start takes 0 from itself, which saves a branch."""
    late, rows = joins > 0, len(joins)
    target = strips.flat_index(jnp.where(late, joins - 1, jnp.arange(rows, dtype=np.int32)), rows)
    entering = (counts * strips.cut_shared(late.astype(counts.dtype))).astype(np.int32)
    leaving = jnp.ravel(counts).astype(np.int32).at[strips.cut_shared(target).ravel()]
    return leaving.add(-entering.ravel(), mode="promise_in_bounds", wrap_negative_indices=False).reshape(counts.shape)


def _batched(
    closed: bool,
    drops: bool,
    spread: bool,
    width: int,
    shared: tuple[Array, Array | None, Array, Array | None, Array | None],
    counts: Array,
) -> _End:
    event, widths, stop, floor, joins = shared
    if counts.ndim == 1 and strips.wanted(len(counts), width):
        cut = strips.cut(counts)
        leaving = cut if joins is None else _leaving_strips(cut, joins)
        event, widths = jax.tree.map(strips.cut_shared, (event, widths))
        end = _in_strips(_Rows(event, widths, cut, leaving), floor, closed, drops)
        return end._replace(above=jnp.minimum(end.above, len(counts)))
    rows = _Rows(event, widths, counts, counts if joins is None else _leaving(counts, joins))
    return _along(rows, _total(rows.leaving), 1.0, greatest(stop), floor, closed, drops, spread)


def _in_strips(rows: _Rows, floor: Array | None, closed: bool, drops: bool) -> _End:
    """Each strip is walked from a height of 1. Then the one in which the curve crosses is walked again."""
    leaving = _total(rows.leaving)
    at_risk = platforms.running_sum(leaving, reverse=True)
    each = _along(rows, at_risk, 1.0, strips.LENGTH, None, False, drops)
    after = platforms.running_product(jnp.asarray, each.survival)
    before, above = jnp.append(1.0, after[:-1]), jnp.int32(0)
    if floor is not None:
        last = jnp.minimum(
            platforms.count_above(after * (at_risk > leaving) if closed else after, floor), len(after) - 1
        )
        strip = jax.tree.map(lambda values: values[:, last], rows)
        above = last * strips.LENGTH + _along(strip, at_risk[last], before[last], strips.LENGTH, floor, closed).above
    return _End(after[-1], above, dot(before, each.area))


def _total(values: Array) -> Array:
    """The sum over rows. XLA's own would first widen all the bytes, and then add them up one replicate at a time."""

    def add(total: Array, first: Array | np.int32, rows: int = _TERMS) -> Array:
        return sum((_row(values, first + i).astype(np.int32) for i in range(rows)), total)

    groups, rest = divmod(len(values), _TERMS)
    total = add(jnp.zeros(values.shape[1:], np.int32), np.int32(groups * _TERMS), rest)
    return lax.fori_loop(np.int32(0), np.int32(groups), lambda i, t: add(t, i * _TERMS), total) if groups else total


def _row(values: Array, index: Array | np.int32) -> Array:
    return lax.dynamic_index_in_dim(values, index, keepdims=False, allow_negative_indices=False)


def _along(
    rows: _Rows,
    at_risk: Array,
    start: Array | float,
    stop: Array | int,
    floor: Array | None,
    closed: bool,
    drops: bool = False,
    spread: bool = False,
) -> _End:
    """Walk the rows before `stop`, or until the curve is at the floor in every replicate."""

    def step(i: Array, carry: tuple[Array, _End]) -> tuple[Array, _End]:
        at_risk, (survival, above, area, sums) = carry
        row = jax.tree.map(lambda values: _row(values, i), rows)
        share = hazard(row.counts.astype(np.int32), row.event, at_risk)
        drop, survival = survival * share, survival * (1 - share)
        if sums is not None:
            sums = sums.after(greenwood_term(row.counts.astype(float) * row.event, at_risk), row.widths * survival)
        at_risk = at_risk - row.leaving.astype(np.int32)
        if floor is not None:
            above = above + ((survival > floor) & (at_risk > 0 if closed else True)).astype(np.int32)
        if row.widths is not None:
            area = area + row.widths * (drop if drops else survival)
        return at_risk, _End(survival, above, area, sums)

    def stride(carry: _Progress) -> _Progress:
        end = jnp.minimum(carry[0] + _STRIDE, stop)
        return end, lax.fori_loop(carry[0], end, step, carry[1])

    def going(carry: _Progress) -> Array:
        return (carry[0] < stop) & greatest((carry[1][1].above == carry[0]).any())

    shape = at_risk.shape
    sums = _Spread(*jnp.zeros((3, *shape))) if spread else None
    first = at_risk, _End(jnp.full(shape, start), jnp.zeros(shape, np.int32), jnp.zeros(shape), sums)
    if floor is None or not shape or len(rows.event) <= 2 * _STRIDE:
        return lax.fori_loop(np.int32(0), jnp.int32(stop), step, first)[1]
    begun: _Progress = np.int32(0), first
    return lax.while_loop(going, stride, begun)[1][1]
