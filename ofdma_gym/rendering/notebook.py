"""Frames in a notebook: one picture under the cell, replaced in place. It leaves matplotlib's state alone."""

import sys
import time
from typing import Any

import numpy as np
from PIL import Image


def is_in_notebook() -> bool:
    """Jupyter, Colab and VS Code all run IPython with a kernel, which its terminal does not have."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class NotebookPicture:
    is_open = True

    def __init__(self, seconds_per_frame: float) -> None:
        self._seconds_per_frame, self._due = seconds_per_frame, 0.0
        self._handle: Any = None
        self._cell: int | None = None

    def show(self, pixels: np.ndarray) -> None:
        """Wait until the last frame has had its time, then replace it. Each cell gets a picture of its own."""
        ipython = sys.modules["IPython"]
        time.sleep(max(self._due - time.monotonic(), 0))
        self._due = time.monotonic() + self._seconds_per_frame
        picture, cell = Image.fromarray(pixels), ipython.get_ipython().execution_count
        if cell == self._cell:
            self._handle.update(picture)
        else:
            self._handle, self._cell = ipython.display.display(picture, display_id=True), cell

    def close(self) -> None:
        """The last frame stays on the page."""
