"""A matplotlib window that shows frames. Without a display there is none, and nothing waits."""

import time

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

_DPI = 100


class Window:
    def __init__(self, seconds_per_frame: float, height: int, width: int) -> None:
        self._seconds_per_frame, self._due = seconds_per_frame, 0.0
        self._figure = _open_figure(height, width)
        if self._figure is not None:
            axes = self._figure.add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            self._picture = axes.imshow(np.zeros((height, width, 3), np.uint8))
            self._figure.canvas.mpl_connect("close_event", self._forget)
            self._figure.show()

    @property
    def is_open(self) -> bool:
        """False once the user has closed it. The environment then runs on unseen."""
        return self._figure is not None

    def show(self, pixels: np.ndarray) -> None:
        """Wait until the last frame has had its time, then replace it."""
        if self._figure is not None:  # an event loop with no timeout would never end
            self._figure.canvas.start_event_loop(max(self._due - time.monotonic(), 1e-3))
        self._due = time.monotonic() + self._seconds_per_frame
        if self._figure is not None:  # it may have been closed during the wait
            self._picture.set_data(pixels)
            self._figure.canvas.draw_idle()
            self._figure.canvas.flush_events()

    def close(self) -> None:
        if self._figure is not None:
            pyplot.close(self._figure)
        self._forget()

    def _forget(self, event: object = None) -> None:
        self._figure = None


def _open_figure(height: int, width: int) -> Figure | None:
    try:
        # A backend changes settings as it starts. Inside rc_context, those changes would be undone.
        pyplot.switch_backend(pyplot.get_backend())
        with pyplot.rc_context({"toolbar": "none", "figure.max_open_warning": 0}):
            figure = pyplot.figure(figsize=(width / _DPI, height / _DPI), dpi=_DPI)
    except ImportError:  # the user's settings name a backend that cannot start here
        return None
    if figure.canvas.required_interactive_framework is None or figure.canvas.manager is None:
        pyplot.close(figure)
        return None
    figure.canvas.manager.set_window_title("ofdma-gym")
    return figure
