"""Work out a single environment's next slots together.

One slot is too little work to pay for the calls that it takes. Where a slot's channel and belief depend on no earlier
slot, a few slots can be treated as a batch. They get the very numbers that they would have had one by one.
"""

from typing import NamedTuple

import numpy as np

from ofdma_gym.kernels.model import Model

_MOST_SLOTS, _MOST_GAINS = 20, 2**15  # a longer look would be wasted on short episodes, or would not stay in cache


class Foreseen(NamedTuple):
    channel: np.ndarray  # the fading's state
    model: Model
    observation: np.ndarray  # (1, size), with zeros for the task's state


def slots_to_foresee(n_subchannels: int, n_users: int) -> int:
    return min(_MOST_GAINS // (n_subchannels * n_users), _MOST_SLOTS)


def one_by_one(channels: np.ndarray, model: Model, observations: np.ndarray) -> list[Foreseen]:
    """A batch of consecutive slots, with the first at the end of the list, from where it is popped."""
    kind, means, *rest = model
    slots = zip(channels[::-1, None], means[::-1, None], observations[::-1, None], strict=True)
    return [Foreseen(channel, Model(kind, mean, *rest), observation) for channel, mean, observation in slots]
