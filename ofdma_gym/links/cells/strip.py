"""The map and each cell's powers, as a strip of pixels or lines of text under a frame."""

from typing import TYPE_CHECKING

import numpy as np

from ofdma_gym.kernels.model import POWER, SHARE
from ofdma_gym.links.cells.hexagons import sites
from ofdma_gym.rendering.frame import Frame

if TYPE_CHECKING:
    from ofdma_gym.rendering.canvas import Box, Canvas

HEIGHT = 240  # pixels, a multiple of 16
_LOWEST_DB, _HIGHEST_DB = -30, 10  # of a power against an even split


def powers_in(frame: Frame, n_cells: int) -> np.ndarray:
    """(C, N) against an even split. They are 0 before the first slot."""
    if frame.parts is None:
        return np.zeros((n_cells, len(frame.mean) // n_cells))
    return (frame.parts[..., SHARE] * frame.parts[..., POWER]).sum(axis=1).reshape(n_cells, -1) / frame.even_power


def as_lines(powers: np.ndarray) -> list[str]:
    count = powers.shape[1]
    return [
        f"cell {cell}: subchannels {cell * count} to {(cell + 1) * count - 1} above, {own.mean():.0%} of its budget"
        for cell, own in enumerate(powers)
    ]


def as_pixels(powers: np.ndarray, users: np.ndarray, width: int) -> np.ndarray:
    """`users` are their places on the map, as complex numbers."""
    from ofdma_gym.rendering.canvas import IDLE, SHADES, Box, Canvas, index_ticks

    canvas = Canvas(width, HEIGHT)
    (n_cells, n_subchannels), grid, bar = powers.shape, Box(332, 24, 240, 176), Box(584, 24, 12, 176)
    level = (10 * np.log10(np.maximum(powers, 1e-30)) - _LOWEST_DB) / (_HIGHEST_DB - _LOWEST_DB)
    canvas.shade(grid, np.clip(level.T * len(SHADES), 0, len(SHADES) - 1).astype(np.uint8))
    for cell, n in np.argwhere(powers == 0).tolist():
        left, top = grid.x(n / n_subchannels), grid.y((cell + 1) / n_cells)
        canvas.fill(Box(left, top, grid.x((n + 1) / n_subchannels) - left, grid.y(cell / n_cells) - top), IDLE)
    canvas.shade(bar, np.arange(len(SHADES))[None])
    canvas.y_axis(grid, index_ticks(n_cells, 8), "cell")
    canvas.x_axis(grid, index_ticks(n_subchannels, 8), "subchannel")
    canvas.y_axis(
        bar, ((0.0, f"≤{_LOWEST_DB}"), (0.75, "0"), (1.0, f"{_HIGHEST_DB}")), "power ÷ even (dB)", on_left=False
    )
    _draw_map(canvas, Box(50, 24, 210, 210), n_cells, users)
    canvas.write(
        10, 8, f"Above, each cell has {n_subchannels} subchannels in turn, and interference counts as noise.", size=11
    )
    return np.array(canvas.image)


def _draw_map(canvas: "Canvas", box: "Box", n_cells: int, users: np.ndarray) -> None:
    from ofdma_gym.rendering.canvas import INK, ORANGE

    centres = sites(n_cells)
    middle = centres.mean()
    reach = 2 * (np.abs(centres - middle).max() + 1.2)

    def pixel(place: complex) -> tuple[int, int]:
        return box.x(0.5 + (place - middle).real / reach), box.y(0.5 + (place - middle).imag / reach)

    corners = 2 / np.sqrt(3) * np.exp(1j * np.pi * (np.arange(6) + 0.5) / 3)
    for cell, centre in enumerate(centres):
        canvas.pen.polygon([pixel(centre + corner) for corner in corners], outline=INK)
        canvas.write(*pixel(centre), str(cell), align=0.5, size=11)
    canvas.write(box.left - 20, box.top + 8, "user", size=11)
    for x, y in [(box.left - 28, box.top + 8), *map(pixel, users)]:
        canvas.pen.ellipse((x - 3, y - 3, x + 3, y + 3), ORANGE, INK)
