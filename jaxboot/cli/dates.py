"""Turn columns of dates into days."""

import datetime
import re

import numpy as np

from jaxboot.cli.sheet import Sheet, Stored, folded
from jaxboot.cli.values import Numbers, converted, if_missing, is_missing

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september", "october", "november",
    "december",
)  # fmt: skip
_CLOCK = re.compile(
    r"(?:t|,? |:)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?$", re.ASCII
)
_PIVOT = 69  # a year of two digits is 1969 to 2068, as in POSIX


def _seconds(clock: re.Match[str] | None) -> float | None:
    """The time of day, in UTC if a zone is given."""
    if clock is None:
        return 0
    hour, minute, zone = int(clock[1]), int(clock[2]), clock[5] or "z"
    second = float((clock[3] or "0").replace(",", "."))
    if hour > (12 if clock[4] else 24) or minute > 59 or second >= 61:
        return None
    hour = hour % 12 + 12 * (clock[4] == "pm") if clock[4] else hour
    ahead = int(f"{zone[0]}1") * (60 * int(zone[1:3]) + int(zone[-2:])) if zone[0] in "+-" else 0
    return 60 * (60 * hour + minute - ahead) + second


def _days(cell: str, order: str, short: bool) -> float | None:
    """The day's number, if this is a date. `order` settles what it leaves open; `short` allows a year of 21."""
    text = folded(cell)
    clock = _CLOCK.search(text)
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text[: clock.start()] if clock else text)
    compact = re.fullmatch(r"(1[89]\d\d|2[01]\d\d)(\d\d)(\d\d)", text, re.ASCII)
    parts = list(compact.groups()) if compact else re.findall(r"[0-9]+|[^\s\d./,年月日-]+", text)
    if len(parts) != 3 or (seconds := _seconds(clock)) is None:
        return None
    order = "ymd" if parts[0].isdigit() and len(parts[0]) == 4 else order
    for index, part in enumerate(parts[:2]):
        if named := [i for i, month in enumerate(_MONTHS, 1) if len(part) > 2 and month.startswith(part)]:
            parts[index] = str(named[0])
            if index == 0:
                order = "mdy"
            elif order != "ymd":
                order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        if short and len(year) == 2:
            year = str(int(year) + (1900 if int(year) >= _PIVOT else 2000))
        return datetime.date(int(year), int(month), int(day)).toordinal() + seconds / 86_400 if len(year) == 4 else None
    except (ValueError, OverflowError):
        return None


def _could_be_date(cell: str) -> bool:
    return any(_days(cell, order, True) is not None for order in ORDERS)


def _why_not(cell: str) -> str:
    if not _could_be_date(cell):
        return f"which is no date such as 2021-03-25 or 25 Mar 2021. {if_missing(cell)}"
    if any(_days(cell, order, False) is not None for order in ORDERS):
        return "whose day, month and year are in another order than the one in use. Check --date-order."
    return "which has a year of two digits. Say in what order day, month and year come, with --date-order."


def _order_of(sheet: Sheet, name: str) -> str:
    """The order of day and month that a column's own dates prove."""
    cells = sheet.columns[name]
    readings = {cell: [_days(cell, order, False) for order in ORDERS[:2]] for cell in dict.fromkeys(cells)}
    proofs = {ORDERS[pair[0] is None]: cell for cell, pair in readings.items() if pair.count(None) == 1}
    doubtful = [cell for cell, pair in readings.items() if None not in pair and pair[0] != pair[1]]
    if len(proofs) == 2:
        message = f"has the day first in {proofs['dmy']!r}, and the month first in {proofs['mdy']!r}. Write all alike."
        raise sheet.fault(sorted(map(cells.index, proofs.values())), f"column {name!r} {message}")
    if doubtful and not proofs:
        message = f"the day and month of {doubtful[0]!r} could be swapped. Pass --date-order dmy or mdy."
        raise sheet.fault([cells.index(doubtful[0])], f"in column {name!r}, {message}")
    if proofs and any(isinstance(cell, Stored) for cell in cells):
        cell = next(iter(proofs.values()))
        message = f"has the text {cell!r} among real dates, whose days and months a spreadsheet may then have swapped."
        raise sheet.fault([cells.index(cell)], f"column {name!r} {message} Check them, and pass --date-order.")
    return next(iter(proofs), ORDERS[0])


def since(numbers: Numbers, start: str, ends: list[str], order: str | None) -> tuple[list[np.ndarray], bool]:
    """Each of the `ends` less the `start`, NaN where it is empty; and whether these were dates, and so give days."""
    sheet, names = numbers.sheet, [start, *ends]
    cells = {cell for cell in sheet.columns[start] if not is_missing(cell)}
    numeric = set(filter(numbers.holds, cells))
    compact = all(re.fullmatch(r"[0-9]{6,8}", cell) for cell in numeric)
    dated = compact or any(map(_could_be_date, cells - numeric))

    def column(name: str) -> np.ndarray:
        if not dated:
            return numbers.column(name, blank=np.nan)
        chosen = order or _order_of(sheet, name)
        return converted(sheet, name, lambda cell: _days(cell, chosen, bool(order)), _why_not, blank=np.nan)

    first, *others = map(column, names)
    return [(values - first).round(9) for values in others], dated  # so that equal spans tie
