"""BLER curves: a CSV file with one row for each MCS and SNR."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ofdma_gym.files.tables import Table, plain_name
from ofdma_gym.limits import MAX_DECIBELS, MAX_MAGNITUDE, MAX_MCS

_ERROR_RATES = ("bler", "blockerrorrate", "tbler", "per", "packeterrorrate", "fer", "frameerrorrate", "errorrate")
_COLUMNS = {
    "mcs": ("mcs", "mcsindex", "mcsidx", "mcsid", "scheme", "cqi"),
    "spectral_efficiency": (
        *(name + unit for name in ("spectralefficiency", "se") for unit in ("", "bpshz", "bitshz", "bitsshz")),
        *("efficiency", "bitspersymbol", "rate", "bits"),
    ),
    "snr_db": ("snrdb", "sinrdb", "esn0db", "esnodb"),
    "bler": tuple(name + unit for name in _ERROR_RATES for unit in ("", "percent")),
}
_SNR_WITHOUT_UNIT = ("snr", "sinr", "esn0", "esno")


class Curve(NamedTuple):
    name: str
    rate: float  # bits a channel use
    snr: np.ndarray  # (points,), linear and rising
    bler: np.ndarray  # (points,)


def read_curves(file: Path) -> list[Curve]:
    """One curve for each MCS, in the order of their labels. With no `mcs` column, the rate is the label."""
    table = Table(file)
    columns = _find_columns(table)
    numbers = table.numbers([columns[role] for role in ("spectral_efficiency", "snr_db", "bler")])
    if np.iscomplexobj(numbers):
        raise ValueError("it holds complex numbers")
    rate, snr_db, bler = numbers.T
    certain = 100 if plain_name(table.header[columns["bler"]]).endswith("percent") else 1
    for role, values, low, high, hint in (
        ("spectral_efficiency", rate, 1 / MAX_MAGNITUDE, MAX_MAGNITUDE, ""),
        ("snr_db", snr_db, -MAX_DECIBELS, MAX_DECIBELS, ""),
        ("bler", bler, 0, certain, ". Percentages need the header 'bler (%)'" * (certain == 1)),
    ):
        for row in np.flatnonzero(~((values >= low) & (values <= high)))[:1]:
            fault = "NaN" if np.isnan(values[row]) else f"{values[row]:g}, outside {low:g} to {high:g}{hint}"
            raise ValueError(f"{role} on {table.line(row)} is {fault}")

    names, schemes = table.labels(columns.get("mcs", columns["spectral_efficiency"]))
    if len(names) > MAX_MCS:
        raise ValueError(f"its {len(names)} MCSs are past the limit of {MAX_MCS}")
    rows = [np.flatnonzero(schemes == scheme) for scheme in range(len(names))]
    return [_curve(name, rate[r], snr_db[r], bler[r] / certain) for name, r in zip(names, rows, strict=True)]


def _find_columns(table: Table) -> dict[str, int]:
    if not table.find_header([name for names in _COLUMNS.values() for name in names]):
        raise ValueError(f"it needs a header with the columns {', '.join(_COLUMNS)}")
    columns = table.columns(_COLUMNS)
    if "snr_db" not in columns and table.columns({"snr": _SNR_WITHOUT_UNIT}):
        raise ValueError("its SNR column could be linear or in dB. Give it in dB, under the header snr_db")
    if missing := [role for role in _COLUMNS if role not in columns and role != "mcs"]:
        raise ValueError(f"it has no column {' or '.join(missing)}. Its columns are {', '.join(table.header)}")
    return columns


def _curve(name: str, rate: np.ndarray, snr_db: np.ndarray, bler: np.ndarray) -> Curve:
    if rate.min() != rate.max():
        raise ValueError(f"MCS {name} has more than one spectral efficiency: {rate.min():g} and {rate.max():g}")
    snr_db, bler = np.unique(np.stack([snr_db, bler]), axis=1)
    if (repeated := snr_db[1:][np.diff(snr_db) == 0]).size:
        raise ValueError(f"MCS {name} has two BLERs at {repeated[0]:g} dB. Keep one curve for each MCS")
    if bler[-1] > bler[0]:
        raise ValueError(f"the BLER of MCS {name} rises with the SNR. Is it a success rate?")
    return Curve(name, float(rate[0]), 10 ** (snr_db / 10), bler)
