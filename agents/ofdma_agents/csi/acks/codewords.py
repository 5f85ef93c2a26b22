"""The latest acknowledgements, as an observation shows them."""

from typing import NamedTuple

import numpy as np

from ofdma_agents.base.agent import Situation
from ofdma_gym.kernels.slots import NATS_PER_UNIT
from ofdma_gym.simulation.loop import Simulation


class Codewords(NamedTuple):
    """Those whose outcomes have just arrived, in a whole batch. Each array has an entry for each codeword."""

    row: np.ndarray  # of the batch, in increasing order
    subchannel: np.ndarray  # its first, if it spans several
    user: np.ndarray
    mcs: np.ndarray
    power: np.ndarray
    is_decoded: np.ndarray

    def of_row(self, row: int) -> "Codewords":
        start, end = np.searchsorted(self.row, (row, row + 1))
        return Codewords(*(field[start:end] for field in self))


def codewords_in(situation: Situation, simulation: Simulation) -> Codewords:
    state, layout = situation.state, simulation.layout
    users = (state["last_user"] * layout.n_users).astype(np.int64)
    sent = simulation.link.codeword_starts(users, state["last_outcome"] != 0).nonzero()
    outcome, user, mcs = state["last_outcome"][sent], state["last_user"][sent], state["last_mcs"][sent]
    if (np.abs(outcome) != 1).any() or (np.abs(np.append(user, mcs) - 0.5) >= 0.5).any():
        raise ValueError("the observation's latest report is not one that the env gives: a baseline needs it unaltered")
    power = simulation.link.even_power * np.exp(NATS_PER_UNIT * state["last_power"][sent])
    return Codewords(sent[0], sent[1], users[sent], (mcs * layout.n_mcs).astype(np.int64), power, outcome > 0)
