"""A frame as pixels: the belief with the chosen users marked on it, above the MCSs and the powers."""

import numpy as np

from ofdma_gym.kernels.model import MCS, POWER, SHARE, USER
from ofdma_gym.rendering.canvas import BLUE, IDLE, INK, ORANGE, PAPER, SHADES, Box, Canvas, index_ticks
from ofdma_gym.rendering.frame import MOST_SUBCHANNELS, Frame, decibels

WIDTH, HEIGHT = 656, 480  # multiples of 16, as video codecs prefer
BELIEF_BOX = Box(60, 48, 512, 208)
MCS_BOX = Box(60, 266, 512, 72)
POWER_BOX = Box(60, 348, 512, 92)
_COLOUR_BAR = Box(584, 48, 12, 208)

_POWER_REACH = 15  # dB on either side of even power
_PART_COLOURS = (BLUE, ORANGE)


def as_pixels(frame: Frame) -> np.ndarray:
    """(HEIGHT, WIDTH, 3) uint8."""
    canvas, shown = Canvas(WIDTH, HEIGHT), frame.shown_subchannels()
    canvas.shade(BELIEF_BOX, frame.shades(shown, BELIEF_BOX.height, len(SHADES)))
    canvas.shade(_COLOUR_BAR, np.arange(len(SHADES))[None])
    if frame.parts is not None:
        _draw_choices(canvas, frame, frame.parts[shown])
        _draw_legend(canvas, frame.sharing)
    _draw_axes(canvas, frame)
    _draw_heading(canvas, frame)
    return np.array(canvas.image)


def _draw_choices(canvas: Canvas, frame: Frame, parts: np.ndarray) -> None:
    n_columns, n_users = len(parts), frame.mean.shape[1]
    radius = int(np.clip(min(BELIEF_BOX.width / n_columns, BELIEF_BOX.height / n_users) / 2 - 1, 2, 6))
    mcs_heights = (parts[..., MCS] + 1) / frame.n_mcs
    power_heights = (decibels(parts[..., POWER] / frame.even_power) / _POWER_REACH + 1) / 2
    for n, shares in enumerate(parts[..., SHARE].tolist()):
        left, right = BELIEF_BOX.x(n / n_columns), BELIEF_BOX.x((n + 1) / n_columns)
        middle, width = (left + right) // 2, right - left - (right - left > 3)
        # A column is split as the subchannel's time is, but a part that is used gets a pixel at least.
        second = max(int(shares[1] * width), int(shares[1] > 0))
        first = min(max(round(shares[0] * width), int(shares[0] > 0)), width - second)
        for box, heights in ((MCS_BOX, mcs_heights[n]), (POWER_BOX, power_heights[n])):
            canvas.fill(Box(left + first + second, box.top, width - first - second, box.height), IDLE)
            for i, (start, breadth) in enumerate(((left, first), (left + first, second))):
                if breadth:
                    _draw_bar(canvas, box._replace(left=start, width=breadth), float(heights[i]), i)
        for i in range(2):
            if shares[i] > 0:
                _draw_mark(canvas, middle, BELIEF_BOX.y((parts[n, i, USER] + 0.5) / n_users), radius, i)
    for x in range(POWER_BOX.left, POWER_BOX.right, 4):
        canvas.pen.point((x, POWER_BOX.y(0.5)), INK)


def _draw_bar(canvas: Canvas, column: Box, height: float, part: int) -> None:
    """A bar under the scale keeps a stub, and one over it gets a black cap."""
    top = min(column.y(min(height, 1.0)), column.bottom - 2)
    canvas.fill(column._replace(top=top, height=column.bottom - top), _PART_COLOURS[part])
    if height > 1:
        canvas.fill(column._replace(height=4), INK)


def _draw_mark(canvas: Canvas, x: int, y: int, radius: int, part: int) -> None:
    if part == 0:
        canvas.pen.ellipse((x - radius, y - radius, x + radius, y + radius), PAPER, INK)
    else:
        canvas.pen.polygon([(x - radius, y), (x, y - radius), (x + radius, y), (x, y + radius)], ORANGE, INK)


def _draw_legend(canvas: Canvas, sharing: bool) -> None:
    x, y = BELIEF_BOX.left, BELIEF_BOX.top - 13
    for part, name in enumerate(["longer part", "shorter part"] if sharing else ["chosen"]):
        _draw_mark(canvas, x + 4, y, 4, part)
        canvas.fill(Box(x + 12, y - 5, 8, 10), _PART_COLOURS[part])
        x = canvas.write(x + 24, y, name, size=11) + 14
    canvas.fill(Box(x, y - 5, 8, 10), IDLE)
    x = canvas.write(x + 12, y, "idle", size=11)
    if not sharing:  # the gauges need the rest of the line
        canvas.write(x + 14, y, "0 dB is an even split of power", size=11)


def _draw_axes(canvas: Canvas, frame: Frame) -> None:
    (n_subchannels, n_users), (low, high) = frame.mean.shape, frame.snr_range
    snr_ticks = ((0.0, f"≤{low}"), (0.5, f"{(low + high) / 2:g}"), (1.0, f"≥{high}"))
    power_ticks = tuple(((level / _POWER_REACH + 1) / 2, str(level)) for level in (-10, 0, 10))
    # The bar of an MCS ends at the top of its cell.
    mcs_ticks = tuple((middle + 0.5 / frame.n_mcs, text) for middle, text in index_ticks(frame.n_mcs, 4))
    grouped = " (each column shows one of a group)" if n_subchannels > MOST_SUBCHANNELS else ""
    canvas.y_axis(BELIEF_BOX, index_ticks(n_users, 8), "user")
    canvas.y_axis(_COLOUR_BAR, snr_ticks, "expected SNR at even power (dB)", on_left=False)
    canvas.y_axis(MCS_BOX, mcs_ticks, "MCS")
    canvas.y_axis(POWER_BOX, power_ticks, "power (dB)")
    canvas.x_axis(POWER_BOX, index_ticks(n_subchannels, 10), "subchannel" + grouped)


def _draw_heading(canvas: Canvas, frame: Frame) -> None:
    canvas.write(BELIEF_BOX.left, 14, frame.title, size=14)
    for i, (name, fraction) in enumerate(frame.gauges.items()):
        gauge = Box(BELIEF_BOX.right - 80, 10 + 18 * i, 80, 9)
        canvas.write(gauge.left - 6, gauge.y(0.5), name, align=1.0, size=11)
        canvas.fill(gauge._replace(width=round(fraction * gauge.width)), BLUE)
        canvas.outline(gauge)
        canvas.write(gauge.right + 6, gauge.y(0.5), f"{fraction:.0%}", size=11)
