"""BLER curves: a table with a row for each MCS and SNR, one with a column for each MCS, or a file for each."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ofdma_gym import checks
from ofdma_gym.files.rates import RATE_COLUMNS, check_rates, rates_in
from ofdma_gym.files.tables import Table, natural_order, parse_number, plain_name
from ofdma_gym.files.text import FilePath, read_lines, reading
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
    "errors": tuple(
        start + kind + end
        for start in ("", "n", "num")
        for kind in (*_BLOCKS, "")
        for end in ("errors", "err", "errs", "failures")
    ),
    "trials": tuple(start + kind for start in ("", "n", "num", "total") for kind in ("trials", *_BLOCKS[1::2], "sent")),
}
_ONE_SCHEME = re.compile(r"\d|psk")  # in the header of a column that is one MCS's curve
_NOT_A_BLER = re.compile(r"(?<![a-z])(ber|throughput|tput|goodput|ebn[0o])(?![a-z])")


class Curve(NamedTuple):
    name: str
    rate: float  # bits a channel use, or NaN until it is known
    snr: np.ndarray  # (points,), linear and rising
    bler: np.ndarray  # (points,)


def read_curves(path: FilePath | Sequence[FilePath], rates: Any = None, snr_unit: str | None = None) -> list[Curve]:
    """One curve for each MCS, in the order of their labels, of their columns, or of their files.

    `path` is a file, a list of files, or a folder of them. The other two are as `MCSTable.fit` takes them.
    """
    if snr_unit is not None:
        snr_unit = checks.choice("snr_unit", str(snr_unit).lower(), ("db", "linear"))
    files = _files(path)
    curves = []
    for one in files:
        with reading("BLER file", one) as file:
            curves += _curves_in(file, snr_unit, has_rates=rates is not None)
    with reading("BLER file", files[0]):
        if len(curves) > MAX_MCS:
            raise ValueError(f"its {len(curves)} MCSs are past the limit of {MAX_MCS}")
        names = ", ".join(curve.name for curve in curves)
        if rates is None and any(np.isnan(curve.rate) for curve in curves):
            raise ValueError(
                "it has no column spectral_efficiency, and no modulation order with a code rate. Give the bits a "
                f"channel use of {names}, in that order, as rates (--rates)"
            )
        if rates is None:
            return curves
        given = np.ravel(checks.real_array("rates", rates, 1 / MAX_MAGNITUDE))
        if len(given) != len(curves):
            raise ValueError(f"rates needs one number for each of {names}, got {len(given)}")
        return [curve._replace(rate=rate) for curve, rate in zip(curves, given.tolist(), strict=True)]


def _files(path: Any) -> list[Any]:
    if isinstance(path, str | os.PathLike) and Path(path).is_dir():
        tables = [one for one in Path(path).iterdir() if one.suffix.lower() in (".csv", ".tsv", ".txt", ".dat", ".gz")]
        path = sorted(tables, key=lambda one: natural_order(one.name)) or [path]
    return list(path) if isinstance(path, list | tuple) and path else [path]


def _curves_in(file: Path, snr_unit: str | None, has_rates: bool) -> list[Curve]:
    table = _with_header(Table(read_lines(file)))
    columns = table.columns(COLUMNS)
    snr_db = _snr_db(table, columns, snr_unit)
    if "bler" not in columns and not {"errors", "trials"} <= columns.keys():
        return _wide(table, columns, snr_db)
    bler = _error_rates(table, columns["bler"]) if "bler" in columns else _counted(table, columns)
    if np.isnan(bler).any():
        raise ValueError(f"bler on {table.line(np.isnan(bler).argmax())} is NaN, or an empty cell")
    rate, is_vague = (np.full(len(table), np.nan), False) if has_rates else rates_in(table)
    labelled_by = [columns["mcs"]] if "mcs" in columns else list(table.columns(RATE_COLUMNS).values())
    names, schemes = [file.name.partition(".")[0]], np.zeros(len(table), int)
    if labelled_by:
        labels, positions = zip(*map(table.labels, labelled_by), strict=True)
        distinct, schemes = np.unique(np.column_stack(positions), axis=0, return_inverse=True)
        names = [" ".join(own[i] for own, i in zip(labels, row, strict=True)) for row in distinct]
    if len(names) > MAX_MCS:
        raise ValueError(f"its {len(names)} MCSs are past the limit of {MAX_MCS}")
    rows = [np.flatnonzero(schemes.ravel() == scheme) for scheme in range(len(names))]
    curves = [_curve(name, rate[r], snr_db[r], bler[r]) for name, r in zip(names, rows, strict=True)]
    if is_vague:
        check_rates(
            [curve.rate for curve in curves],
            [curve.snr[(curve.bler <= 0.5).argmax() if curve.bler.min() <= 0.5 else -1] for curve in curves],
        )
    return curves if "mcs" in columns or has_rates else sorted(curves, key=lambda curve: curve.rate)


def _with_header(table: Table) -> Table:
    if table.find_header([name for names in (COLUMNS | RATE_COLUMNS).values() for name in names]):
        return table
    snrs = {name for role in ("snr_db", "snr_linear", "snr") for name in COLUMNS[role]}
    for row in range(min(len(table), 100)):
        if len(cells := table.cells(row)) > 1 and snrs & set(map(plain_name, cells)):
            table.take_header(row)
            return table
    raise ValueError("it needs a header with the columns mcs, spectral_efficiency, snr_db and bler")


def _real(table: Table, column: int, role: str, low: float, high: float, hint: str = "", **options: Any) -> np.ndarray:
    values = table.numbers([column], **options)[:, 0]
    if np.iscomplexobj(values):
        raise ValueError("it holds complex numbers")
    for row in np.flatnonzero((values < low) | (values > high) | (np.isnan(values) & (not options)))[:1]:
        fault = "NaN" if np.isnan(values[row]) else f"{values[row]:g}, outside {low:g} to {high:g}{hint}"
        raise ValueError(f"{role} on {table.line(row)} is {fault}")
    return values


def _snr_db(table: Table, columns: dict[str, int], unit: str | None) -> np.ndarray:
    stated = next((role for role in ("snr_db", "snr_linear") if role in columns), None)
    if stated is None and "snr" not in columns:
        raise ValueError(f"it has no column snr_db. Its columns are {', '.join(table.header)}")
    if stated and unit and stated != f"snr_{unit}":
        raise ValueError(f"its header says that the SNR is {stated[4:]}, but snr_unit is {unit!r}")
    if stated is None and unit is None:
        units = "'db' or 'linear'" if (_real(table, columns["snr"], "snr", -np.inf, np.inf) > 0).all() else "'db'"
        raise ValueError(
            f"its header does not say whether the SNR is linear or in dB. Set snr_unit (--snr-unit) to {units}"
        )
    column = columns[stated or "snr"]
    if "linear" in (stated or unit or ""):
        return 10 * np.log10(_real(table, column, "snr", 10 ** (-MAX_DECIBELS / 10), 10 ** (MAX_DECIBELS / 10)))
    return _real(table, column, "snr_db", -MAX_DECIBELS, MAX_DECIBELS)


def _error_rates(table: Table, column: int) -> np.ndarray:
    """From 0 to 1, and NaN for an empty cell."""
    certain = 100 if "percent" in plain_name(table.header[column]) else 1

    def parse(cell: str) -> Any:
        number = parse_number(cell.strip().removesuffix("%")) if cell.strip() else np.nan
        return number and number * (certain / 100 if cell.strip().endswith("%") else 1)

    hint = ". Percentages need the header 'bler (%)'" * (certain == 1)
    return _real(table, column, "bler", 0, certain, hint, parse=parse) / certain


def _counted(table: Table, columns: dict[str, int]) -> np.ndarray:
    errors, trials = (
        _real(table, columns["errors"], "errors", 0, 1e18),
        _real(table, columns["trials"], "trials", 1, 1e18),
    )
    if (errors > trials).any():
        raise ValueError(
            f"{table.line((errors > trials).argmax())} has more errors than trials. Are they errors of bits?"
        )
    return errors / trials


def _wide(table: Table, columns: dict[str, int], snr_db: np.ndarray) -> list[Curve]:
    headers = {
        column: table.header[column].casefold()
        for column in table.filled(range(len(table.header)))
        if column not in columns.values()
    }
    schemes = [column for column, name in headers.items() if _ONE_SCHEME.search(name) and not _NOT_A_BLER.search(name)]
    if not schemes or "mcs" in columns:
        raise ValueError(
            f"it has no column bler, and no counts of errors and trials. Its columns are {', '.join(table.header)}"
        )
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
