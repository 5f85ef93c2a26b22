"""The paper's CSI: the posterior given pilots, or a user's own estimate."""

from collections.abc import Iterable, Sequence
from itertools import repeat

import numpy as np

from ofdma_gym.radio.estimators import Belief, Estimator, KalmanEstimator, ModelEstimator
from ofdma_gym.simulation.csi import CSI
from ofdma_gym.simulation.link import Link
from ofdma_gym.simulation.observations import Observer
from ofdma_gym.simulation.settings import Settings

# A longer first look ahead would be wasted on short episodes, and more gains would not stay in cache.
_FIRST_SLOTS, _LATER_SLOTS, _MOST_GAINS = 20, 40, 2**16


def _last_first(batch: np.ndarray) -> Iterable[np.ndarray]:
    """Each slot as a batch of one. A first axis of length 1 stands for them all."""
    return batch[::-1, None] if len(batch) > 1 else repeat(batch)


class Pilots(CSI):
    """The scheduler has the posterior given noisy pilots, which may be stale, and is scored under it.

    For a single environment, one slot is too little work to pay for the calls that it takes. So where every slot
    has a fresh pilot, a few are worked out as a batch. They get the very numbers that they would have had one by one.
    """

    _previous: np.ndarray | None = None  # the fading's state in the slot before, from an episode's second slot on

    def __init__(self, settings: Settings, link: Link) -> None:
        super().__init__(settings, link)
        self.estimator: Estimator = (
            KalmanEstimator(link.fading, settings.pilot_snr_db, settings.csi_delay, settings.pilot_period)
            if settings.estimator is None
            else ModelEstimator(link.fading, settings.estimator)
        )
        self.is_flat = self.estimator.is_flat
        self.listens = self.changes_beliefs = self.estimator.listens
        self._most_ahead, self._n_ahead = _MOST_GAINS // (link.n_subchannels * link.n_users), _FIRST_SLOTS
        self._observer: Observer | None = None  # where slots are read ahead
        self._ahead: list[tuple[np.ndarray, Belief]] = []  # the fading's next states and their beliefs, last first

    def begin(self, generators: Sequence[np.random.Generator], observer: Observer | None) -> None:
        can_read_ahead = isinstance(self.estimator, KalmanEstimator) and self.estimator.can_read_ahead
        self._observer = observer if can_read_ahead and len(generators) == 1 and self._most_ahead > 1 else None
        self._ahead, self._n_ahead, self._previous = [], _FIRST_SLOTS, None
        self.estimator.reset(generators)
        self.belief = self.estimator.estimate()

    def advance(self) -> None:
        fading = self.link.fading
        self._previous = fading.state
        if self._observer is None:
            fading.advance()
            self.belief = self.estimator.estimate()
            return
        self._ahead = ahead = self._ahead or self._read_ahead(self._observer)
        fading.state, self.belief = ahead.pop()

    def _read_ahead(self, observer: Observer) -> list[tuple[np.ndarray, Belief]]:
        assert isinstance(self.estimator, KalmanEstimator)
        channels, (means, variance, modes, _) = self.estimator.next_slots(min(self._n_ahead, self._most_ahead))
        self._n_ahead = _LATER_SLOTS
        observations = observer.observe(means, variance, np.zeros((len(means), observer.layout.n_state)))
        joint = zip(_last_first(modes[0]), _last_first(modes[1]), strict=False) if modes else repeat(None)
        beliefs = map(Belief, means[::-1, None], _last_first(variance), joint, observations[::-1, None])
        return list(zip(channels[::-1, None], beliefs, strict=True))

    def informed_belief(self) -> Belief | None:
        """A genie's, which has the true channel of the slot before, and this slot's pilot if the scheduler has it."""
        estimator = self.estimator
        if not isinstance(estimator, KalmanEstimator) or estimator.is_perfect or not self.link.fading.is_markov:
            return None
        if self._previous is None or (self._observer and not self.link.fading.correlation):
            return self.belief
        return estimator.estimate_after(self._previous, len(self._ahead))

    def tell(self, parts: np.ndarray, decoded: np.ndarray) -> None:
        self.estimator.tell(parts, decoded)
