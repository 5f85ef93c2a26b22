"""Which episodes were played. A wrapper may change the seed or the keywords of a reset, so they are read off."""

import copy
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ofdma_gym.simulation.batch import Simulation, Streams

_LARGEST_BATCH = 50  # episodes
_BATCH_CELLS = 2**22  # numbers that a batch may keep


class Episode(NamedTuple):
    """All that it takes to play an episode again."""

    world: Simulation  # one with the episode's settings
    streams: Streams

    @classmethod
    def under_way_in(cls, simulation: Simulation, previous: "Episode | None") -> "Episode":
        is_unchanged = previous is not None and previous.world.settings is simulation.settings
        return cls(previous.world if previous and is_unchanged else copy.copy(simulation), simulation.streams[0])

    def is_same_as(self, other: "Episode") -> bool:
        return self.streams == other.streams and self.world.settings.is_same_as(other.world.settings)


def in_batches(episodes: Sequence[Episode], live: Simulation) -> Iterator[tuple[slice, Simulation, list[Streams]]]:
    """Runs of episodes that share their settings, each with a simulation of its size.

    Agents and bounds read their settings from `live`, so it takes on those of each batch in turn.
    """
    start = 0
    while start < len(episodes):
        world = episodes[start].world
        kept_slots = world.layout.horizon if world.task.is_sequential else 1
        size = max(min(_BATCH_CELLS // (world.cells_per_env * kept_slots), _LARGEST_BATCH), 1)
        end = start + 1
        while end < min(start + size, len(episodes)) and episodes[end].world is world:
            end += 1
        with live.posing_as(world):
            yield slice(start, end), world.resized(end - start), [one.streams for one in episodes[start:end]]
        start = end
