"""Packet traces: a Wireshark CSV, or two columns of time and size."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ofdma_gym import checks
from ofdma_gym.files.tables import Table, parse_number, plain_name
from ofdma_gym.files.text import FilePath, read_lines, reading

SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
BITS_IN = {"bytes": 8.0, "bits": 1.0}
EVERY_ROW = "all"  # the `destination` that leaves no packet out

# Plain names of columns, each with the unit that it states. Earlier names are preferred.
_TIME_ENDINGS = {"": None, "s": "s", "sec": "s", "seconds": "s", "ms": "ms", "us": "us", "μs": "us", "ns": "ns"}
_SIZE_ENDINGS = {"": None, "bytes": "bytes", "byte": "bytes", "bits": "bits", "bit": "bits"}
_TIMES = {
    **{stem + end: unit for stem in ("time", "timestamp", "arrivaltime", "t") for end, unit in _TIME_ENDINGS.items()},
    **dict.fromkeys(("frametimerelative", "frametimeepoch", "seconds"), "s"),  # the first two are tshark's
}
_SIZES = {
    **{
        stem + end: unit
        for stem in ("length", "size", "packetlength", "packetsize", "len")
        for end, unit in _SIZE_ENDINGS.items()
    },
    "framelen": "bytes",
    "bytes": "bytes",
    "bits": "bits",
}
COLUMNS = {
    "time": tuple(_TIMES),
    "size": tuple(_SIZES),
    "destination": ("destination", "dst", "dest", "ipdst", "ipv6dst", "direction"),
    "source": ("source", "src", "ipsrc", "ipv6src"),
}
_SHOWN_DESTINATIONS = 5
_LARGEST_PACKET = 1e12  # in the file's unit
# A capture on several cores writes a few packets slightly out of order. More than this is another kind of column.
_MOST_LATE_SHARE, _MOST_LATE_SECONDS = 0.02, 0.1


class PacketTrace(NamedTuple):
    seconds: np.ndarray  # (packets,) ascending, from 0
    bits: np.ndarray  # (packets,)
    how: dict[str, str]  # how the file was read, for a person to check

    @property
    def duration(self) -> float:
        """In seconds. It runs on for one mean gap after the last packet, so that the trace can repeat."""
        return float(self.seconds[-1]) * len(self.seconds) / (len(self.seconds) - 1)


def read_packets(
    path: FilePath, destination: str | None = None, time_unit: str | None = None, size_unit: str | None = None
) -> PacketTrace:
    """Read one direction of a capture.

    Args:
        path: a table whose header names a time and a length, or else one of just those two columns.
        destination: the receiver whose packets are kept, or "all". It is needed if the file names more than one.
        time_unit: "s", "ms", "us" or "ns". The default is what the header says, or else seconds.
        size_unit: "bytes" or "bits". The default is what the header says, or else bytes.
    """
    if not isinstance(destination, str | None):
        raise ValueError(f"destination must be text, such as '10.0.0.2' or {EVERY_ROW!r}, got {destination!r}")
    with reading("packet trace", path) as file:
        table, columns = _open(file)
        names = {role: table.header[column] if table.header else "" for role, column in columns.items()}
        numbers = table.numbers([columns["time"], columns["size"]])
        _check_numbers(table, numbers)
        times, sizes = numbers.T
        stated = _unit("time_unit", time_unit, _TIMES.get(plain_name(names["time"])), SECONDS_IN)
        if stated is None and not (times % 1).any():
            raise ValueError(f"its times are whole numbers, so they may not be seconds: set time_unit to {_units()}")
        time_unit = stated or "s"
        size_unit = _unit("size_unit", size_unit, _SIZES.get(plain_name(names["size"])), BITS_IN) or "bytes"
        seconds = (times - times.min()) * SECONDS_IN[time_unit]
        _check_order(table, seconds)
        kept = _rows_to(destination, table, columns) & (sizes > 0)
        order = np.argsort(seconds[kept], kind="stable")
        seconds, bits = seconds[kept][order], sizes[kept][order] * BITS_IN[size_unit]
        if len(seconds) < 2 or seconds[0] == seconds[-1]:
            raise ValueError("it needs packets at two or more different times, each with a size above 0")
        how = {
            "time": f"column {names['time'] or 1}, in {time_unit}",
            "size": f"column {names['size'] or 2}, in {size_unit}",
            "packets": f"{len(bits):,} of {len(table):,} rows" + (f", to {destination}" if destination else ""),
        }
        return PacketTrace(seconds - seconds[0], bits, how)


def _units() -> str:
    return ", ".join(map(repr, SECONDS_IN))


def _open(file: Path) -> tuple[Table, dict[str, int]]:
    """The rows of packets, and the column of each role."""
    table = Table(read_lines(file))
    if table.find_header({name for names in COLUMNS.values() for name in names}):
        columns = table.columns(COLUMNS)
        if missing := [role for role in ("time", "size") if role not in columns]:
            raise ValueError(f"it has no column for the {missing[0]}: its columns are {', '.join(table.header)}")
        return table, columns
    n_titles = 0
    while n_titles < len(table) - 1 and _is_title(table.cells(n_titles)):
        n_titles += 1
    if n_titles and len(unknown := table.cells(n_titles - 1)) == 2:
        raise ValueError(f"its columns are {', '.join(unknown)}: name them 'time' and 'size', or leave that line out")
    table.skip(n_titles)
    if (width := len(table.cells(0))) != 2:
        raise ValueError(
            f"{table.line(0)} has {width} cells. It needs two, a time and a size, or a header that names those columns"
        )
    return table, {"time": 0, "size": 1}


def _is_title(cells: list[str]) -> bool:
    """A row of two cells with a number in it could be a packet with a typo, which must be reported."""
    is_number = [parse_number(cell) is not None for cell in cells]
    return not any(is_number) or (len(cells) != 2 and not is_number[0])


def _check_numbers(table: Table, numbers: np.ndarray) -> None:
    if np.iscomplexobj(numbers):
        raise ValueError("it holds complex numbers, where times and sizes are real")
    times, sizes = numbers.T
    if (bad := np.flatnonzero(~(np.abs(times) < 1e30))).size:
        raise ValueError(f"{table.line(bad[0])} has the time {times[bad[0]]}")
    is_size = (sizes >= 0) & (sizes <= _LARGEST_PACKET) & (sizes == np.rint(sizes))
    if (bad := np.flatnonzero(~is_size)).size:
        raise ValueError(
            f"{table.line(bad[0])} has the size {sizes[bad[0]]:g}, where a whole number from 0 to "
            f"{_LARGEST_PACKET:g} is needed. Are its columns the time and then the size, with no thousands separators?"
        )


def _unit(option: str, given: str | None, in_header: str | None, known: dict[str, float]) -> str | None:
    if given is not None and in_header not in (None, checks.choice(option, given, known)):
        raise ValueError(f"its header says {in_header}, but {option} is {given!r}")
    return given or in_header


def _check_order(table: Table, seconds: np.ndarray) -> None:
    steps = np.diff(seconds)
    late = np.flatnonzero(steps < 0)
    if len(late) > _MOST_LATE_SHARE * len(seconds) or (late.size and steps.min() < -_MOST_LATE_SECONDS):
        raise ValueError(
            f"its time goes back on {table.line(steps.argmin() + 1)}. It needs times since the start, in order, "
            "and not the gaps between packets"
        )


def _rows_to(destination: str | None, table: Table, columns: dict[str, int]) -> np.ndarray:
    """Which rows to keep. Only the user can say which direction of a capture is the downlink."""
    everything = np.ones(len(table), bool)
    if destination == EVERY_ROW:
        return everything
    if "destination" not in columns:
        if destination is not None:
            raise ValueError(f"destination is {destination!r}, but it has no Destination column")
        if "source" in columns and len(set(_text_of(table, columns["source"]))) > 1:
            raise ValueError(
                "it has several sources, and no Destination column to tell the downlink by. "
                f"Export that column too, or set destination to {EVERY_ROW!r}"
            )
        return everything
    cells = _text_of(table, columns["destination"])
    counts = Counter(cells)
    if destination is None and len(counts) == 1:
        return everything
    if destination is not None and destination.strip().casefold() in counts:
        return np.array(cells) == destination.strip().casefold()
    busiest = ", ".join(f"{name!r} ({count:,} packets)" for name, count in counts.most_common(_SHOWN_DESTINATIONS))
    fault = f"it has {len(counts)} destinations" if destination is None else f"it has no packet to {destination!r}"
    raise ValueError(f"{fault}. Set destination to the user's device, or to {EVERY_ROW!r}. The busiest: {busiest}")


def _text_of(table: Table, column: int) -> list[str]:
    return ["".join(table.cells(row)[column : column + 1]).casefold() for row in range(len(table))]
