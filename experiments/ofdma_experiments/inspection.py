"""What a file holds and how it would be read, in words and as a plot."""

import json
import re
import shlex
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ofdma_experiments.training.plan import as_options
from ofdma_gym import MCSTable
from ofdma_gym.files import curves, flows, names, packets
from ofdma_gym.files.axes import readings
from ofdma_gym.files.tables import Table
from ofdma_gym.files.text import CAPTURE, first_bytes, reading
from ofdma_gym.files.traces import contents, open_trace
from ofdma_gym.limits import MAX_FILE_BYTES

SETTINGS = {  # that each kind of file takes
    "trace": ("trace_key", "trace_axes", "trace_values", "trace_columns", "trace_missing"),
    "packets": packets.KEYS,
    "bler": ("rates", "snr_unit"),
}
_MOST_SHOWN = 30  # arrays, columns or flows
_MOST_PACKET_COLUMNS = 12  # in a table with no header
_PLOTTED_SLOTS, _PLOTTED_USERS = 500, 4


class Reading(NamedTuple):
    lines: list[str]
    command: list[str]
    figure: Figure


def survey(path: Path) -> tuple[str | None, list[str]]:
    """A file's kind, or None if it could be packets or a channel, and what it holds."""
    if path.is_dir():
        return "bler", [one.name for one in sorted(path.iterdir())][:_MOST_SHOWN]
    with reading("file", path) as file:
        if re.match(CAPTURE, first_bytes(file), re.DOTALL):
            return "packets", ["a packet capture"]
        with contents(file, names.KNOWN | packets.KNOWN | curves.KNOWN, MAX_FILE_BYTES) as found:
            if not isinstance(found, Table):
                return "trace", [f"{name or 'one array'}: {one}" for name, one in found.items()][:_MOST_SHOWN]
    listed = f"the columns {', '.join(filter(None, found.header[:_MOST_SHOWN]))}"
    columns = listed if found.header else f"{len(found.columns)} unnamed columns"
    return _kind_of(found), [f"{len(found):,} rows, with {columns}"]


def _kind_of(table: Table) -> str | None:
    """By the names of its columns, or else by whether one of them could be sizes."""
    found = set(map(names.plain_name, table.header))
    has = {role: bool(found & set(known)) for role, known in (curves.COLUMNS | packets.COLUMNS).items()}
    has_snr = has["snr"] or has["snr_db"] or has["snr_linear"]
    is_wide = any(name.startswith(("mcs", "bler", "cqi")) and name[-1].isdigit() for name in found)
    if has_snr and (has["bler"] or has["errors"] or is_wide) and not has["time"]:
        return "bler"
    has_gains = has_snr or any(map(names.is_gain, table.header)) or found & {*names.PARTS["real"]}
    if has["size"] and (has["time"] or not has_gains):
        return "packets"
    if has_gains or (not table.header and len(table.columns) > _MOST_PACKET_COLUMNS):
        return "trace"
    kinds = {flows.kind_of(table, column) for column in table.filled()}
    if kinds & {"destination", "direction", "source"} or (not table.header and any(kinds)):  # addresses
        return "packets"
    could_be_sizes = [
        cells.dtype.kind in "iuf" and (cells >= 0).all() and (cells == np.rint(cells)).all() for cells in table.columns
    ]
    first = table.columns[0]
    if not table.header and could_be_sizes == [False, True] and first.dtype != object and (np.diff(first) >= 0).all():
        return "packets"
    is_index = [bool(names.role_of(table.name(column))) for column in range(len(table.columns))]
    return None if (np.array(could_be_sizes) > is_index).any() else "trace"


def flows_in(path: Path, settings: dict[str, Any]) -> list[str]:
    """The busiest flows of a packet trace, with their rates over the whole of it."""
    import pandas as pd

    table = packets.packet_table(path)
    reading_keys = {key: value for key, value in settings.items() if key not in ("destination", "user")}
    (seconds, bits, _), kinds = packets.every_packet(table, **reading_keys)
    labels = {table.name(column): table.distinct(column) for column, kind in kinds.items() if kind}
    if not labels or not seconds.max():
        return []
    totals = pd.Series(bits).groupby([codes for _, codes in labels.values()]).agg(["size", "sum"])
    lines = []
    for codes, count, total in totals.nlargest(_MOST_SHOWN, "sum").itertuples():
        flow = [f"{name} {own[i]}" for (name, (own, _)), i in zip(labels.items(), np.atleast_1d(codes), strict=True)]
        lines.append(f"{', '.join(flow)}: {count:,} packets, {total / seconds.max() / 1e6:.3g} Mbit/s")
    return lines + [f"and {len(totals) - len(lines):,} more"] * (len(totals) > len(lines))


def read(path: Path, kind: str, settings: dict[str, Any]) -> Reading:
    return {"trace": _trace, "packets": _packets, "bler": _bler}[kind](path, settings)


def _trace(path: Path, settings: dict[str, Any]) -> Reading:
    with warnings.catch_warnings(action="ignore"):  # a doubt about the axes is among the lines below
        trace = open_trace(path, *map(settings.get, SETTINGS["trace"]))
    n_slots, n_subchannels, n_users = trace.shape
    slots = np.unique(
        np.linspace(0, n_slots - 1, min(_PLOTTED_SLOTS, 1 + 2**22 // (n_subchannels * n_users))).astype(int)
    )
    power = np.abs(trace.read(slots)) ** 2
    decibels = 10 * np.log10(np.maximum(power, power.max() * 1e-8 + 1e-300))
    means = 10 * np.log10(power.mean(axis=(0, 1)) + 1e-300)
    lines = [f"{trace}: {trace.how}.", f"The users' mean gains run from {means.min():.1f} to {means.max():.1f} dB."]
    if "trace_axes" not in settings and trace.how.startswith("the array") and n_slots < max(n_subchannels, n_users):
        others = [axes for axes, shape in readings(trace.shape).items() if shape[0] == max(trace.shape)]
        lines.append(
            f"Its longest axis is not its slots. If it should be, set trace_axes to {' or '.join(map(repr, others))}."
        )
    shown = min(n_users, _PLOTTED_USERS)
    figure = Figure(figsize=(1.5 + 3 * shown, 3.6), layout="constrained")
    for user in range(shown):
        panel, extent = figure.add_subplot(1, shown, user + 1), (-0.5, n_slots - 0.5, -0.5, n_subchannels - 0.5)
        image = panel.imshow(
            decibels[..., user].T,
            vmin=decibels.min(),
            vmax=decibels.max(),
            aspect="auto",
            origin="lower",
            extent=extent,
            interpolation="nearest",
        )
        panel.set(title=f"user {user} of {n_users}", xlabel="slot", ylabel="subchannel")
        panel.locator_params(integer=True)
    figure.colorbar(image, ax=figure.axes, label="gain (dB)")
    return Reading(lines, ["evaluate", "--trace", str(path), *as_options("--set", settings)], figure)


def _packets(path: Path, settings: dict[str, Any]) -> Reading:
    trace = packets.read_packets(path, **settings)
    lines = [
        f"{len(trace.bits):,} packets over {trace.duration:.4g} s, "
        f"at {trace.bits.sum() / trace.duration / 1e6:.3g} Mbit/s."
    ]
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    rate, sizes = figure.subplots(1, 2)
    bits, edges = np.histogram(trace.seconds, 200, weights=trace.bits)
    rate.stairs(bits / np.diff(edges) / 1e6, edges)
    rate.set(xlabel="time (s)", ylabel="Mbit/s")
    sizes.hist(trace.bits / 8, 40)
    sizes.set(xlabel="size (bytes)", ylabel="packets")
    command = ["evaluate", "OFDMA-SRA-Traffic-v0", "--set", f"traffic={json.dumps({'trace': str(path), **settings})}"]
    return Reading([*lines, *(f"{name}: {how}" for name, how in trace.how.items())], command, figure)


def _bler(path: Path, settings: dict[str, Any]) -> Reading:
    found, fit = curves.read_curves(path, **settings), MCSTable.fit(path, **settings)
    lines = [f"{len(found)} MCSs. The fit is within {fit.max_error:.3g} of every error rate."]
    lines += [f"Left out{unread}" for unread in dict.fromkeys(curve.unread for curve in found) if unread]
    figure = Figure(figsize=(7, 4), layout="constrained")
    panel = figure.add_subplot(xlabel="SNR (dB)", ylabel="block error rate", title="Points as read, and their fit")
    for curve, a, b in zip(found, fit.table.a, fit.table.b, strict=True):
        decibels, snr = 10 * np.log10(curve.snr), np.geomspace(curve.snr[0], curve.snr[-1], 300)
        lines.append(
            f"{curve.name}: {curve.rate:.4g} bits a channel use, "
            f"{len(decibels)} points from {decibels[0]:g} to {decibels[-1]:g} dB"
        )
        (line,) = panel.plot(10 * np.log10(snr), np.minimum(a * np.exp(-b * snr), 1))
        panel.plot(decibels, curve.bler, ".", color=line.get_color())
    return Reading(lines, ["evaluate", "--set", f"mcs={json.dumps({'file': str(path), **settings})}"], figure)


def as_command(words: list[str]) -> str:
    return shlex.join(["ofdma-gym", *words])
