"""Colours, text and axes on a Pillow image. A matplotlib figure would take several times as long to draw."""

import functools
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.ticker import MaxNLocator
from PIL import Image, ImageDraw, ImageFont

Colour = tuple[int, int, int]

INK, PAPER, IDLE, GREY = (0, 0, 0), (255, 255, 255), (204, 204, 204), (153, 153, 153)
BLUE, ORANGE = (0, 114, 178), (230, 159, 0)  # of Okabe and Ito's set, which colour-blind readers can tell apart
SHADES = matplotlib.colormaps["viridis"](np.linspace(0, 1, 64), bytes=True)[:, :3]
_GREYS = np.repeat(np.arange(0, 256, 17), 3)  # INK, PAPER, IDLE, GREY and the edges of letters
PALETTE = [*_GREYS.tolist(), *BLUE, *ORANGE, *SHADES.ravel().tolist()]

_TICK = 3  # pixels


class Box(NamedTuple):
    left: int
    top: int
    width: int
    height: int

    @property
    def right(self) -> int:
        return self.left + self.width

    @property
    def bottom(self) -> int:
        return self.top + self.height

    def x(self, fraction: float) -> int:
        return self.left + round(fraction * self.width)

    def y(self, fraction: float) -> int:
        """Fractions count up from the bottom."""
        return self.bottom - round(fraction * self.height)


@functools.cache
def font(size: int) -> ImageFont.FreeTypeFont:
    path = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
    return ImageFont.truetype(str(path), size, layout_engine=ImageFont.Layout.BASIC)


def shortened(text: str, size: int, width: float, keep_end: bool = False) -> str:
    """As much of `text` as fits in `width` pixels, with an ellipsis in place of the rest."""
    count = min(len(text), int(width) // 2)  # no letter is narrower
    while True:
        shown = text if count == len(text) else "…" + text[len(text) - count :] if keep_end else text[:count] + "…"
        if count == 0 or font(size).getlength(shown) <= width:
            return shown
        count -= 1


@functools.lru_cache(maxsize=256)
def _lettering(text: str, size: int, upright: bool) -> Image.Image:
    mask = Image.new("L", (int(font(size).getlength(text)) + 1, sum(font(size).getmetrics())))
    ImageDraw.Draw(mask).text((0, 0), text, fill=255, font=font(size))
    return mask if upright else mask.transpose(Image.Transpose.ROTATE_90)


@functools.lru_cache(maxsize=64)
def index_ticks(count: int, most: int) -> tuple[tuple[float, str], ...]:
    """Round numbers among 0 to count − 1, each with the middle of its cell as a fraction of the axis."""
    values = np.asarray(MaxNLocator(most, integer=True, steps=[1, 2, 5, 10]).tick_values(0, max(count - 1, 1)))
    return tuple(((value + 0.5) / count, f"{value:.0f}") for value in values if 0 <= value < count)


class Canvas:
    def __init__(self, width: int, height: int) -> None:
        self.image = Image.new("RGB", (width, height), PAPER)
        self.pen = ImageDraw.Draw(self.image)

    def write(self, x: int, y: int, text: str, align: float = 0.0, size: int = 12, upright: bool = True) -> int:
        """Centre `text` on `y`, with the fraction `align` of it to the left of `x`. Returns where it ends."""
        mask = _lettering(text, size, upright)
        left = x - round(align * mask.width)
        self.image.paste(INK, (left, y - mask.height // 2), mask)
        return left + mask.width

    def fill(self, box: Box, colour: Colour) -> None:
        self.image.paste(colour, (box.left, box.top, box.right, box.bottom))

    def outline(self, box: Box) -> None:
        self.pen.rectangle((box.left - 1, box.top - 1, box.right, box.bottom), outline=INK)

    def shade(self, box: Box, shades: np.ndarray) -> None:
        """Stretch indices into `SHADES`, as (x, y), over the box."""
        cells = Image.fromarray(SHADES[shades.T[::-1]])
        self.image.paste(cells.resize((box.width, box.height), Image.Resampling.NEAREST), (box.left, box.top))

    def x_axis(self, box: Box, ticks: tuple[tuple[float, str], ...], label: str) -> None:
        for fraction, text in ticks:
            self.fill(Box(box.x(fraction), box.bottom, 1, _TICK + 1), INK)
            self.write(box.x(fraction), box.bottom + 12, text, align=0.5, size=11)
        self.write(box.x(0.5), box.bottom + 27, label, align=0.5)

    def y_axis(self, box: Box, ticks: tuple[tuple[float, str], ...], label: str, on_left: bool = True) -> None:
        self.outline(box)
        edge, outward = (box.left - 1, -1) if on_left else (box.right, 1)
        for fraction, text in ticks:
            self.pen.line((edge, box.y(fraction), edge + outward * _TICK, box.y(fraction)), INK)
            self.write(edge + outward * (_TICK + 2), box.y(fraction), text, align=float(on_left), size=11)
        self.write(edge + outward * 46, box.y(0.5), label, align=0.5, upright=False)
