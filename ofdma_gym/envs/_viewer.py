"""The render modes. What draws pictures is imported only when the first one is asked for."""

from typing import TYPE_CHECKING, Any

from ofdma_gym import _checks
from ofdma_gym.envs._frame import frame_of
from ofdma_gym.envs._frame_text import as_text
from ofdma_gym.envs._simulation import Simulation

if TYPE_CHECKING:
    from ofdma_gym.envs._frame_window import Window

RENDER_MODES = ["rgb_array", "human", "ansi"]
RENDER_FPS = 4


class Viewer:
    def __init__(self, mode: str | None) -> None:
        self._mode = None if mode is None else _checks.choice("render_mode", mode, RENDER_MODES)
        self._window: Window | None = None

    def render(self, simulation: Simulation, index: int) -> Any:
        """One environment's last slot, or after a reset its belief: pixels, text, or None if it goes to a window."""
        if self._mode is None:
            return None
        frame = frame_of(simulation, index)
        if self._mode == "ansi":
            return as_text(frame)
        from ofdma_gym.envs._frame_image import as_pixels

        if self._mode == "rgb_array":
            return as_pixels(frame)
        if self._window is None:
            from ofdma_gym.envs._frame_window import Window

            self._window = Window(1 / RENDER_FPS)
        if self._window.is_open:
            self._window.show(as_pixels(frame))
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy opens a window of its own."""
        return {**self.__dict__, "_window": None}
