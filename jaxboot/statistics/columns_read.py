"""Which of a sample's columns a statistic uses, found by tracing where it does not say."""

from collections.abc import Iterable

import jax

from jaxboot.calling import Tree
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms
from jaxboot.engine.fingerprint import uses
from jaxboot.engine.sampling_units import Units
from jaxboot.statistics.evaluation import Outcome, evaluate
from jaxboot.statistics.statistic import Statistic


def reads_any(statistic: Statistic, sample: Sample, names: Iterable[str]) -> bool:
    """Whether a bound statistic uses any of these columns."""
    if statistic.reads() is not None or not sample.columns:
        return bool(set(statistic.reads() or ()) & set(names))

    def whole(columns: Tree, rest: Sample) -> Outcome:
        units = Units() if statistic.supplies_error else None
        return evaluate(statistic, rest.replace(columns=columns), rest.frequency, units)

    with platforms.using(platforms.current() or "cpu"):
        return uses(jax.make_jaxpr(whole)(sample.columns, sample), map(sorted(sample.columns).index, names))
