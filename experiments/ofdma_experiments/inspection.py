"""What a file holds and how it would be read, in words and as a plot."""

import json
import shlex
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ofdma_experiments.training.plan import as_options
from ofdma_gym import MCSTable
from ofdma_gym.files import curves, packets
from ofdma_gym.files.csv_files import is_octave_text, table_in
from ofdma_gym.files.readings import readings
from ofdma_gym.files.tables import Table, plain_name
from ofdma_gym.files.text import read_lines, reading
from ofdma_gym.files.traces import binary_opener, open_arrays, open_trace

SETTINGS = {  # that each kind of file takes
    "trace": ("trace_key", "trace_axes", "trace_values", "trace_columns"),
    "packets": ("destination", "time_unit", "size_unit"),
    "bler": ("rates", "snr_unit"),
}
_MOST_SHOWN = 30  # arrays or columns
_PLOTTED_SLOTS, _PLOTTED_USERS = 500, 4


class Reading(NamedTuple):
    lines: list[str]
    command: list[str]
    figure: Figure


def kind_of(path: Path) -> str:
    """By a table's header. Two bare columns whose first never falls are packets, and all else is a trace."""
    if path.is_dir():
        return "bler"
    with reading("file", path) as file:
        if binary_opener(file) or is_octave_text(lines := read_lines(file)):
            return "trace"
        table = Table(lines)
        found = {plain_name(cell) for row in range(min(len(table), 20)) for cell in table.cells(row)}
        has = {role: bool(found & set(names)) for role, names in (curves.COLUMNS | packets.COLUMNS).items()}
        has_snr = has["snr"] or has["snr_db"] or has["snr_linear"]
        is_wide = any(name.startswith(("mcs", "bler", "cqi")) and name[-1].isdigit() for name in found)
        if has_snr and (has["bler"] or has["errors"] or is_wide) and not has["time"]:
            return "bler"
        if has["time"] and has["size"]:
            return "packets"
    try:
        packets.read_packets(path, time_unit="s")
    except ValueError:
        return "trace"
    return "packets"


def holdings(path: Path) -> list[str]:
    if path.is_dir():
        return [one.name for one in sorted(path.iterdir())][:_MOST_SHOWN]
    with reading("file", path) as file:
        if not binary_opener(file) and not is_octave_text(lines := read_lines(file)):
            table = table_in(lines)
            columns = f"the columns {', '.join(filter(None, table.header[:_MOST_SHOWN]))}"
            return [
                f"{len(table):,} rows, with {columns if table.header else f'{len(table.cells(0))} unnamed columns'}"
            ]
        with open_arrays(file) as arrays:
            return [f"{name or 'one array'}: {array}" for name, array in arrays.items()][:_MOST_SHOWN]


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
