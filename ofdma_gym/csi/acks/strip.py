"""The ACKs and NAKs of the slot just played, on its true channel, as pixels or lines of text under a frame."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ofdma_gym.kernels.model import SHARE, USER
from ofdma_gym.rendering.frame import Frame
from ofdma_gym.rendering.text import MOST_USERS
from ofdma_gym.rendering.text import SHADES as CHARACTERS
from ofdma_gym.simulation.part import Scene

if TYPE_CHECKING:
    from ofdma_gym.rendering.canvas import Canvas

HEIGHT = 192  # pixels, a multiple of 16
MAP_TOP, MAP_HEIGHT = 44, 112
_CAPTION = "The map above is the genie's belief, and the one below is the true channel. The agent sees neither."


class Codeword(NamedTuple):
    column: int  # among the subchannels that are shown
    part: int
    user: int
    is_decoded: bool


def true_slot(scene: Scene, index: int, true_gain: Callable[[np.ndarray], np.ndarray]) -> tuple[Frame, list[Codeword]]:
    """The frame with the true gains in place of its belief, and the codewords on the subchannels that it shows."""
    frame, played = scene
    if played is None:
        return frame, []
    shown = frame.shown_subchannels()
    assert played.decoded is not None
    parts, decoded = played.parts[index, shown], played.decoded[index, shown]
    codewords = [
        Codeword(column, part, int(parts[column, part, USER]), bool(decoded[column, part]))
        for column, part in np.argwhere(parts[..., SHARE] > 0).tolist()
    ]
    gain = true_gain(played.channel[index : index + 1])[0]
    return dataclasses.replace(frame, mean=gain, variance=np.zeros_like(gain)), codewords


def as_lines(frame: Frame, codewords: list[Codeword]) -> list[str]:
    if frame.parts is None:
        return ["The map above is the genie's belief, which the agent does not see."]
    shown = frame.shown_subchannels()
    rows = ["".join(CHARACTERS[shade] for shade in row) for row in frame.shades(shown, MOST_USERS, len(CHARACTERS))]
    outcomes = [list[str]() for _ in shown]
    for codeword in codewords:
        outcomes[codeword.column].append(f"{'ACK' if codeword.is_decoded else 'NAK'} from user {codeword.user}")
    width = max(len(rows[0]), len("true SNR"))
    lines = [
        f"{n:10}  {row:{width}}  {', '.join(heard) or 'idle'}"
        for n, row, heard in zip(shown, rows, outcomes, strict=True)
    ]
    return [_CAPTION, f"subchannel  {'true SNR':{width}}  outcome", *lines]


def as_pixels(frame: Frame, codewords: list[Codeword], width: int) -> np.ndarray:
    """The map has the columns and the colour scale of the one above it. It is blank before the first slot."""
    from ofdma_gym.rendering.canvas import SHADES, Canvas, index_ticks
    from ofdma_gym.rendering.image import BELIEF_BOX

    canvas, box = Canvas(width, HEIGHT), BELIEF_BOX._replace(top=MAP_TOP, height=MAP_HEIGHT)
    shown, (n_subchannels, n_users) = frame.shown_subchannels(), frame.mean.shape
    if frame.parts is not None:
        canvas.shade(box, frame.shades(shown, box.height, len(SHADES)))
    radius = int(np.clip(min(box.width / len(shown), box.height / n_users) / 2 - 1, 2, 7))
    for column, part, user, is_decoded in codewords:
        across = (1 + part) / 3 if frame.sharing else 0.5
        _draw_mark(canvas, box.x((column + across) / len(shown)), box.y((user + 0.5) / n_users), radius, is_decoded)

    canvas.write(box.left, 10, _CAPTION, size=11)
    x = box.left
    for is_decoded, label in ((True, "ACK"), (False, "NAK")):
        _draw_mark(canvas, x + 5, 30, 5, is_decoded)
        x = canvas.write(x + 15, 30, label, size=11) + 14
    canvas.y_axis(box, index_ticks(n_users, 4), "user")
    canvas.x_axis(box, index_ticks(n_subchannels, 10), "subchannel")
    return np.array(canvas.image)


def _draw_mark(canvas: "Canvas", x: int, y: int, radius: int, is_decoded: bool) -> None:
    """An ACK is a white disc, and a NAK is an orange square with a cross."""
    from ofdma_gym.rendering.canvas import INK, ORANGE, PAPER

    left, top, right, bottom = x - radius, y - radius, x + radius, y + radius
    if is_decoded:
        canvas.pen.ellipse((left, top, right, bottom), PAPER, INK)
        return
    canvas.pen.rectangle((left, top, right, bottom), ORANGE, INK)
    canvas.pen.line((left, top, right, bottom), INK)
    canvas.pen.line((left, bottom, right, top), INK)
