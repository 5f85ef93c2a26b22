"""From a channel to a belief."""

import abc
import copy
import math
import reprlib
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ofdma_gym.allocation import unpack
from ofdma_gym.beliefs import RicianBelief
from ofdma_gym.kernels.jit import kernel
from ofdma_gym.kernels.radio import kalman_step
from ofdma_gym.radio.fading import Fading, RayleighFading
from ofdma_gym.radio.noise import Noise

EstimatorModel = Callable[[np.random.Generator, np.ndarray], RicianBelief]
Modes = tuple[np.ndarray, np.ndarray]  # the mean (B, L, K) and the variance (B|1, L, K|1) of the fading's modes

_NO_ERROR = np.zeros((1, 1, 1))


class Belief(NamedTuple):
    """Each h is complex Gaussian."""

    mean: np.ndarray  # (B, N, K) |E h|²
    variance: np.ndarray  # (B|1, N|1, K|1)
    modes: Modes | None = None  # the joint belief over the subchannels, where it is known and has any error
    observation: np.ndarray | None = None  # with zeros for the fields, if it was read ahead


def belief_in(fading: Fading, mean: np.ndarray, variance: np.ndarray) -> Belief:
    """From a belief about the fading's modes."""
    return Belief(fading.gain_of(mean), fading.variance_of(variance), (mean, variance))


def perfect_belief(fading: Fading, state: np.ndarray) -> Belief:
    return Belief(fading.true_gain(state), _NO_ERROR)


class Estimator(abc.ABC):
    is_flat = False  # whether a user's variance is the same on every subchannel
    listens = False  # whether it learns from what was played

    @abc.abstractmethod
    def reset(self, generators: Sequence[np.random.Generator]) -> None:
        """Start episodes. The fading has just been reset."""

    @abc.abstractmethod
    def estimate(self) -> Belief:
        """This slot's belief. It is called once a slot."""

    def tell(self, parts: np.ndarray, decoded: np.ndarray) -> None:  # noqa: B027
        """Hear this slot's packed allocations, and which of their (B, N, 2) codewords were decoded."""


@kernel
def _kalman_steps(
    mean: np.ndarray, variance: np.ndarray, prior: np.ndarray, kept: float, pilots: np.ndarray, noise_variance: float
) -> Modes:
    """For one environment, `kalman_step` on each of these pilots in turn. The results are stacked as a batch."""
    means, variances = np.empty_like(pilots), np.empty((len(pilots), variance.shape[1], variance.shape[2]))
    for slot in range(len(pilots)):
        mean, variance = kalman_step(mean, variance, prior, kept, pilots[slot : slot + 1], noise_variance)
        for j in range(mean.shape[1]):
            for k in range(mean.shape[2]):
                means[slot, j, k] = mean[0, j, k]
            for k in range(variance.shape[2]):
                variances[slot, j, k] = variance[0, j, k]
    return means, variances


class KalmanEstimator(Estimator):
    """The exact posterior given all pilots that have arrived: one scalar Kalman filter for each mode.

    A pilot is sent every `period` slots, and can be used `delay` slots later. The channel starts `delay` slots before
    the episode, so that the first belief already has one. Without correlation in time this is the paper's MMSE.
    """

    def __init__(self, fading: Fading, pilot_snr_db: float | None, delay: int, period: int) -> None:
        pilot_snr = math.inf if pilot_snr_db is None else 10 ** (pilot_snr_db / 10)
        self._fading, self._noise_variance, self._delay, self._period = fading, 1 / pilot_snr, delay, period
        self._is_perfect = pilot_snr == math.inf and delay == 0 and period == 1
        self.is_flat = fading.is_flat or self._is_perfect

    @property
    def is_perfect(self) -> bool:
        return self._is_perfect

    def reset(self, generators: Sequence[np.random.Generator]) -> None:
        self._noise = Noise(generators, self._fading.state.shape[1:])
        self._slot = 0
        self._mean, self._variance = np.zeros_like(self._fading.state), self._fading.mode_variance
        self._in_transit: deque[Modes] = deque()
        for _ in range(self._delay):
            self._in_transit.append(self._filter())
            self._fading.advance()

    def estimate(self) -> Belief:
        fading = self._fading
        if self._is_perfect:
            return perfect_belief(fading, fading.state)
        self._in_transit.append(self._filter())
        mean, variance = self._in_transit.popleft()
        if self._delay:
            mean, variance = kalman_step(
                mean, variance, fading.mode_variance, fading.correlation**self._delay, mean, math.inf
            )
        return belief_in(fading, mean, variance)

    def estimate_after(self, previous: np.ndarray, n_ahead: int) -> Belief:
        """This slot's belief, were the modes of the slot before known too. Older pilots then add nothing.

        `n_ahead` is how many of the last `next_slots` are still to come.
        """
        fading, (pilots, noise_variance) = self._fading, (previous, math.inf) if self._delay else self._latest_pilot
        pilot = pilots[: len(pilots) - n_ahead][-len(previous) :]
        known = np.zeros_like(fading.mode_variance)
        modes = kalman_step(previous, known, fading.mode_variance, fading.correlation, pilot, noise_variance)
        return belief_in(fading, *modes)

    @property
    def can_read_ahead(self) -> bool:
        """Whether the fading is simulated, and each slot has a fresh pilot."""
        return self._delay == 0 and self._period == 1 and isinstance(self._fading, RayleighFading)

    def next_slots(self, count: int) -> tuple[np.ndarray, Belief]:
        """For one environment, if `can_read_ahead`: the fading's next states and their beliefs, as one batch."""
        fading: Any = self._fading
        states = fading.next_states(count)
        if self._is_perfect:
            return states, perfect_belief(fading, states)
        pilots = states + self._noise.draw_many(count, math.sqrt(self._noise_variance))
        news = self._variance, fading.mode_variance, fading.correlation, pilots, self._noise_variance
        # With no correlation in time, all the slots have one variance, and take one step together.
        mean, variance = _kalman_steps(self._mean, *news) if fading.correlation else kalman_step(pilots, *news)
        self._mean, self._variance, self._latest_pilot = mean[-1:], variance[-1:], (pilots, self._noise_variance)
        return states, belief_in(fading, mean, variance)

    def _filter(self) -> Modes:
        fading, pilot, noise_variance = self._fading, self._mean, math.inf
        if self._slot % self._period == 0:
            noise_variance = self._noise_variance
            pilot = fading.measure(self._noise.draw(math.sqrt(noise_variance)))
        self._slot, self._latest_pilot = self._slot + 1, (pilot, noise_variance)
        self._mean, self._variance = kalman_step(
            self._mean, self._variance, fading.mode_variance, fading.correlation, pilot, noise_variance
        )
        return self._mean, self._variance


class ModelEstimator(Estimator):
    """Calls `model(generator, h)` once a slot. Each episode of each environment has its own copy of it.

    A model with a method `tell(allocation, decoded)` hears after each slot what was sent, and what arrived.
    """

    def __init__(self, fading: Fading, model: EstimatorModel) -> None:
        if isinstance(model, type) or not callable(model):
            raise ValueError(f"estimator must be callable as estimator(rng, channel), got {reprlib.repr(model)}")
        self._fading, self._model = fading, model
        self.listens = hasattr(model, "tell")

    def reset(self, generators: Sequence[np.random.Generator]) -> None:
        self._episodes: list[tuple[Any, np.random.Generator]] = [
            (copy.deepcopy(self._model), generator) for generator in generators
        ]

    def estimate(self) -> Belief:
        channels = self._fading.channel()
        beliefs = [model(generator, h) for (model, generator), h in zip(self._episodes, channels, strict=True)]
        if not all(isinstance(belief, RicianBelief) and belief.shape == channels.shape[1:] for belief in beliefs):
            raise ValueError(f"estimator must return a RicianBelief of shape {channels.shape[1:]}")
        means, variances = [one.mean_gain for one in beliefs], [one.error_variance for one in beliefs]
        return Belief(np.array(means), np.array(variances, order="C"))

    def tell(self, parts: np.ndarray, decoded: np.ndarray) -> None:
        if self.listens:
            for (model, _), sent, arrived in zip(self._episodes, parts, decoded, strict=True):
                model.tell(unpack(sent.copy()), arrived.copy())
