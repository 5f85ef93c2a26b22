"""Which rows of a table are one user's. Only the user can say, so flows are never merged unasked."""

import json
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ofdma_gym.files.names import plain_name, words_of
from ofdma_gym.files.tables import Table, as_text, parse_number

Kinds = dict[int, str | None]  # what each column tells apart: "" if nothing, and None if that is not known

UNKNOWN = "unknown"  # a destination in a capture
_ID = "(s|ids?|index|idx|no|num|number|name|ip|ipv6|mac|addr|address)*"
_KINDS = {  # by a word of a column's name. The first that fits is taken.
    "": r".*ports?|proto(col)?|agent|info|type|flags?|ttl|seq|len(gth)?|size|bytes|time|delay|lcid|mcs|cqi|si?nr",
    "destination": rf"(ip|ipv6|eth)?(destination|dst|dest|receiver|recipient|to){_ID}|d(addr|ip|a)|rx(id|node|addr|ip)",
    "direction": r"dir|direction|(is)?(up|down)link|ul|dl|uldl|dlul",
    "source": rf"(ip|ipv6|eth)?(source|src|sender|from|server|remote){_ID}|s(addr|ip|a)",
    "user": rf"(user|ue|imsi|imei|supi|msisdn|\w?rnti|\w?tmsi|teid|client|device|terminal|subscriber|sta|station){_ID}",
    "other": rf"(addr|address|ip|mac|host|node|flow|stream|link|cell|pci|enb|gnb){_ID}",
}
_ADDRESS = r"(\d{1,3}\.){3}\d{1,3}([:.,].*)?|([\da-f]{2}[:-]){5}[\da-f]{2}|[\da-f:]*::[\da-f:]*|(\w+:){7}\w+"
_DIRECTION = r"[ud]l?|(up|down)(link|stream|load)?|(in|out)(bound|coming|going)?|[tr]x?|s|sen[dt]|rec(v|eived?)"
_SAMPLE, _SHOWN, _FEWEST_ROWS = 1000, 5, 10  # the last is of each label, in a column that could name users


def kind_of(table: Table, column: int) -> str | None:
    if (cells := table.columns[column]).dtype != object and len(np.unique(cells)) > max(len(cells) / 2, _FEWEST_ROWS):
        return ""  # a count or a measurement, such as `ue_buffer`
    sample = {as_text(label).casefold() for label in list(dict.fromkeys(cells))[:_SAMPLE]} - {""}
    words = [plain_name(table.name(column)), *words_of(table.name(column))]
    kinds = [kind for kind, pattern in _KINDS.items() if any(re.fullmatch(pattern, word) for word in words)]
    if 2 * sum(bool(re.fullmatch(_ADDRESS, cell)) for cell in sample) > len(sample):
        return next(filter(None, kinds), "other")
    is_direction = len(sample) > 1 and all(re.fullmatch(_DIRECTION, cell) for cell in sample)
    return "direction" if is_direction else next(iter(kinds), None)


def tells_users_apart(table: Table, column: int) -> bool:
    """In a table of gains, where a name such as `ue_snr` is no identity, and a drive test passes many cells."""
    is_named = re.fullmatch(f"{_KINDS['user']}|(mac|addr|address){_ID}", plain_name(table.name(column)))
    is_address = re.fullmatch(_ADDRESS, str(table.columns[column][0]).casefold())
    return bool(is_named or is_address) and len(table.distinct(column)[0]) > 1


def _label(cell: Any) -> Any:
    text = as_text(cell).casefold()
    return number if isinstance(number := parse_number(text), float) and abs(number) < 2**53 else text


class Flows:
    """The rows of a packet trace that are `kept`, and the value that was `chosen` in each column."""

    def __init__(self, table: Table, kinds: Kinds, destination: Any, user: Any) -> None:
        self._table, self._kinds, self._user = table, kinds, user
        self.kept, self.chosen = np.ones(len(table), bool), dict[int, Any]()
        telling = [column for kind in _KINDS for column in kinds if kind and kinds[column] == kind]
        varied = [column for column in telling if self._n_labels(column) > 1]
        receivers, users = self._of("destination", "direction"), [one for one in self._of("user") if one in varied]
        fallback = self._of("user") or receivers[:1] or varied * (len(varied) == 1)
        self._columns = {"destination": receivers, "user": users[:1] or fallback[:1]}  # that each key applies to
        self._choose("destination", destination)
        self._choose("user", user)
        if destination is None is user and receivers and table.distinct(receivers[0])[0] == [UNKNOWN]:
            raise ValueError("its packets' destinations cannot be read. If all are one user's, set user to 'all'")
        # Many servers may send to one device. An address or an IMSI names a device, but each cell has its own RNTIs.
        named = [one for one in (*self.chosen, *self._of("destination", "user")) if kinds.get(one) != "direction"]
        is_one_device = any(table.columns[one].dtype == object or "imsi" in table.name(one).lower() for one in named)
        merged = {*self.chosen, *self._of("source") * bool(receivers or named), *self._of("other") * is_one_device}
        for value, apart in ((destination, users if receivers else []), (user, receivers if users else [])):
            merged |= kinds.keys() - set(apart) if value == "all" else set()
        for column in (one for one in (*receivers, *users, *varied) if one not in merged and self._n_labels(one) > 1):
            what = "destinations" if kinds[column] == "destination" else "users, flows or directions"
            raise self._question(column, f"it has {self._n_labels(column)} {what}")
        for column in (one for one in self._of(None) if one not in merged and not is_one_device):
            if 1 < len(set(cells := table.columns[column][self.kept][: 10 * _SAMPLE])) <= len(cells) / _FEWEST_ROWS:
                way = f"If it tells users apart, set user to {self._with(column)}, and if not, put 'all' there"
                warnings.warn(f"the packet trace's column {table.name(column)} is not read. {way}", stacklevel=2)

    def _of(self, *kinds: str | None) -> list[int]:
        return [column for kind in kinds for column in self._kinds if self._kinds[column] == kind]

    def _n_labels(self, column: int) -> int:
        return int(np.count_nonzero(np.bincount(self._table.distinct(column, _label)[1][self.kept])))

    def _rows_with(self, column: int, value: Any) -> np.ndarray:
        names, codes = self._table.distinct(column, _label)
        return self.kept & np.array([value == "all" or _label(name) == _label(value) for name in names])[codes]

    def _choose(self, key: str, value: Any) -> None:
        """`user` may be a dict, with a value for each of several columns."""
        if isinstance(value, Mapping) and key == "user":
            wanted = {self._table.column_named(str(name), "column in user"): one for name, one in value.items()}
        elif not isinstance(value, str | int | np.integer | None):
            raise ValueError(f"{key} must be text or a whole number, such as '10.0.0.2' or 'all', got {value!r}")
        elif value in (None, "all"):
            return
        elif columns := self._columns[key]:
            wanted = {next((one for one in columns if self._rows_with(one, value).any()), columns[0]): value}
        else:
            ways = [f"'{key}={self._table.name(one)}'" for one in self._kinds if self._rows_with(one, value).any()]
            raise ValueError(f"no column is named as the {key}" + f": add {' or '.join(ways)} to columns" * bool(ways))
        for column, one in wanted.items():
            if not (rows := self._rows_with(column, one)).any():
                raise self._question(column, f"it has no packet with {one!r}")
            self.kept, self.chosen[column] = rows, one

    def _with(self, column: int) -> str:
        return json.dumps({self._table.name(c): str(one) for c, one in (self.chosen | {column: "..."}).items()})

    def _question(self, column: int, fault: str) -> ValueError:
        names, codes = self._table.distinct(column, _label)
        counts = np.bincount(codes[self.kept])
        busiest = [f"{names[i]!r} ({counts[i]:,} packets)" for i in np.argsort(-counts)[:_SHOWN] if counts[i]]
        keys = [key for key, own in self._columns.items() if column in own and not self.chosen.keys() & set(own)]
        is_plain = keys and not isinstance(self._user, Mapping)
        way = f"{keys[0]} to" if is_plain else f"user to {self._with(column)}, where ... is"
        ask = f"Set {way} one of them, or 'all'. The busiest: {', '.join(busiest)}"
        return ValueError(f"{fault} in the column {self._table.name(column)}. {ask}")
