"""The bound on the mean, for queues that follow real outcomes. docs/traffic.md has the proof.

The price bound holds for the service that really happened. Its mean is what the oracle proves under a genie's belief,
provided that the prices cannot foresee the fading. So they are chosen on other draws of it.
"""

from typing import Any

import numpy as np

from ofdma_agents.tasks.traffic.episode import Episode
from ofdma_agents.tasks.traffic.fluid import Search, proven_value, search_prices
from ofdma_gym.radio.fading import RayleighFading
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.played import Streams

_GAP = 5e-3  # at which the search stops. Closer prices would only fit the other draws better.
_ENOUGH_SLOTS, _MOST_DRAWS = 100, 3  # to choose prices on. A shorter episode gets several draws of each slot.
_OTHER_STREAM = 1000  # beside an episode's three seeds. The env's own streams have no such number.


def other_draws(simulation: Simulation, n_slots: int) -> list[Any]:
    """Slots of the users of the episodes under way, under the informed belief. Each has a fading of its own.

    They are a whole multiple of `n_slots`.
    """
    _, link, csi, *_ = simulation.world.copied()
    assert isinstance(link.fading, RayleighFading)
    link.fading.keep_path_gains()
    generators = [np.random.default_rng([*streams, _OTHER_STREAM]) for streams in simulation.streams]
    slots = []
    for _ in range(n_slots * min(-(-_ENOUGH_SLOTS // n_slots), _MOST_DRAWS)):
        link.begin([Streams.drawn_from(generator) for generator in generators])
        csi.begin(generators, None)
        csi.advance()  # nothing has been heard in an episode's first slot
        belief = csi.informed_belief()
        assert belief is not None
        slots.append(link.slots(belief, 0))
    return slots


def chosen_prices(episode: Episode, other_slots: Any, n_other_slots: int) -> Search:
    """For the episode's packets on those slots. Its own are not read."""
    return search_prices(episode._replace(slots=other_slots, n_draws=n_other_slots // episode.shape[0]), _GAP)


def mean_bound(episode: Episode, other_slots: Any, n_other_slots: int) -> tuple[float]:
    """Prices of 0 bound an episode by all that is offered. The other draws decide whether to use those, too.

    To take the lesser of the two on the real fading would be to foresee it.
    """
    found = chosen_prices(episode, other_slots, n_other_slots)
    return (proven_value(episode, found.prices) if found.value < episode.offered else episode.offered,)
