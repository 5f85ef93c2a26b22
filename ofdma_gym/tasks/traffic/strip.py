"""The queues of one environment, as a strip of pixels or lines of text under a frame."""

from typing import NamedTuple

import numpy as np

HEIGHT = 224  # pixels, a multiple of 16
MOST_USERS = 64  # that are shown
_MOST_NAMES = 8  # with more users, there is no room for their classes' names
_LOWEST_DECADE, _N_DECADES = -1, 5  # the backlog's scale, in units of a subchannel's slot at one bit a channel use
_FULL = 0.76  # of its panel: the height of a share of 100%, which leaves room for the number
URGENT = 1 / 3  # of its lifetime: a packet with no more left is drawn as urgent


class Shown(NamedTuple):
    """The users that are shown. Each array has bits for each of them."""

    names: list[str]  # of their classes
    queued: np.ndarray
    urgent: np.ndarray  # of those that are queued
    delivered: np.ndarray
    dropped: np.ndarray
    unit_bits: float
    n_users: int  # shown or not


def as_lines(shown: Shown) -> list[str]:
    width = max(len("class"), *map(len, shown.names))
    lines = [f"user  {'class':{width}}  kbit queued     urgent  delivered    dropped"]
    for user, name in enumerate(shown.names):
        columns = shown.queued, shown.urgent, shown.delivered, shown.dropped
        lines.append(f"{user:4}  {name:{width}}  " + "".join(f"{bits[user] / 1e3:11.1f}" for bits in columns))
    if shown.n_users > len(shown.names):
        lines.append(f"the first {len(shown.names)} of {shown.n_users} users are shown")
    return lines


def as_pixels(shown: Shown, width: int) -> np.ndarray:
    """A bar for each queue, on a log scale, whose urgent share is orange. Under it is the share that was dropped."""
    from ofdma_gym.rendering.canvas import BLUE, INK, ORANGE, Box, Canvas, index_ticks, shortened

    canvas, count = Canvas(width, HEIGHT), len(shown.names)
    bars, losses = Box(60, 24, 512, 78), Box(60, 116, 512, 60)
    lowest = np.floor(np.log10(shown.unit_bits)) + _LOWEST_DECADE
    heights = np.clip((np.log10(np.maximum(shown.queued, 1e-300)) - lowest) / _N_DECADES, 0.03, 1) * (shown.queued > 0)
    urgent_heights = heights * shown.urgent / np.maximum(shown.queued, 1e-300)
    lost = shown.dropped / np.maximum(shown.dropped + shown.delivered, 1e-300)
    for user, name in enumerate(shown.names):
        left, middle, right = (bars.x((user + across) / count) for across in (0.1, 0.5, 0.9))
        for box, height, colour in ((bars, heights, BLUE), (bars, urgent_heights, ORANGE), (losses, _FULL * lost, INK)):
            top = box.y(height[user])
            canvas.fill(Box(left, top, right - left, box.bottom - top), colour)
        if count <= _MOST_NAMES:
            canvas.write(middle, losses.bottom + 25, shortened(name, 10, bars.width / count - 4), align=0.5, size=10)
            canvas.write(middle, losses.y(_FULL * lost[user]) - 7, f"{lost[user]:.0%}", align=0.5, size=11)

    decades = tuple((i / _N_DECADES, _in_thousands(int(lowest) + i)) for i in range(_N_DECADES + 1))
    canvas.y_axis(bars, decades, "queue (bits)")
    canvas.y_axis(losses, ((0, "0"), (_FULL / 2, "50"), (_FULL, "100")), "dropped (%)")
    canvas.x_axis(losses, index_ticks(count, 10), "")
    label = "user" + (f" (the first {count} of {shown.n_users})" if count < shown.n_users else "")
    canvas.write(losses.x(0.5), losses.bottom + 39, label, align=0.5)
    x = bars.left
    for colour, label in ((BLUE, "queued"), (ORANGE, "share near its deadline"), (INK, "share of bits dropped so far")):
        canvas.fill(Box(x, 6, 8, 10), colour)
        x = canvas.write(x + 12, 11, label, size=11) + 14
    return np.array(canvas.image)


def _in_thousands(decade: int) -> str:
    """10 to that power, in at most four characters."""
    return f"{10 ** (decade % 3)}{' kMGT'[decade // 3]}".strip() if 0 <= decade < 15 else f"1e{decade}"
