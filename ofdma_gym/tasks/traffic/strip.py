"""The queues of one environment, as a strip of pixels or lines of text under a frame."""

from typing import NamedTuple

import numpy as np

HEIGHT = 160  # pixels, a multiple of 16
MOST_USERS = 64  # that are shown
_MOST_NAMES = 8  # with more users, there is no room for their classes' names
_LOWEST_DECADE, _N_DECADES = -1, 5  # the backlog's scale, in units of a subchannel's slot at one bit a channel use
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
    """A bar for each queue, on a log scale. Its urgent share is orange, and under it is the share that was dropped."""
    from ofdma_gym.rendering.canvas import BLUE, IDLE, INK, ORANGE, Box, Canvas, index_ticks

    canvas, count = Canvas(width, HEIGHT), len(shown.names)
    bars, losses = Box(60, 24, 512, 84), Box(60, 114, 512, 8)
    lowest = np.floor(np.log10(shown.unit_bits)) + _LOWEST_DECADE
    heights = np.clip((np.log10(np.maximum(shown.queued, 1e-300)) - lowest) / _N_DECADES, 0.03, 1) * (shown.queued > 0)
    urgent_heights = heights * shown.urgent / np.maximum(shown.queued, 1e-300)
    lost = shown.dropped / np.maximum(shown.dropped + shown.delivered, 1e-300)
    for user in range(count):
        left, right = bars.x((user + 0.1) / count), bars.x((user + 0.9) / count)
        for height, colour in ((heights[user], BLUE), (urgent_heights[user], ORANGE)):
            canvas.fill(Box(left, bars.y(height), right - left, bars.bottom - bars.y(height)), colour)
        canvas.fill(losses._replace(left=left, width=right - left), IDLE)
        canvas.fill(losses._replace(left=left, width=round(lost[user] * (right - left))), INK)

    decades = tuple((i / _N_DECADES, f"{10 ** (lowest + i - 3):g}") for i in range(_N_DECADES + 1))
    canvas.y_axis(bars, decades, "queue (kbit)")
    ticks = index_ticks(count, 10)
    if count <= _MOST_NAMES:
        ticks = tuple(((user + 0.5) / count, f"{user} {name[:7]}") for user, name in enumerate(shown.names))
    canvas.x_axis(losses, ticks, "user" + (f" (the first {count} of {shown.n_users})" if count < shown.n_users else ""))
    x = bars.left
    for colour, label in ((BLUE, "queued"), (ORANGE, "share near its deadline"), (INK, "share dropped so far")):
        canvas.fill(Box(x, 6, 8, 10), colour)
        x = canvas.write(x + 12, 11, label, size=11) + 14
    return np.array(canvas.image)
