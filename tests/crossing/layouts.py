"""The same data, written another way. Each function gives None where it has nothing to change."""

import numpy as np

CUTS = 14  # so few rows are cut or joined that the padded size stays as it is


def frequencies(data):
    """Identical rows among the last few become one row with a frequency."""
    if not data.last_rows.all():
        return None
    ignored = {"subject"} if data.design.cluster == "ward" else {"subject", "ward"}
    table = np.column_stack([column for name, column in data.rows.items() if name not in ignored])
    position = np.arange(len(table))
    table = np.column_stack([table, np.where(position < len(table) - CUTS, position, -1)])
    _, first, count = np.unique(table, axis=0, return_index=True, return_counts=True)
    if count.max() == 1:
        return None
    return data.changed(rows={**{name: column[first] for name, column in data.rows.items()}, "frequency": count})


def cut(data):
    """Some subjects' rows are cut in two, and `id=` says whose they are."""
    if not (data.last_rows.all() or data.with_id):
        return None
    size = len(data.rows["time"])
    pieces = np.ones(size, int)
    pieces[np.linspace(0, size - 1, CUTS).astype(int)] = 2
    rows = {name: np.repeat(column, pieces) for name, column in {"entry": np.zeros(size), **data.rows}.items()}
    first = (np.cumsum(pieces) - 2)[pieces == 2]
    middle = (rows["entry"][first] + rows["time"][first]) / 2
    rows["time"][first], rows["event"][first], rows["entry"][first + 1] = middle, False, middle
    return data.changed(rows=rows, with_id=True)


def joined(data):
    """Each subject's rows become one."""
    last = data.last_rows
    if last.all():
        return None
    return data.changed(
        rows={name: column[last] for name, column in data.rows.items() if name != "entry"}, with_id=False
    )


def just_before(data):
    """The time is read just before a censoring, and not at it."""
    ending = data.rows["time"] == data.time
    if not ending.any() or data.rows["event"][ending].any():
        return None
    return data.changed(time=data.time * (1 - 1e-10))


def another_future(data):
    """After the time that is read, lives end sooner, half of the deaths are censorings, and entrants come later."""
    rows, now = {name: column.copy() for name, column in data.rows.items()}, data.time
    later = rows["time"] > now
    if not later.any():
        return None
    entry, first_row = rows.get("entry", np.zeros(len(later))), np.searchsorted(rows["subject"], rows["subject"])
    waiting, delay = entry[first_row] >= now, rows["time"].max()
    for name in {"time", "entry"} & rows.keys():
        sooner = np.where(rows[name] > now, now + (rows[name] - now) / 3, rows[name])
        rows[name] = np.where(waiting, rows[name] + delay, sooner)
    rows["event"][np.flatnonzero(later)[::2]] = False
    rows["limit"] = np.where(rows["event"], np.maximum(rows["limit"], rows["time"]), rows["time"])
    return data.changed(rows=rows)


def no_later_entrants(data):
    """Those who enter after the time that is read never come."""
    come = data.rows.get("entry", np.zeros(len(data.last_rows))) < data.time
    if come.all() or not data.last_rows.all():
        return None
    return data.changed(rows={name: column[come] for name, column in data.rows.items()})


def drifting(data):
    """Rows are cut at common times, and `x` rises by 10 at each. All who are at risk together have risen alike."""
    rows, step = data.rows, data.time / 4
    entry = rows.get("entry", np.zeros(len(rows["time"])))
    first = np.floor(entry / step).astype(int)
    pieces = np.maximum(np.ceil(rows["time"] / step).astype(int) - first, 1)
    period = np.concatenate([start + np.arange(count) for start, count in zip(first, pieces)])
    rows = {name: np.repeat(column, pieces) for name, column in {**rows, "entry": entry}.items()}
    rows["event"] &= rows["time"] <= (period + 1) * step
    rows["entry"], rows["time"] = (
        np.maximum(rows["entry"], period * step),
        np.minimum(rows["time"], (period + 1) * step),
    )
    return data.changed(rows={**rows, "x": rows["x"] + 10 * period})


SAME_DATA = {"frequencies": frequencies, "cut": cut, "joined": joined, "just before": just_before}
SAME_PAST = {"future": another_future, "later entrants": no_later_entrants}
