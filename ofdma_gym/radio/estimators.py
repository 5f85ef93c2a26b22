"""From a channel to a belief: |E h|² as (B, N, K), and the variance of h as (B|1, N|1, K|1)."""

import abc
import copy
import math
import reprlib
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ofdma_gym._beliefs import RicianBelief
from ofdma_gym.allocation import unpack
from ofdma_gym.kernels.radio import kalman_step
from ofdma_gym.radio.fading import Fading, RayleighFading
from ofdma_gym.radio.noise import Noise

EstimatorModel = Callable[[np.random.Generator, np.ndarray], RicianBelief]
Beliefs = tuple[np.ndarray, np.ndarray]


class Estimator(abc.ABC):
    is_flat = False  # whether a user's variance is the same on every subchannel
    listens = False  # whether it learns from what was played

    @abc.abstractmethod
    def reset(self, generators: Sequence[np.random.Generator]) -> None:
        """Start episodes. The fading has just been reset."""

    @abc.abstractmethod
    def estimate(self) -> Beliefs:
        """This slot's belief. It is called once a slot."""

    def tell(self, parts: np.ndarray, decoded: np.ndarray) -> None:  # noqa: B027
        """Hear this slot's packed allocations, and which of their (B, N, 2) codewords were decoded."""


class KalmanEstimator(Estimator):
    """The exact posterior given all pilots that have arrived: one scalar Kalman filter for each mode.

    A pilot is sent every `period` slots, and can be used `delay` slots later. The channel starts `delay` slots before
    the episode, so that the first belief already has one. Without correlation in time this is the paper's MMSE.
    """

    def __init__(self, fading: Fading, pilot_snr: float, delay: int, period: int) -> None:
        self._fading, self._noise_variance, self._delay, self._period = fading, 1 / pilot_snr, delay, period
        self._is_perfect = pilot_snr == math.inf and delay == 0 and period == 1
        self.is_flat = fading.is_flat or self._is_perfect

    def reset(self, generators: Sequence[np.random.Generator]) -> None:
        self._noise = Noise(generators, self._fading.state.shape[1:])
        self._slot = 0
        self._mean, self._variance = np.zeros_like(self._fading.state), self._fading.mode_variance
        self._in_transit: deque[Beliefs] = deque()
        for _ in range(self._delay):
            self._in_transit.append(self._filter())
            self._fading.advance()

    def estimate(self) -> Beliefs:
        fading = self._fading
        if self._is_perfect:
            return fading.true_gain(fading.state), np.zeros((1, 1, 1))
        self._in_transit.append(self._filter())
        mean, variance = self._in_transit.popleft()
        if self._delay:
            mean, variance = kalman_step(
                mean, variance, fading.mode_variance, fading.correlation**self._delay, mean, math.inf
            )
        return fading.gain_of(mean), fading.variance_of(variance)

    @property
    def is_memoryless(self) -> bool:
        """Whether no channel and no belief depends on an earlier slot."""
        is_fresh = self._delay == 0 and self._period == 1
        return is_fresh and isinstance(self._fading, RayleighFading) and self._fading.correlation == 0

    def next_slots(self, count: int) -> tuple[np.ndarray, Beliefs]:
        """For one environment, if `is_memoryless`: the fading's next states and their beliefs, as one batch."""
        fading: Any = self._fading
        states = fading.next_states(count)
        if self._is_perfect:
            return states, (fading.true_gain(states), np.zeros((1, 1, 1)))
        pilots = states + self._noise.draw_many(count, math.sqrt(self._noise_variance))
        mean, variance = kalman_step(pilots, self._variance, fading.mode_variance, 0.0, pilots, self._noise_variance)
        return states, (fading.gain_of(mean), fading.variance_of(variance))

    def _filter(self) -> Beliefs:
        fading, pilot, noise_variance = self._fading, self._mean, math.inf
        if self._slot % self._period == 0:
            noise_variance = self._noise_variance
            pilot = fading.measure(self._noise.draw(math.sqrt(noise_variance)))
        self._slot += 1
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

    def estimate(self) -> Beliefs:
        channels = self._fading.channel()
        beliefs = [model(generator, h) for (model, generator), h in zip(self._episodes, channels, strict=True)]
        if not all(isinstance(belief, RicianBelief) and belief.shape == channels.shape[1:] for belief in beliefs):
            raise ValueError(f"estimator must return a RicianBelief of shape {channels.shape[1:]}")
        return np.array([b.mean_gain for b in beliefs]), np.array([b.error_variance for b in beliefs], order="C")

    def tell(self, parts: np.ndarray, decoded: np.ndarray) -> None:
        if self.listens:
            for (model, _), sent, arrived in zip(self._episodes, parts, decoded, strict=True):
                model.tell(unpack(sent.copy()), arrived.copy())
