"""What links, kinds of CSI and tasks have in common."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ofdma_gym.rendering.frame import Frame
from ofdma_gym.simulation.observations import Axes
from ofdma_gym.simulation.played import Played


class Preset(NamedTuple):
    """A registered ID."""

    about: str
    keywords: dict[str, Any]


class Implied(NamedTuple):
    """The value that a part gives to a shared keyword. With a reason it is the only one that the part takes."""

    value: Any
    reason: str = ""


class Scene(NamedTuple):
    """What a frame is drawn from."""

    frame: Frame
    played: Played | None  # None before the first slot


class Part:
    """The first line of a built-in part's docstring describes it in `help`, `ofdma-gym list` and the manual."""

    @dataclass(frozen=True)
    class Keywords:
        """A dataclass of the part's own keywords, each with a default. Check them in `__post_init__`."""

    presets: ClassVar[Mapping[str, Preset]] = {}  # the IDs that show a built-in part

    @classmethod
    def implied_keywords(cls, keywords: Mapping[str, Any]) -> dict[str, Implied]:
        """The shared keywords whose values follow from this part and from these keywords."""
        return {}

    def fields(self) -> dict[str, Axes]:
        """The name and the axes of each array that it adds to the observation.

        An axis is "subchannels", "users" or a length.
        """
        return {}

    def extra_info(self) -> dict[str, Callable[[Played], np.ndarray]]:
        """More entries that the keyword `info` can ask for. Each gives (B, ...) for the slot that was just played."""
        return {}

    def heard_info(self) -> dict[str, np.ndarray]:
        """What those entries may say to a scheduler that hears only acknowledgements. Any other is then 0."""
        return {}

    def traces(self) -> list[dict[str, Any]]:
        """What was read from each measured file that it plays."""
        return []

    def draw(self, scene: Scene, index: int, width: int) -> np.ndarray | None:
        """Pixels to put under the frame of one environment: (a multiple of 16, width, 3) uint8."""
        return None

    def describe(self, scene: Scene, index: int) -> list[str]:
        """Lines of ASCII to put under its text frame."""
        return []
