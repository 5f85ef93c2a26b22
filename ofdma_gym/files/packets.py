"""Packet traces: a capture, a table with a time and a size, or an array or a DataFrame of those."""

import re
from typing import Any, NamedTuple

import numpy as np

from ofdma_gym import checks
from ofdma_gym.files import flows
from ofdma_gym.files.delimited import read_table
from ofdma_gym.files.names import plain_name, spelled, words_of
from ofdma_gym.files.tables import Table, as_text
from ofdma_gym.files.text import CAPTURE, NEXT_STEP, first_bytes, is_in_memory, reading
from ofdma_gym.files.times import SECONDS_IN, TIME_OF_DAY, clock_seconds
from ofdma_gym.limits import MAX_FILE_BYTES

KEYS = ("columns", "destination", "user", "time_unit", "size_unit")
_BITS_IN = {"bytes": 8.0, "byte": 8.0, "octets": 8.0, "bits": 1.0, "bit": 1.0}
_UNITS = {"time": (SECONDS_IN, ("s", "ms", "us", "ns")), "size": (_BITS_IN, ("bytes", "bits"))}  # the default first
_ODD_UNITS = {"time": r"ticks?|slots?|ttis?|samples?", "size": r"[kmg]i?(b|bits?|bytes?)"}
_TSHARK_TIMES = ("frametimerelative", "frametimeepoch", "seconds")
_SIZES = ("length", "size", "packetlength", "packetsize", "len", "framelen", "pktsize", "pktlen", "wscollength", "")
_TIMES = spelled("time", "timestamp", "arrivaltime", "t", endings=("", *SECONDS_IN))
COLUMNS = {  # earlier names are preferred
    "time": (*_TIMES, *_TSHARK_TIMES, "frametime", "wscoltime", "datetime", "utctime", "relativetime", "ts"),
    "size": tuple(filter(None, spelled(*_SIZES, endings=("", *_BITS_IN)))),
}
KNOWN = {*COLUMNS["time"], *COLUMNS["size"], "destination", "dst", "ipdst", "source", "src", "ipsrc", "direction"}
_TIMINGS = {"time": "", "gap": ", as gaps to the next packet", "gap_before": ", as gaps since the last packet"}
_LARGEST_PACKET = 1e12  # in the file's unit
# A capture on several cores writes packets slightly out of order. Many steps back, and far, are another kind of column.
_MOST_LATE_SECONDS, _FEW_PACKETS, _SMALL_PART_OF_SPAN = 0.1, 0.02, 0.25


class PacketTrace(NamedTuple):
    seconds: np.ndarray  # (packets,) ascending, from 0
    bits: np.ndarray  # (packets,)
    how: dict[str, str]  # how the file was read, for a person to check

    @property
    def duration(self) -> float:
        """In seconds. It runs on for one mean gap after the last packet, so that the trace can repeat."""
        return float(self.seconds[-1]) * len(self.seconds) / (len(self.seconds) - 1)


def read_packets(source: Any, destination: Any = None, user: Any = None, **settings: Any) -> PacketTrace:
    """Read one user's packets. The keywords are `KEYS`, as a class of traffic takes them."""
    with reading("packet trace", source, or_array=True) as source:
        table = packet_table(source)
        (seconds, bits, how), kinds = every_packet(table, **settings)
        flow = flows.Flows(table, kinds, destination, user)
        rows = np.flatnonzero(flow.kept & (bits > 0))
        if len(rows) < 2 or not np.ptp(seconds[rows]):
            raise ValueError("it needs packets at two or more different times, each with a size above 0")
        back, late = -np.diff(seconds[rows]), np.maximum.accumulate(seconds[rows]) - seconds[rows]
        are_gaps = np.mean(back > 0) > _FEW_PACKETS and late.max() > _SMALL_PART_OF_SPAN * np.ptp(seconds[rows])
        if are_gaps or back.max() > _MOST_LATE_SECONDS:
            raise ValueError(
                f"its time goes back by {back.max():g} s on {table.line(rows[back.argmax() + 1])}. Sort the rows if "
                f"they hold times, and not the gaps between packets. {_ask_for_columns(table)}"
            )
        rows = rows[np.argsort(seconds[rows], kind="stable")]
        table.used.update(flow.chosen)
        choice = "".join(f", with {table.name(column)}={value}" for column, value in flow.chosen.items())
        how["packets"] = f"{len(rows):,} of {len(table):,} rows{choice}{table.unread()}"
        return PacketTrace(seconds[rows] - seconds[rows[0]], bits[rows], how)


def packet_table(source: Any) -> Table:
    if is_in_memory(source):
        if len(shape := np.shape(source)) > 2 or 100 < sum(shape[1:]) > shape[0]:
            raise ValueError(f"it has the shape {shape}, and needs a row for each packet")
        return Table.of(source)
    if re.match(CAPTURE, first_bytes(source), re.DOTALL):
        from ofdma_gym.files.captures import read_capture  # which imports dpkt

        return read_capture(source)
    return read_table(source, KNOWN, MAX_FILE_BYTES)


def every_packet(table: Table, columns: Any = None, **units: Any) -> tuple[PacketTrace, flows.Kinds]:
    """All the rows, in the table's order, and what each other column tells apart."""
    given = table.given("columns", columns, (*_TIMINGS, "size", "destination", "source", "user"))
    if len(table.columns) == 1:
        raise ValueError(f"it has one column, as a Mahimahi trace has, and needs a time and a size. {NEXT_STEP}")
    found = table.find({role: known for role, known in COLUMNS.items() if role not in given})
    if not table.header and len(table.columns) == 2 and not given:
        found = {"time": 0, "size": 1}
    found |= {role: listed[0] for role, listed in given.items() if listed}
    timing, *others = [role for role in _TIMINGS if role in given] or ["time"]
    if others or timing not in found or found.get("size", found[timing]) == found[timing]:
        raise ValueError(f"it needs one column for the time, and another for the size. {_ask_for_columns(table)}")
    time, size = found[timing], found["size"]
    is_clock = bool(TIME_OF_DAY.search(str(table.columns[time][0])))
    numbers = table.numbers([size] if is_clock else [time, size])
    if np.iscomplexobj(numbers):
        raise ValueError("it holds complex numbers, where times and sizes are real")
    times, sizes = clock_seconds(table, time) if is_clock else numbers[:, 0], numbers[:, -1]
    is_size = (sizes >= 0) & (sizes <= _LARGEST_PACKET) & (sizes == np.rint(sizes))
    for row in np.flatnonzero(~is_size | ~(np.abs(times) < 1e30) | ((times < 0) & (timing != "time")))[:1]:
        raise ValueError(
            f"{table.line(row)} has the {timing} {times[row]:g} and the size {sizes[row]:g}. A size is a whole number "
            f"up to {_LARGEST_PACKET:g} with no thousands separators, and has no sign. {_ask_for_columns(table)}"
        )
    time_name = "s" if is_clock or plain_name(table.name(time)) in _TSHARK_TIMES else table.name(time)
    time_unit = _unit(table, "time", units.get("time_unit"), time_name, not (times % 1).any())
    size_unit = _unit(table, "size", units.get("size_unit"), table.name(size), False)
    if timing != "time":
        times = np.cumsum(times if timing == "gap_before" else np.append(0, times[:-1]))
    how = {"time": f"column {table.name(time)}, in {time_unit}{_TIMINGS[timing]}"}
    how["size"] = f"column {table.name(size)}, in {size_unit}"
    kinds: flows.Kinds = {c: role for role in ("destination", "source", "user") for c in given.get(role, [])}
    kinds |= {c: flows.kind_of(table, c) for c in table.filled() if c not in (time, size, *kinds)}
    return PacketTrace((times - times.min()) * SECONDS_IN[time_unit], sizes * _BITS_IN[size_unit], how), kinds


def _ask_for_columns(table: Table) -> str:
    listed = ", ".join(f"{table.name(c)} ({as_text(table.columns[c][0])[:30]})" for c in table.filled()[:20])
    return (
        f"Its columns are {listed}. Set columns to 'time=...,size=...', with a name or a number from 1 for each. In "
        "place of time, gap is the time to the next packet, and gap_before the time since the last"
    )


def _unit(table: Table, role: str, given: Any, name: str, is_doubtful: bool) -> str:
    """The one that the user gives or the column's name states. The default stands only if nothing speaks against it."""
    factors, choices = _UNITS[role]
    endings = {plain_name(name).removeprefix(stem) for stem in COLUMNS[role]} - {"s"}  # `ts` and `times` state none
    stated = max(sorted(factors.keys() & {*endings, *words_of(re.sub("[µμ]", "u", name))}), key=len, default=None)
    if given is not None and factors[checks.choice(f"{role}_unit", given, choices)] != factors[stated or given]:
        raise ValueError(f"its header says {stated}, but {role}_unit is {given!r}")
    heading = "_" + name.replace(" ", "_") if table.header else table.titles
    words = re.findall(r"(?:\bin |[(\[_])([^\W\d_]+)", heading.casefold())
    odd = [w for w in words if re.fullmatch(_ODD_UNITS[role], w) or factors.get(w) not in (None, factors[choices[0]])]
    if not (given or stated) and (is_doubtful or odd):
        cause = f"its {role}s are whole numbers" if is_doubtful else f"its heading has the word {odd[0]!r}"
        raise ValueError(f"{cause}, so the unit is in doubt: set {role}_unit to {', '.join(map(repr, choices))}")
    return given or stated or choices[0]
