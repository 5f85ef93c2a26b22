"""Put the slots of a table in their true order, however their labels are written."""

import re
from collections.abc import Sequence

import numpy as np

from ofdma_gym.files.tables import Table, bare_name, parse_number

_SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "msec": 1e-3, "min": 60.0, "mins": 60.0}
_SECONDS |= dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0) | dict.fromkeys(("h", "hr", "hrs"), 3600.0)
_DURATION = re.compile(r"([-+]?[\d.,]+(?:e[-+]?\d+)?)\s*([^\W\d]+)")
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):(\d\d)(?::(\d\d))?([.,]\d+)?")
_YEAR_FIRST = re.compile(r"(\d{4})\D(\d\d?)\D(\d\d?)(?:\D(\d\d?)\D(\d\d)(?:\D(\d\d)([.,]\d+)?)?)?z?")
_NUMBERED = re.compile(r"[^\W\d]+[ _#]?(\d+(?:\.\d+)?)")
_WRAPPING = ("frame", "sfn")  # a radio frame's number starts again after 1023, as a clock does at midnight


def slot_order(table: Table, columns: Sequence[int], series: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The distinct slots in order, and each row's index among them. The columns go from coarse to fine.

    `series` says which rows are of one subchannel and user. Labels that cannot be put in order by their values, such as
    dates with the day or the month first, keep the file's order, provided that every series has the same.
    """
    cells = list(zip(*map(table.text, columns), strict=True))
    for row in (row for row, labels in enumerate(cells) if "" in labels):
        raise ValueError(f"{table.line(row)} has no {table.header[columns[cells[row].index('')]]}")
    values = {labels: tuple(map(_value, labels)) for labels in dict.fromkeys(cells)}
    is_known = all(None not in value for value in values.values())
    keys = values if is_known else {labels: labels for labels in values}
    names = {key: " ".join(labels) for labels, key in reversed(keys.items())}  # `3` and `3.0` are one label
    as_met = list(dict.fromkeys(keys.values()))

    def positions(order: list) -> np.ndarray:
        ranks = {key: rank for rank, key in enumerate(order)}
        return np.array([ranks[keys[labels]] for labels in cells])

    by_series = np.argsort(series, kind="stable")
    is_consistent = (np.diff(positions(as_met)[by_series])[np.diff(series[by_series]) == 0] >= 0).all()
    if not is_known and not is_consistent:
        raise ValueError(
            f"the order of times such as {names[as_met[0]]!r} is not known: sort the rows, or write the year first"
        )
    order = sorted(as_met) if is_known else as_met
    may_wrap = bare_name(table.header[columns[0]]) in _WRAPPING or _CLOCK.fullmatch(cells[0][0])
    start = order.index(as_met[0])
    if may_wrap and is_consistent and as_met == order[start:] + order[:start]:
        order = as_met
    return [names[key] for key in order], positions(order)


def _value(label: str) -> tuple[float, ...] | None:
    label = label.casefold()
    if isinstance(number := parse_number(label), float):
        return (number,) if number == number else None
    if (
        (match := _DURATION.fullmatch(label))
        and match[2] in _SECONDS
        and isinstance(count := parse_number(match[1]), float)
    ):
        return (round(count * _SECONDS[match[2]], 12),)
    if match := _YEAR_FIRST.fullmatch(label) or _CLOCK.fullmatch(label) or _NUMBERED.fullmatch(label):
        return tuple(float((field or "0").replace(",", ".")) for field in match.groups())
    return None
