"""The strip under each side of an animation, which shows what the slots so far add up to."""

from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator
from PIL import Image

from ofdma_gym.rendering.canvas import BLUE, GREY, Box, Canvas, index_ticks
from ofdma_gym.rendering.image import WIDTH

HEIGHT = 176
USERS_BOX, SLOTS_BOX = Box(60, 36, 250, 100), Box(380, 36, 216, 100)
_MOST_NUMBERED = 8  # users. More leave no room to write a number on each bar.


class History(NamedTuple):
    """Of one agent, over the whole animation."""

    utility: np.ndarray  # (slots,)
    goodput: np.ndarray  # (slots, users) expected, per subchannel


class Scale(NamedTuple):
    """An axis that ends at round numbers."""

    levels: np.ndarray

    @classmethod
    def around(cls, values: np.ndarray) -> "Scale":
        low, high = min(values.min(), 0), max(values.max(), 0)
        return cls(np.asarray(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high if high > low else 1)))

    def fraction(self, value: float) -> float:
        return float((value - self.levels[0]) / (self.levels[-1] - self.levels[0]))

    def ticks(self) -> tuple[tuple[float, str], ...]:
        return tuple((self.fraction(level), f"{level:g}") for level in self.levels)


def strip(own: History, other: History, slot: int) -> Image.Image:
    """Up to and with `slot`. The scales cover both agents in all slots, so they never move."""
    canvas = Canvas(WIDTH, HEIGHT)
    totals = np.cumsum([own.goodput, other.goodput], axis=1)
    _draw_users(canvas, totals[0, slot], Scale.around(1.15 * totals))
    _draw_slots(canvas, np.array([own.utility, other.utility]), slot)
    return canvas.image


def _draw_users(canvas: Canvas, goodputs: np.ndarray, scale: Scale) -> None:
    box, count = USERS_BOX, len(goodputs)
    for user, goodput in enumerate(goodputs):
        left, middle, right = (box.x((user + across) / count) for across in (0.1, 0.5, 0.9))
        top = box.y(scale.fraction(goodput))
        canvas.fill(Box(left, top, max(right - left, 1), box.bottom - top), BLUE)
        if count <= _MOST_NUMBERED:
            canvas.write(middle, top - 7, f"{goodput:.{int(goodput < 100)}f}", align=0.5, size=10)
    canvas.write(box.left, box.top - 12, "each user's goodput, summed over slots")
    canvas.y_axis(box, scale.ticks(), "bits a channel use")
    canvas.x_axis(box, index_ticks(count, 8), "user")


def _draw_slots(canvas: Canvas, utilities: np.ndarray, slot: int) -> None:
    box, count, scale = SLOTS_BOX, utilities.shape[1], Scale.around(utilities)
    for values, colour, width in ((utilities[1], GREY, 1), (utilities[0], BLUE, 2)):
        points = [(box.x((i + 0.5) / count), box.y(scale.fraction(one))) for i, one in enumerate(values[: slot + 1])]
        canvas.pen.line([points[0], *points], colour, width)
    x = box.left
    for colour, label in ((BLUE, "this agent"), (GREY, "the other")):
        canvas.fill(Box(x, box.top - 17, 8, 10), colour)
        x = canvas.write(x + 12, box.top - 12, label, size=11) + 14
    canvas.y_axis(box, scale.ticks(), "expected utility")
    canvas.x_axis(box, index_ticks(count, 5), "slots played before")
