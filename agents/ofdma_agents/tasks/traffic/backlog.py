"""The queues, as an observation shows them."""

from typing import NamedTuple

import numpy as np

from ofdma_agents.base.agent import Situation
from ofdma_gym.kernels.slots import NATS_PER_UNIT
from ofdma_gym.tasks.traffic.queues import SUMMARY_FIELDS

_HEADROOM = 1 + 1e-5  # a float32 observation rounds amounts, and a packet that is a hair short pays nothing
_FIELDS = ("backlog", *SUMMARY_FIELDS, "value", "deadline")


class Backlog(NamedTuple):
    """Each array is (B, K) unless marked. Bits are counted in subchannel-slots at one bit a channel use."""

    bins: np.ndarray  # (B, K, bins) by time left
    total: np.ndarray
    head_bits: np.ndarray  # that are left of the oldest packet
    head_size: np.ndarray
    head_slots: np.ndarray  # that the oldest packet has until its deadline or the episode's end, and at least 1
    head_delay: np.ndarray  # in slots, if the oldest packet were sent now
    served: np.ndarray  # in an average slot so far
    lifetime: np.ndarray  # of a packet, in slots
    value: np.ndarray  # against the largest


def backlog_in(situation: Situation) -> Backlog:
    state = situation.state
    if any((field < 0).any() for name, field in state.items() if name in _FIELDS):
        raise ValueError("the observation holds a negative state: a baseline needs it unnormalised")

    def amount(name: str) -> np.ndarray:
        return np.expm1(NATS_PER_UNIT * state[name])

    bins = amount("backlog") * _HEADROOM
    lifetime, to_deadline = (np.maximum(np.rint(amount(name)), 1) for name in ("deadline", "head_slots"))
    return Backlog(
        bins=bins,
        total=bins.sum(axis=2),
        head_bits=amount("head_bits") * _HEADROOM,
        head_size=amount("head_size"),
        head_slots=np.minimum(to_deadline, situation.slots_left[:, None]),
        head_delay=lifetime - to_deadline + 1,
        served=amount("served"),
        lifetime=lifetime,
        value=state["value"],
    )
