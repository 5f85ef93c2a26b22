"""Times as people write them: the true order of a table's slots, and the seconds in a column of clock times."""

import contextlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ofdma_gym.files.names import bare_name
from ofdma_gym.files.tables import Table, parse_number

_SPELLINGS = {
    1.0: "s sec secs second seconds",
    1e-3: "ms msec msecs millis millisec millisecond milliseconds",
    1e-6: "us μs usec usecs μsec micros microsec microsecond microseconds",
    1e-9: "ns nsec nsecs nanos nanosec nanosecond nanoseconds",
    60.0: "min mins minutes",
    3600.0: "h hr hrs hours",
}
SECONDS_IN = {unit: seconds for seconds, units in _SPELLINGS.items() for unit in units.split()}
_DAY = 86400
_DURATION = re.compile(r"([-+]?[\d.,]+(?:e[-+]?\d+)?)\s*([^\W\d]+)")
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):(\d\d)(?::(\d\d))?([.,]\d+)?")
_YEAR_FIRST = re.compile(r"(\d{4})\D(\d\d?)\D(\d\d?)(?:\D(\d\d?)\D(\d\d)(?:\D(\d\d)([.,]\d+)?)?)?z?")
_NUMBERED = re.compile(r"[^\W\d]+[ _#]?(\d+(?:\.\d+)?)")
TIME_OF_DAY = re.compile(r"(?<![\d:])(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)(?![:\d]) ?([AaPp][Mm])?")
_WRAPPING = ("frame", "sfn")  # a radio frame's number starts again after 1023, as a clock does at midnight


def slot_order(table: Table, columns: Sequence[int], series: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The distinct slots in order, and each row's index among them. The columns go from coarse to fine.

    `series` says which rows are of one subchannel and user. Labels that cannot be put in order by their values, such as
    dates with the day or the month first, keep the file's order, provided that every series has the same.
    """
    labels, codes = table.labels(columns, str)
    firsts = np.unique(codes, return_index=True)[1]
    values = [tuple(_value(str(table.columns[column][row])) for column in columns) for row in firsts]
    is_known = all(None not in value for value in values)
    keys: list = values if is_known else labels
    names = dict(zip(keys, labels, strict=True))  # `1 s` and `1000 ms` are one label
    as_met = list(dict.fromkeys(keys[code] for code in np.argsort(firsts)))

    def positions(order: list) -> np.ndarray:
        ranks = {key: rank for rank, key in enumerate(order)}
        return np.array([ranks[key] for key in keys])[codes]

    by_series = np.argsort(series, kind="stable")
    is_consistent = (np.diff(positions(as_met)[by_series])[np.diff(series[by_series]) == 0] >= 0).all()
    if not is_known and not is_consistent:
        raise ValueError(f"the order of times like {labels[0]!r} is not known: sort the rows, or write the year first")
    order = sorted(as_met) if is_known else as_met
    may_wrap = bare_name(table.name(columns[0])) in _WRAPPING or _CLOCK.fullmatch(str(table.columns[columns[0]][0]))
    start = order.index(as_met[0])
    if may_wrap and is_consistent and as_met == order[start:] + order[:start]:
        order = as_met
    return [names[key] for key in order], positions(order)


def _value(label: str) -> tuple[float, ...] | None:
    label = label.strip().casefold()
    count, unit = match.groups() if (match := _DURATION.fullmatch(label)) else (label, "")
    if isinstance(number := parse_number(count), float) and unit in ("", *SECONDS_IN):
        return None if number != number else (round(number * SECONDS_IN[unit], 12) if unit else number,)
    if match := _YEAR_FIRST.fullmatch(label) or _CLOCK.fullmatch(label) or _NUMBERED.fullmatch(label):
        return tuple(float((field or "0").replace(",", ".")) for field in match.groups())
    return None


def clock_seconds(table: Table, column: int) -> np.ndarray:
    """From clock times, with or without a date. A bare clock may pass midnight."""
    import pandas as pd

    table.used.add(column)
    cells, is_bare = table.columns[column], TIME_OF_DAY.fullmatch(str(table.columns[column][0]))
    with contextlib.suppress(ValueError, TypeError):  # the quick way
        stamps = pd.to_datetime("2000-01-01 " + cells if is_bare else cells, format="ISO8601", utc=True)
        seconds = (stamps - stamps[0]).to_numpy() / np.timedelta64(1, "s")
        return np.unwrap(seconds, period=_DAY) if is_bare else seconds
    dates: dict[str, int] = {}

    def read(cell: Any) -> tuple[float, int]:
        if len(parts := TIME_OF_DAY.split(str(cell))) != 6:
            raise ValueError(f"{table.line(list(cells).index(cell))} has {cell!r}, not a clock time")
        date, hour, minute, second, half, zone = parts
        minutes = 60 * (int(hour) % 12 + 12 * (half[0] in "Pp") if half else int(hour)) + int(minute)
        return 60 * minutes + float(second.replace(",", ".")), dates.setdefault(date + zone, len(dates))

    seconds, days = np.fromiter(map(read, cells), (float, 2)).T
    seconds = np.unwrap(seconds, period=_DAY) if len(dates) == 1 else seconds + _DAY * days
    # Whatever a date's form, it is the next day's only if the clock passes midnight where it changes.
    for row in np.flatnonzero((np.diff(days) != 0) & (np.abs(np.diff(seconds)) > _DAY / 24))[:1]:
        raise ValueError(f"its date or time zone jumps on {table.line(row + 1)}. Write times as 2024-03-05 14:07:00.5")
    return (seconds - seconds[0]).round(9)
