"""Each user's latest report, as pixels or lines of text under a frame."""

from typing import NamedTuple

import numpy as np

from ofdma_gym.rendering.frame import Frame
from ofdma_gym.rendering.text import MOST_USERS

HEIGHT = 192  # pixels, a multiple of 16
_MAP_TOP, _MAP_HEIGHT = 38, 112
_LINE = 12  # pixels. Numbers are written only where each user has a row so high.


class Shown(NamedTuple):
    frame: Frame  # with the gains that the reports stand for
    cqi: np.ndarray  # (K,)
    offsets: np.ndarray  # (N, K)
    ages: np.ndarray  # (K,) in slots


def as_lines(shown: Shown) -> list[str]:
    lines = ["The latest reports, which the agent sees:", "user  CQI  age  subband offsets"]
    for user, (cqi, age) in enumerate(zip(shown.cqi[:MOST_USERS], shown.ages, strict=False)):
        lines.append(f"{user:4} {cqi:4} {age:4}  " + " ".join(f"{offset:2}" for offset in shown.offsets[:, user]))
    if len(shown.cqi) > MOST_USERS:
        lines.append(f"the first {MOST_USERS} of {len(shown.cqi)} users are shown")
    return lines


def as_pixels(shown: Shown, width: int) -> np.ndarray:
    """The map has the columns and the colour scale of those above it."""
    from ofdma_gym.rendering.canvas import PAPER, SHADES, Box, Canvas, index_ticks
    from ofdma_gym.rendering.image import BELIEF_BOX

    canvas, box = Canvas(width, HEIGHT), BELIEF_BOX._replace(top=_MAP_TOP, height=_MAP_HEIGHT)
    n_groups, n_users = shown.offsets.shape
    canvas.shade(box, shown.frame.shades(np.arange(n_groups), box.height, len(SHADES)))
    canvas.write(box.left, 10, "The latest reports, which the agent sees: the SINR that each stands for.", size=11)
    if n_users * _LINE <= box.height:
        canvas.write(box.left, 26, "Marks are the subbands' offsets from the wideband CQI. Ages are in slots.", size=11)
        for x, title, values in ((box.right + 20, "CQI", shown.cqi), (box.right + 48, "age", shown.ages)):
            canvas.write(x, box.top - 8, title, align=0.5, size=11)
            for user, value in enumerate(values):
                canvas.write(x, box.y((user + 0.5) / n_users), str(value), align=0.5, size=11)
        for group, user in np.argwhere(shown.offsets).tolist():
            x, y = box.x((group + 0.5) / n_groups), box.y((user + 0.5) / n_users)
            canvas.fill(Box(x - 8, y - 5, 16, 10), PAPER)
            canvas.write(x, y, f"{shown.offsets[group, user]:+}".replace("-", "−"), align=0.5, size=9)
    canvas.y_axis(box, index_ticks(n_users, 4), "user")
    canvas.x_axis(box, index_ticks(n_groups, 10), "subchannel")
    return np.array(canvas.image)
