"""The render modes. What draws pictures is imported only when the first one is asked for."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ofdma_gym import checks
from ofdma_gym.rendering.frame import frame_of
from ofdma_gym.rendering.text import as_text
from ofdma_gym.simulation.batch import Simulation

if TYPE_CHECKING:
    from ofdma_gym.rendering.notebook import NotebookPicture
    from ofdma_gym.rendering.window import Window

RENDER_MODES = ["rgb_array", "human", "ansi"]
RENDER_FPS = 4


class Viewer:
    def __init__(self, mode: str | None) -> None:
        self._mode = None if mode is None else checks.choice("render_mode", mode, RENDER_MODES)
        self._window: Window | NotebookPicture | None = None

    def render(self, simulation: Simulation, index: int) -> Any:
        """One environment's last slot, or after a reset its belief: pixels, text, or None if it goes to a window."""
        if self._mode is None:
            return None
        frame = frame_of(simulation, index)
        if self._mode == "ansi":
            lines = [] if simulation.is_blinded else simulation.task.describe(simulation, index)
            return as_text(frame) + "".join(f"{line}\n" for line in lines)
        from ofdma_gym.rendering.image import as_pixels

        pixels = as_pixels(frame)
        if (
            not simulation.is_blinded
            and (strip := simulation.task.draw(simulation, index, pixels.shape[1])) is not None
        ):
            pixels = np.concatenate([pixels, strip])
        if self._mode == "rgb_array":
            return pixels
        if self._window is None:
            self._window = _open_screen(*pixels.shape[:2])
        if self._window.is_open:
            self._window.show(pixels)
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy opens a window of its own."""
        return {**self.__dict__, "_window": None}


def _open_screen(height: int, width: int) -> "Window | NotebookPicture":
    from ofdma_gym.rendering.notebook import NotebookPicture, is_in_notebook

    if is_in_notebook():
        return NotebookPicture(1 / RENDER_FPS)
    from ofdma_gym.rendering.window import Window

    return Window(1 / RENDER_FPS, height, width)
