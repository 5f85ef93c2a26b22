"""BLER curves: a table with a row for each MCS and SNR, one with a column for each MCS, or a file for each."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ofdma_gym import checks
from ofdma_gym.files.delimited import read_table
from ofdma_gym.files.names import natural_order, plain_name, spelled
from ofdma_gym.files.tables import Table, as_text, parse_number
from ofdma_gym.files.text import naming, reading
from ofdma_gym.limits import MAX_DECIBELS, MAX_MAGNITUDE, MAX_MCS

_ERROR_RATES = ("bler", "blockerrorrate", "tbler", "per", "packeterrorrate", "fer", "frameerrorrate", "errorrate")
_SNRS = ("snr", "sinr", "esn0", "esno")
_BLOCKS = ("block", "blocks", "frame", "frames", "packet", "packets", "tb", "tbs")
COLUMNS = {
    "mcs": ("mcs", "mcsindex", "mcsidx", "mcsid", "scheme", "cqi"),
    "snr_db": tuple(f"{name}db" for name in _SNRS),
    "snr_linear": tuple(name + unit for name in _SNRS for unit in ("linear", "lin")),
    "snr": _SNRS,
    "bler": tuple(name + unit for name in _ERROR_RATES for unit in ("", "percent")),
    "errors": spelled(*spelled("", "n", "num", endings=(*_BLOCKS, "")), endings=("errors", "err", "errs", "failures")),
    "trials": tuple(start + kind for start in ("", "n", "num", "total") for kind in ("trials", *_BLOCKS[1::2], "sent")),
}
_PER_1024 = ("", "x1024", "1024")
RATE_COLUMNS = {
    "efficiency": (*spelled("spectralefficiency", "se", endings=("", "bpshz", "bitshz", "bitsshz")), "efficiency"),
    "modulation": ("qm", "modulationorderqm", "modulationorder", "modorder", "modulation", "mod", "constellation", "m"),
    "bits": ("bitspersymbol", "bits"),  # the efficiency by itself, and the modulation order beside a code rate
    "code_rate": spelled("coderate", "codingrate", "targetcoderate", "targetcoderater", "r", endings=_PER_1024),
    "rate": ("rate", "ratex1024", "rate1024"),  # the efficiency by itself, and the code rate beside a modulation order
}
_MOST_BITS = 20.0  # a channel use. 4096-QAM has 12.
_WAY_OUT = "Give each MCS's bits a channel use, in order, as rates (--rates), or in a column spectral_efficiency"
KNOWN = {name for names in (COLUMNS | RATE_COLUMNS).values() for name in names}
_ONE_SCHEME = re.compile(r"\d|psk")  # in the header of a column that is one MCS's curve
_NOT_A_BLER = re.compile(r"(?<![a-z])(ber|throughput|tput|goodput|ebn[0o])(?![a-z])")


class Curve(NamedTuple):
    name: str
    rate: float  # bits a channel use, or NaN until it is known
    snr: np.ndarray  # (points,), linear and rising
    bler: np.ndarray  # (points,)
    unread: str = ""  # the columns of its file that were left out, in words


def read_curves(path: Any, rates: Any = None, snr_unit: str | None = None) -> list[Curve]:
    """A curve for each MCS in a file, a list of files or a folder, in the order of their labels, columns or files."""
    snr_unit = None if snr_unit is None else checks.choice("snr_unit", str(snr_unit).lower(), ("db", "linear"))
    if isinstance(path, str | os.PathLike) and Path(path).is_dir():
        tables = [one for one in Path(path).iterdir() if one.suffix.lower() in (".csv", ".tsv", ".txt", ".dat", ".gz")]
        path = sorted(tables, key=lambda one: natural_order(one.name)) or path
    files, curves = list(path) if isinstance(path, list | tuple) and path else [path], []
    for one in files:
        with reading("BLER file", one) as file:
            table = read_table(file, KNOWN, advice="Save it as CSV")
            found = _curves_in(table, file.name.partition(".")[0], snr_unit, has_rates=rates is not None)
            curves += [curve._replace(unread=table.unread()) for curve in found]
    with naming("BLER file", files[0]):
        if len(curves) > MAX_MCS:
            raise ValueError(f"its {len(curves)} MCSs are past the limit of {MAX_MCS}")
        names = ", ".join(curve.name for curve in curves)
        if rates is None and any(np.isnan(curve.rate) for curve in curves):
            raise ValueError(f"it has no rates, nor modulation orders with code rates, for {names}. {_WAY_OUT}")
        if rates is None:
            return curves
        given = np.ravel(checks.real_array("rates", rates, 1 / MAX_MAGNITUDE))
        if len(given) != len(curves):
            raise ValueError(f"rates needs one number for each of {names}, got {len(given)}")
        return [curve._replace(rate=rate) for curve, rate in zip(curves, given.tolist(), strict=True)]


def _curves_in(table: Table, name: str, snr_unit: str | None, has_rates: bool) -> list[Curve]:
    if not table.header:
        raise ValueError("it needs a header with the columns mcs, spectral_efficiency, snr_db and bler")
    columns = table.find(COLUMNS)
    snr_db = _snr_db(table, columns, snr_unit)
    if "bler" not in columns and not {"errors", "trials"} <= columns.keys():
        return _wide(table, columns, snr_db)
    if "bler" in columns:
        bler = _error_rates(table, columns["bler"])
    else:
        bler = _real(table, columns["errors"], 0, 1e18) / _real(table, columns["trials"], 1, 1e18)
    for row in np.flatnonzero(bler > 1)[:1]:
        raise ValueError(f"{table.line(row)} has more errors than trials. Are they errors of bits?")
    if np.isnan(bler).any():
        raise ValueError(f"bler on {table.line(np.isnan(bler).argmax())} is NaN, or an empty cell")
    rate, is_vague = (np.full(len(table), np.nan), False) if has_rates else _rates_in(table)
    labelled_by = [columns["mcs"]] if "mcs" in columns else list(table.find(RATE_COLUMNS).values())
    names, schemes = table.labels(labelled_by)
    table.used.update(labelled_by)
    if len(names) > MAX_MCS:
        raise ValueError(f"its {len(names)} MCSs are past the limit of {MAX_MCS}")
    rows = [np.flatnonzero(schemes == scheme) for scheme in range(len(names))]
    curves = [_curve(own or name, rate[r], snr_db[r], bler[r]) for own, r in zip(names, rows, strict=True)]
    if is_vague:
        _check_rates(curves)
    return curves if "mcs" in columns or has_rates else sorted(curves, key=lambda curve: curve.rate)


def _snr_db(table: Table, columns: dict[str, int], unit: str | None) -> np.ndarray:
    stated = next((role for role in ("snr_db", "snr_linear") if role in columns), None)
    if stated is None and "snr" not in columns:
        raise ValueError(f"it has no column snr_db. Its columns are {', '.join(table.header)}")
    if stated and unit and stated != f"snr_{unit}":
        raise ValueError(f"its header says that the SNR is {stated[4:]}, but snr_unit is {unit!r}")
    if stated is None and unit is None:
        units = "'db' or 'linear'" if (_real(table, columns["snr"], -np.inf, np.inf) > 0).all() else "'db'"
        raise ValueError(f"its header does not say if the SNR is linear or in dB. Set snr_unit (--snr-unit) to {units}")
    column = columns[stated or "snr"]
    if "linear" in (stated or unit or ""):
        return 10 * np.log10(_real(table, column, 10 ** (-MAX_DECIBELS / 10), 10 ** (MAX_DECIBELS / 10)))
    return _real(table, column, -MAX_DECIBELS, MAX_DECIBELS)


def _error_rates(table: Table, column: int) -> np.ndarray:
    """From 0 to 1, and NaN for an empty cell."""
    certain = 100 if "percent" in plain_name(table.header[column]) else 1

    def parse(cell: str) -> Any:
        number = parse_number(cell.strip().removesuffix("%")) if cell.strip() else np.nan
        return number and number * (certain / 100 if cell.strip().endswith("%") else 1)

    values = table.numbers([column], parse)[:, 0] / certain
    for row in np.flatnonzero(np.iscomplexobj(values) | (values < 0) | (values > 1))[:1]:
        hint = ". Percentages need the header 'bler (%)'" * (certain == 1)
        raise ValueError(f"bler on {table.line(row)} is {values[row] * certain:g}, outside 0 to {certain}{hint}")
    return values


def _wide(table: Table, columns: dict[str, int], snr_db: np.ndarray) -> list[Curve]:
    headers = {column: table.header[column].casefold() for column in table.filled() if column not in columns.values()}
    schemes = [column for column, name in headers.items() if _ONE_SCHEME.search(name) and not _NOT_A_BLER.search(name)]
    if not schemes or "mcs" in columns:
        raise ValueError(f"it has no column bler, nor errors and trials. Its columns are {', '.join(table.header)}")
    curves = []
    for column in schemes:
        bler = _error_rates(table, column)
        if not (is_given := ~np.isnan(bler)).any():
            raise ValueError(f"its column {table.header[column]} has only NaN")
        curves.append(_curve(table.header[column], np.full(1, np.nan), snr_db[is_given], bler[is_given]))
    return curves


def _curve(name: str, rate: np.ndarray, snr_db: np.ndarray, bler: np.ndarray) -> Curve:
    if rate.min() < rate.max():
        raise ValueError(f"MCS {name} has more than one spectral efficiency: {rate.min():g} and {rate.max():g}")
    snr_db, bler = np.unique(np.stack([snr_db, bler]), axis=1)
    if (repeated := snr_db[1:][np.diff(snr_db) == 0]).size:
        raise ValueError(f"MCS {name} has two BLERs at {repeated[0]:g} dB. Keep one curve for each MCS")
    if bler[-1] > bler[0]:
        raise ValueError(f"the BLER of MCS {name} rises with the SNR. Is it a success rate?")
    return Curve(name, float(rate[0]), 10 ** (snr_db / 10), bler)


def _rates_in(table: Table) -> tuple[np.ndarray, bool]:
    """Each row's, or NaN if the table has none; and whether their column's name leaves room for doubt."""
    columns = table.find(RATE_COLUMNS)
    modulation = columns.get("modulation", columns.get("bits"))
    code_rate = columns.get("code_rate", columns.get("rate"))
    if "efficiency" not in columns and modulation is not None and code_rate is not None:
        return _modulation_bits(table, modulation) * _code_rates(table, code_rate), False
    role = next((role for role in ("efficiency", "bits", "rate") if role in columns), None)
    if role is None:
        return np.full(len(table), np.nan), False
    rates = _real(table, columns[role], parse=_fraction)
    if rates.max() > _MOST_BITS:
        raise ValueError(f"its {table.name(columns[role])} of {rates.max():g} cannot be bits a channel use. {_WAY_OUT}")
    return rates, role == "rate"


def _check_rates(curves: list[Curve]) -> None:
    """Refuse a column `rate` that is in another unit, by the SNR at which each MCS starts to work."""
    snrs = np.array([one.snr[(one.bler <= 0.5).argmax() if one.bler.min() <= 0.5 else -1] for one in curves])
    by_snr = np.array([curve.rate for curve in curves])[np.argsort(snrs)]
    if (by_snr > 2 * np.log2(1 + np.sort(snrs)) + 1).any():
        raise ValueError(f"its rates are far above the capacity, so they are not bits a channel use. {_WAY_OUT}")
    if by_snr.max() <= 1 and ((np.diff(by_snr) < 0).any() or max(snrs) > 10):
        raise ValueError(f"its rates look like code rates, and it has no modulation order. {_WAY_OUT}")


def _fraction(cell: str) -> Any:
    top, slash, bottom = cell.partition("/")
    numbers = parse_number(top), parse_number(bottom) if slash else 1.0
    return None if numbers[0] is None or not numbers[1] else numbers[0] / numbers[1]


def _real(table: Table, column: int, low: float = 1e-30, high: float = 1e30, parse: Any = parse_number) -> np.ndarray:
    values = table.numbers([column], parse)[:, 0]
    if np.iscomplexobj(values):
        raise ValueError("it holds complex numbers")
    for row in np.flatnonzero(~((values >= low) & (values <= high)))[:1]:
        fault = "NaN" if np.isnan(values[row]) else f"{values[row]:g}, outside {low:g} to {high:g}"
        raise ValueError(f"{table.name(column)} on {table.line(row)} is {fault}")
    return values


def _modulation_bits(table: Table, column: int) -> np.ndarray:
    """From bits, from the sizes of constellations, or from names such as QPSK and 16-QAM."""
    cells = [plain_name(as_text(cell)) for cell in table.columns[column]]
    if all(re.search("psk|qam", cell) for cell in cells):
        sizes = [2 if "bpsk" in cell else 4 if "qpsk" in cell else int("0" + re.sub(r"\D", "", cell)) for cell in cells]
        if min(sizes) < 2:
            raise ValueError(f"its {table.header[column]} does not say the size of each constellation. {_WAY_OUT}")
        return np.log2(sizes)
    orders = _real(table, column)
    are_sizes, are_bits = not (np.log2(orders) % 1).any() and orders.min() > 1, orders.max() <= 12
    if are_bits and (not are_sizes or re.search("qm|bits", plain_name(table.header[column]))):
        return orders
    if are_sizes and not are_bits:
        return np.log2(orders)
    raise ValueError(f"its {table.name(column)} could be bits or a constellation's size: head bits Qm. {_WAY_OUT}")


def _code_rates(table: Table, column: int) -> np.ndarray:
    name, values = table.header[column], _real(table, column, parse=_fraction)
    values = values / 1024 if "1024" in name else values
    if values.max() > 1:
        way = f"If it is a code rate × 1024, head it '{name} x1024'. " if _MOST_BITS < values.max() <= 1024 else ""
        raise ValueError(f"its {name} of {values.max():g}, beside a modulation, is no code rate. {way}{_WAY_OUT}")
    return values
