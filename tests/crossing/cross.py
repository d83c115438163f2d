"""Cross one design with one method, and judge what it gives and says."""

import dataclasses
import traceback

import numpy as np

from tests.crossing import layouts, properties
from tests.crossing.designs import LARGE, SMALL
from tests.crossing.listening import heard
from tests.crossing.reasons import EXEMPT, REASONS


@dataclasses.dataclass
class Outcome:
    """What happened to a pair, before any reason is applied."""

    design: str
    method: str
    notes: list = dataclasses.field(default_factory=list)
    """All that it said."""
    misses: list = dataclasses.field(default_factory=list)
    """Each check that did not hold: its name, the table, the numbers, and what was said in the runs behind it."""


class Tables:
    """A design's tables, kept so that methods share what is computed on them."""

    def __init__(self, design):
        self.design, self.small = design, design.data(SMALL)
        self.large = design.data(LARGE) if design.large else None
        self.layouts = {name: change(self.small) for name, change in layouts.SAME_DATA.items()}
        self.futures = {name: change(self.small) for name, change in layouts.SAME_PAST.items()}

    def sized(self, method):
        if not method.meets(self.design):
            return {}
        if method.sizes == "small" or self.large is None:
            return {"small": self.small}
        return {"large": self.large} if method.sizes == "largest" else {"small": self.small, "large": self.large}

    def variants(self, method):
        """The tables that must give what the small one gives, by the name of the check."""
        found = {**self.layouts, **self.futures} if method.local else self.layouts
        return {check: data for check, data in found.items() if data is not None}


def _examine(tables, method, size, data, outcome):
    def record(failures, notes):
        outcome.misses += [(check, size, numbers, notes) for check, numbers in failures]

    answer, notes = heard(method.run, data)
    outcome.notes += notes
    if answer is None:
        return
    record(properties.coherent(answer), notes)
    for oracle in method.oracles:
        record(oracle(data, answer), notes)
    if data.large and method.jackknife:
        reference, said = heard(method.jackknife, data)
        if reference is None:
            record([("jackknife", f"the jackknife refuses: {said[-1].text}")], notes)
        else:
            record(properties.near_the_jackknife(answer, reference, answer.drawn and method.replicates), notes)
    if data.large or not method.layouts:
        return
    for check, variant in tables.variants(method).items():
        usual = answer
        if method.robust_with_id and variant.with_id != data.with_id:
            usual = heard(method.run, data.changed(with_id=True))[0]
            variant = variant.changed(with_id=True)
        other, said = heard(method.run, variant)
        outcome.notes += said
        if other is None:
            record([(check, f"it refuses: {said[-1].text}")], said)
        else:
            replicates = (usual.drawn or other.drawn) and method.replicates
            record(properties.same(check, usual, other, replicates), notes + said)


def cross(tables, method):
    outcome = Outcome(tables.design.name, method.name)
    for size, data in tables.sized(method).items():
        try:
            with np.errstate(all="ignore"):
                _examine(tables, method, size, data, outcome)
        except Exception as error:  # one pair's crash must not hide the others' results
            place = traceback.extract_tb(error.__traceback__)[-1]
            outcome.misses.append(("crash", size, f"{error!r}, in {place.name} at line {place.lineno}", []))
    return outcome


def judge(outcome):
    """The pair's failures in words, and the listed reasons that it gave."""
    listed = [reason for reason in REASONS if reason.concerns(outcome.design, outcome.method)]
    exempt = {check for entry in EXEMPT if entry.concerns(outcome.design, outcome.method) for check in entry.checks}
    given = {reason for reason in listed if any(map(reason.explains, outcome.notes))}
    unlisted = [note for note in outcome.notes if not any(reason.explains(note) for reason in given)]
    failures = [f"it {note.kind}, which is not listed: {note.text}" for note in unlisted]
    for check, size, numbers, notes in outcome.misses:
        excused = any(check in reason.excuses and any(map(reason.explains, notes)) for reason in given)
        if not excused and check not in exempt:
            failures.append(f"{check}, {size}: {numbers}")
    return list(dict.fromkeys(failures)), given
