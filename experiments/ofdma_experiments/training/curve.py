"""A run's learning curve."""

import csv
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ofdma_agents.storage.runs import LOG_FILE
from ofdma_experiments.plots import BLUE, ORANGE, save_figure


def read_curve(folder: Path) -> dict[str, list[float]]:
    with (folder / LOG_FILE).open(newline="") as file:
        rows = list(csv.DictReader(file))
    return {name: [float(row[name]) for row in rows] for name in rows[0]}


def plot_curve(folder: Path) -> Path:
    curve = read_curve(folder)
    n_panels, equal_power = 2 if "bound" in curve else 1, curve["equal_power"][0]
    figure = Figure(figsize=(4.5 * n_panels, 3.6), layout="constrained")
    utility = figure.add_subplot(1, n_panels, 1)
    if "perfect_csi_bound" in curve:
        utility.axhline(curve["perfect_csi_bound"][0], color="grey", linestyle=":", label="bound with perfect CSI")
    if "bound" in curve:
        utility.axhline(curve["bound"][0], color="black", label="bound")
    utility.axhline(equal_power, color=ORANGE, linestyle="--", label="equal power")
    utility.plot(curve["steps"], curve["utility"], color=BLUE, marker=".", label="policy")
    utility.set(xlabel="training steps", ylabel="utility per subchannel and slot", title="On validation seeds")
    utility.legend(loc="lower right")
    if "bound" in curve:
        regret = figure.add_subplot(1, 2, 2)
        regret.axhline(curve["bound"][0] - equal_power, color=ORANGE, linestyle="--")
        regret.plot(curve["steps"], curve["regret"], color=BLUE, marker=".")
        regret.set(xlabel="training steps", ylabel="regret", title="Distance from the bound")
        regret.set_yscale("log" if min(curve["regret"]) > 0 else "linear")
    for panel in figure.axes:
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    return save_figure(figure, folder / "learning_curve.png")
