"""The belief that the agent is given, and the genie's belief, under which it is paid.

The genie knows every user's channel as it was `delay` slots ago. All that has reached the agent is about that slot or
earlier ones. Fading is Markov, so once that channel is known, none of it says more about the present. The genie's
belief is therefore the true distribution of the present channel, whatever the agent has done.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from ofdma_gym.radio.estimators import Belief, Estimator, KalmanEstimator, Modes, belief_in, perfect_belief
from ofdma_gym.radio.fading import Fading

# Without pilots E h is 0, whose logarithm would pin N × K entries of the observation at −10 and saturate a network.
# So this share of the average gain counts as known. It changes no probability of the gain by as much as 1e-6.
_KNOWN_SHARE = 1e-3


class Genie:
    """Remembers the channel's last few states. With no delay it has perfect CSI, which holds for any fading."""

    def __init__(self, fading: Fading, delay: int) -> None:
        self._fading, self._kept = fading, fading.correlation**delay
        self._states: deque[np.ndarray] = deque(maxlen=delay + 1)

    def watch(self) -> None:
        """Note the present state. Call this once a slot, from at least `delay` slots before an episode."""
        self._states.append(self._fading.state)

    def belief(self) -> Belief:
        fading, kept = self._fading, self._kept
        if self._states.maxlen == 1:
            return perfect_belief(fading, self._states[0])
        return belief_in(fading, kept * self._states[0], (1 - kept**2) * fading.mode_variance)


class NoPilots(Estimator):
    """The agent's belief is the long-run distribution of each gain, in every slot."""

    def __init__(self, fading: Fading, genie: Genie, delay: int) -> None:
        self._fading, self._genie, self._delay = fading, genie, delay
        self.is_flat = fading.is_flat

    def reset(self, generators: Sequence[np.random.Generator]) -> None:
        for _ in range(self._delay):
            self._genie.watch()
            self._fading.advance()
        average = self._fading.variance_of(self._fading.mode_variance)
        known = np.full_like(self._fading.true_gain(self._fading.state), _KNOWN_SHARE) * average
        self._belief = known, (1 - _KNOWN_SHARE) * average

    def estimate(self) -> Belief:
        self._genie.watch()
        return Belief(*self._belief)


class DelayedPilots(KalmanEstimator):
    """The agent's belief is the usual one, from pilots alone."""

    def __init__(self, fading: Fading, genie: Genie, pilot_snr_db: float | None, delay: int, period: int) -> None:
        super().__init__(fading, pilot_snr_db, delay, period)
        self._genie = genie

    def _filter(self) -> Modes:
        self._genie.watch()  # the filter runs once a slot, from `csi_delay` slots before the episode
        return super()._filter()
