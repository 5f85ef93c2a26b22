"""The render modes. What draws pictures is imported only when the first one is asked for."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ofdma_gym import checks
from ofdma_gym.kernels.model import SHARE
from ofdma_gym.rendering.frame import Frame, snr_range
from ofdma_gym.rendering.text import as_text
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.part import Scene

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
        scene, parts = (
            scene_of(simulation, index),
            () if simulation.is_blinded else (simulation.link, simulation.csi, simulation.task),
        )
        if self._mode == "ansi":
            return as_text(scene.frame) + "".join(f"{line}\n" for part in parts for line in part.describe(scene, index))
        from ofdma_gym.rendering.image import as_pixels

        pixels = as_pixels(scene.frame)
        strips = [part.draw(scene, index, pixels.shape[1]) for part in parts]
        pixels = np.concatenate([pixels, *(strip for strip in strips if strip is not None)])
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


def scene_of(simulation: Simulation, index: int) -> Scene:
    link, task, layout = simulation.link, simulation.task, simulation.layout
    model, played, parts, title = simulation.model, None, None, "before the first slot"
    if simulation.n_played > 0:
        played = simulation.last_played
        model, parts = link.seen(played.slots, played.parts), played.parts[index]
        parts = np.where((parts[:, 1, SHARE] > parts[:, 0, SHARE])[:, None, None], parts[:, ::-1], parts)
        title = f"slot {simulation.n_played}, expected utility {played.expected[index]:.4g}"
    if simulation.is_blinded:
        model, title = simulation.model, f"slot {simulation.n_played}, with the channel hidden"
    gauges = {"time left": task.slots_left / layout.horizon} if task.is_sequential else {}
    frame = Frame(
        title=title,
        mean=model.mean[index],
        variance=np.broadcast_to(model.variance[min(index, len(model.variance) - 1)], model.mean.shape[1:]),
        even_power=link.even_power,
        snr_range=snr_range(link.even_power, link.fading.average_gain, simulation.settings.cell_radius_m is not None),
        parts=parts,
        n_mcs=layout.n_mcs,
        sharing=layout.sharing,
        gauges=gauges if simulation.is_blinded else gauges | task.gauges(index),
    )
    return Scene(frame, played)


def _open_screen(height: int, width: int) -> "Window | NotebookPicture":
    from ofdma_gym.rendering.notebook import NotebookPicture, is_in_notebook

    if is_in_notebook():
        return NotebookPicture(1 / RENDER_FPS)
    from ofdma_gym.rendering.window import Window

    return Window(1 / RENDER_FPS, height, width)
