"""The bits a channel use in a BLER table: from a column of them, or from a modulation order and a code rate."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ofdma_gym.files.tables import Table, parse_number, plain_name

RATE_COLUMNS = {
    "efficiency": (
        *(name + unit for name in ("spectralefficiency", "se") for unit in ("", "bpshz", "bitshz", "bitsshz")),
        "efficiency",
    ),
    "modulation": ("qm", "modulationorderqm", "modulationorder", "modorder", "modulation", "mod", "constellation", "m"),
    "bits": ("bitspersymbol", "bits"),  # the efficiency by itself, and the modulation order beside a code rate
    "code_rate": tuple(
        name + unit
        for name in ("coderate", "codingrate", "targetcoderate", "targetcoderater", "r")
        for unit in ("", "x1024", "1024")
    ),
    "rate": ("rate", "ratex1024", "rate1024"),  # the efficiency by itself, and the code rate beside a modulation order
}
_MOST_BITS = 20.0  # a channel use. 4096-QAM has 12.
_WAY_OUT = "Give each MCS's bits a channel use as rates (--rates), or in a column spectral_efficiency"


def rates_in(table: Table) -> tuple[np.ndarray, bool]:
    """Each row's, or NaN if the table has none; and whether their column's name leaves room for doubt."""
    columns = table.columns(RATE_COLUMNS)
    modulation, code_rate = (
        columns.get("modulation", columns.get("bits")),
        columns.get("code_rate", columns.get("rate")),
    )
    if "efficiency" not in columns and modulation is not None and code_rate is not None:
        bits = _modulation_bits(table, modulation)
        return bits * _code_rates(table, code_rate), False
    role = next((role for role in ("efficiency", "bits", "rate") if role in columns), None)
    if role is None:
        return np.full(len(table), np.nan), False
    rates = _positive(table, columns[role])
    if rates.max() > _MOST_BITS:
        raise ValueError(
            f"its {table.header[columns[role]]} of {rates.max():g} cannot be bits a channel use. {_WAY_OUT}"
        )
    return rates, role == "rate"


def check_rates(rates: Sequence[float], snrs: Sequence[float]) -> None:
    """Refuse a column `rate` that is in another unit, by the SNR at which each MCS starts to work."""
    by_snr = np.array(rates)[np.argsort(snrs)]
    if (np.array(rates) > 2 * np.log2(1 + np.array(snrs)) + 1).any():
        raise ValueError(f"its rates are far above the capacity, so they are not bits a channel use. {_WAY_OUT}")
    if by_snr.max() <= 1 and ((np.diff(by_snr) < 0).any() or max(snrs) > 10):
        raise ValueError(f"its rates look like code rates, and it has no modulation order. {_WAY_OUT}")


def _fraction(cell: str) -> Any:
    top, slash, bottom = cell.partition("/")
    numbers = parse_number(top), parse_number(bottom) if slash else 1.0
    return None if numbers[0] is None or not numbers[1] else numbers[0] / numbers[1]


def _positive(table: Table, column: int) -> np.ndarray:
    values = table.numbers([column], _fraction)[:, 0]
    if np.iscomplexobj(values):
        raise ValueError("it holds complex numbers")
    for row in np.flatnonzero(~(values > 1e-30))[:1]:
        fault = "NaN" if np.isnan(values[row]) else f"{values[row]:g}, and must be above 0"
        raise ValueError(f"{table.header[column]} on {table.line(row)} is {fault}")
    return values


def _modulation_bits(table: Table, column: int) -> np.ndarray:
    """From bits, from the sizes of constellations, or from names such as QPSK and 16-QAM."""
    cells = [plain_name(cell) for cell in table.text(column)]
    if all(re.search("psk|qam", cell) for cell in cells):
        sizes = [2 if "bpsk" in cell else 4 if "qpsk" in cell else int("0" + re.sub(r"\D", "", cell)) for cell in cells]
        if min(sizes) < 2:
            raise ValueError(f"its {table.header[column]} does not say the size of each constellation. {_WAY_OUT}")
        return np.log2(sizes)
    orders = _positive(table, column)
    are_sizes, are_bits = not (np.log2(orders) % 1).any() and orders.min() > 1, orders.max() <= 12
    if are_bits and (not are_sizes or re.search("qm|bits", plain_name(table.header[column]))):
        return orders
    if are_sizes and not are_bits:
        return np.log2(orders)
    raise ValueError(
        f"its {table.header[column]} could be bits or the size of a constellation: head it Qm if it is bits. {_WAY_OUT}"
    )


def _code_rates(table: Table, column: int) -> np.ndarray:
    name, values = table.header[column], _positive(table, column)
    values = values / 1024 if "1024" in name else values
    if values.max() > 1:
        way = f"If it is a code rate × 1024, head it '{name} x1024'. " if _MOST_BITS < values.max() <= 1024 else ""
        raise ValueError(
            f"its {name} of {values.max():g} stands beside a modulation order, but is no code rate. {way}{_WAY_OUT}"
        )
    return values
