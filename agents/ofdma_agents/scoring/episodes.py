"""Which episodes were played. A wrapper may change the seed or the keywords of a reset, so they are read off."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.played import Streams
from ofdma_gym.simulation.world import World

_LARGEST_BATCH = 50  # episodes
_BATCH_CELLS = 2**22  # numbers that a batch may keep


class Episode(NamedTuple):
    """All that it takes to play an episode again."""

    world: World  # with the episode's settings
    streams: Streams

    def is_same_as(self, other: "Episode") -> bool:
        return self.streams == other.streams and self.world.settings.is_same_as(other.world.settings)


def in_batches(episodes: Sequence[Episode]) -> Iterator[tuple[slice, Simulation, list[Streams]]]:
    """Runs of episodes that share their settings, each with a simulation of its size."""
    start = 0
    while start < len(episodes):
        world = episodes[start].world
        kept_slots = world.layout.horizon if world.task.is_sequential else 1
        size = max(min(_BATCH_CELLS // (world.numbers_kept * kept_slots), _LARGEST_BATCH), 1)
        end = start + 1
        while end < min(start + size, len(episodes)) and episodes[end].world is world:
            end += 1
        yield slice(start, end), Simulation(world.copied(), end - start), [one.streams for one in episodes[start:end]]
        start = end
