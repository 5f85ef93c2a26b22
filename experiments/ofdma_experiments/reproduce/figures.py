"""A figure as data, and its two files."""

import io
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib import figure as matplotlib_figure
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from ofdma_experiments.plots import BLUE, GREEN, PURPLE, RED
from ofdma_experiments.reproduce.sampling import Sampler

Row = dict[str, float]

_ROUNDING = 1e-12  # a logarithmic axis leaves out what is under this

# The line and the marker differ as well as the colour, so that curves which coincide both show.
_STYLES = (
    (BLUE, "-", "o"),
    (RED, "--", "x"),
    (GREEN, "-.", "s"),
    (PURPLE, ":", "^"),
    ("#000000", ":", "+"),
)


class Axis(NamedTuple):
    column: str
    label: str
    scale: str = "linear"


class Panel(NamedTuple):
    label: str
    curves: dict[str, str]  # each column, and its name in the legend
    scale: str = "linear"
    marks: tuple[str, str] | None = None  # a column, with a vertical line wherever it is not 0, and its name


@dataclass(frozen=True)
class Figure:
    name: str
    title: str
    axis: Axis
    sweep: tuple[float, ...]
    compute: Callable[[Sampler, Sequence[float]], Iterator[Row]]  # yields a row for each point
    panels: tuple[Panel, ...]
    quick_sweep: tuple[float, ...] = ()  # a figure of a single realisation needs none

    @property
    def is_average(self) -> bool:
        return bool(self.quick_sweep)

    def points(self, quick: bool) -> tuple[float, ...]:
        return self.quick_sweep if quick and self.is_average else self.sweep


def as_png(figure: Figure, rows: Sequence[Row], realisations: int) -> bytes:
    page = matplotlib_figure.Figure((6.8, 1.2 + 2.4 * len(figure.panels)), dpi=100, layout="constrained")
    canvas = FigureCanvasAgg(page)
    page.suptitle(
        f"{figure.title}\n{f'means of {realisations} realisations' if figure.is_average else 'one realisation'}",
        size=10,
    )
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    for axes, panel in zip(
        page.subplots(len(figure.panels), sharex=True, squeeze=False).flat, figure.panels, strict=True
    ):
        _plot(axes, figure, panel, columns)
    page.axes[-1].set_xlabel(figure.axis.label)
    canvas.draw()
    content = io.BytesIO()
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(content, "PNG", optimize=True)
    return content.getvalue()


def _plot(axes: Axes, figure: Figure, panel: Panel, columns: dict[str, np.ndarray]) -> None:
    x = columns[figure.axis.column]
    for (column, name), (colour, line, marker) in zip(panel.curves.items(), itertools.cycle(_STYLES)):
        y = np.where(columns[column] > _ROUNDING, columns[column], np.nan) if panel.scale == "log" else columns[column]
        marker = marker if figure.is_average else ""
        axes.plot(x, y, color=colour, linestyle=line, marker=marker, fillstyle="none", label=name)
    if panel.marks:
        column, name = panel.marks
        style = {"color": "grey", "linewidth": 0.6, "transform": axes.get_xaxis_transform()}
        axes.vlines(x[columns[column] != 0], 0, 1, label=name, **style)  # type: ignore[arg-type]
    else:
        axes.grid(color="0.9")
    has_values = any((columns[column] > _ROUNDING).any() for column in panel.curves)
    axes.set(xscale=figure.axis.scale, yscale=panel.scale if has_values else "linear", ylabel=panel.label)
    first = figure.panels[0]
    if panel is first or list(panel.curves.values()) != list(first.curves.values()):
        axes.legend(fontsize=8)
