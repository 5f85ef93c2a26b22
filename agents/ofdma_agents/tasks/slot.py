"""The paper's problem: the link's oracle bounds each slot."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ofdma_agents.links.catalogue import oracle_of
from ofdma_agents.solvers.batches import in_pieces
from ofdma_agents.tasks.scoring import Bounds, Scoring, replayed_slots
from ofdma_gym.simulation.played import Streams


class SlotScoring(Scoring):
    bounds_each_slot = True

    def bounds(self, slots: Sequence[Any], script: Any, progress: Callable[[float], None] | None = None) -> Bounds:
        (batch,) = slots
        return Bounds(oracle_of(self.simulation.link, self.threads).prove(batch).worth / self.task.n_subchannels)

    def replayed_bounds(
        self, streams: Sequence[Streams], lengths: np.ndarray, perfect_csi: bool, progress: Callable[[float], None]
    ) -> Bounds:
        """Where a proof is dear, each slot that counts is proven by itself, and its allocation is the plan."""
        totals, n_proven = np.zeros((2, len(streams))), 0

        def prove(index: int) -> None:
            nonlocal n_proven
            answer = self.oracle.prove(self.oracle.stacked([batch], index))
            totals[:, index] += np.array([answer.worth.item(), answer.earned.sum()]) / self.task.n_subchannels
            n_proven += 1
            progress(n_proven / lengths.sum())

        for slot, batch in enumerate(replayed_slots(self.simulation, streams, lengths.max(), perfect_csi)):
            if self.oracle.search_proves:
                totals[0] += self.bounds([batch], None).upper * (slot < lengths)
                progress(slot / lengths.max())
            else:
                wanted = np.flatnonzero(slot < lengths)
                in_pieces(lambda piece: list(map(prove, wanted[piece])), len(wanted), self.threads)  # noqa: B023
        return Bounds(totals[0], None if self.oracle.search_proves else totals[1])
