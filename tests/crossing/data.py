"""One table of a design, and what the design implies for a call on it."""

import dataclasses
import functools
from typing import Any

import numpy as np

import jaxboot as jb

FIELDS = ("time", "event", "entry", "frequency", "weight", "cause")
COLUMNS = ("group", "x", "site", "ward", "subject", "limit")


def sample_of(rows, with_id=False):
    fields = {name: rows[name] for name in FIELDS if name in rows}
    if with_id:
        fields["id"] = rows["subject"]
    return jb.Sample(**fields, columns={name: rows[name] for name in COLUMNS})


@dataclasses.dataclass
class Data:
    design: Any
    rows: dict
    time: float
    patient: dict
    """Whom to predict for."""
    large: bool
    with_id: bool
    memo: dict = dataclasses.field(default_factory=dict, repr=False)
    """Results that several methods share."""

    def changed(self, **changes):
        return dataclasses.replace(self, **changes, memo={})

    @functools.cached_property
    def sample(self):
        return sample_of(self.rows, self.with_id)

    @property
    def scheme(self):
        if self.design.survey:
            return jb.schemes.survey(strata=self.design.strata, cluster=self.design.cluster)
        return jb.schemes.case(self.design.strata, self.design.cluster)

    @property
    def scheme_by_group(self):
        """The scheme that `compare` makes of the design's. Every cluster here spans the groups."""
        if self.design.cluster in (None, "subject"):
            return jb.schemes.case([name for name in ("group", self.design.strata) if name], self.design.cluster)
        return self.scheme

    @property
    def sets(self):
        """The column within which a Cox model or a log-rank test compares subjects."""
        if self.design.paired:
            return self.design.cluster
        return None if self.design.survey else self.design.strata

    @property
    def last_rows(self):
        """Whether each row is its subject's last. A subject's rows are together, and in order."""
        return np.append(np.diff(self.rows["subject"]) != 0, True)
