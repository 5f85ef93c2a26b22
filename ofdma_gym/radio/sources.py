"""Channels that come from outside: a trace file, or a user's own model."""

import copy
import reprlib
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from ofdma_gym.files.traces import Trace

ChannelModel = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]

_LARGEST_AMPLITUDE = 1e10  # +200 dB, the most that an observation can hold
_CHUNK = 2**21  # entries read at a time


class Source(Protocol):
    shape: tuple[int, int]

    def reset(self, generators: Sequence[np.random.Generator]) -> None:
        """Start episodes."""

    def draw(self) -> np.ndarray:
        """The next slot's h, as (B, N, K)."""

    def examples(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """At most `count` slots that a prior may be learned from, and the slot that follows each."""

    def traces(self) -> list[dict[str, Any]]:
        """What was read from the measured file that it plays, if any."""


def _checked(channel: np.ndarray, origin: str) -> np.ndarray:
    if not np.abs(channel).max() <= _LARGEST_AMPLITUDE:
        raise ValueError(f"{origin} gave NaN, or a gain more than 200 dB above the mean SNR")
    return channel


class TraceSource:
    """Plays one span of a trace from a random start, wrapping round inside it. The training span sets the scale."""

    def __init__(self, trace: Trace, span: str, split: float) -> None:
        n_slots, n_subchannels, n_users = trace.shape
        if n_slots < 2:
            raise ValueError("a trace needs at least 2 slots, so that training and scoring can have one each")
        self._trace, self.shape = trace, (n_subchannels, n_users)
        self._n_training = min(max(round(split * n_slots), 1), n_slots - 1)
        spans = {"train": range(self._n_training), "test": range(self._n_training, n_slots), "all": range(n_slots)}
        self._span = spans[span]
        self._rms = self._training_rms()

    @property
    def user_axes(self) -> tuple[int, ...]:
        return self._trace.user_axes

    def _training_rms(self) -> float:
        cells = self.shape[0] * self.shape[1]
        slots, step = np.arange(self._n_training), max(_CHUNK // cells, 1)
        energy = sum(np.sum(np.abs(self._trace.read(chunk)) ** 2) for chunk in np.split(slots, slots[step::step]))
        if energy < 1e-100:
            raise ValueError(f"the trace's training span, its first {self._n_training} slots, is all zero")
        return float(np.sqrt(energy / (self._n_training * cells)))

    def _read(self, slots: np.ndarray) -> np.ndarray:
        return _checked(self._trace.read(slots) / self._rms, "the trace")

    def reset(self, generators: Sequence[np.random.Generator]) -> None:
        self._offsets = np.array([generator.integers(len(self._span)) for generator in generators])

    def draw(self) -> np.ndarray:
        self._offsets = self._offsets + 1
        return self._read(self._span.start + (self._offsets - 1) % len(self._span))

    def examples(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        slots = np.linspace(0, self._n_training - 1, min(count, self._n_training)).round().astype(np.int64)
        return self._read(slots), self._read((slots + 1) % self._n_training)

    def traces(self) -> list[dict[str, Any]]:
        return [dict(zip(("slots", "subchannels", "users"), self._trace.shape, strict=True)) | {"how": self._trace.how}]


class ModelSource:
    """Calls `model(generator, (N, K))` once a slot. Each episode of each environment has its own copy of it."""

    def __init__(self, model: ChannelModel, shape: tuple[int, int]) -> None:
        if isinstance(model, type) or not callable(model):
            raise ValueError(f"channel must be callable as channel(rng, shape), got {reprlib.repr(model)}")
        self._model, self.shape = model, shape

    def reset(self, generators: Sequence[np.random.Generator]) -> None:
        self._episodes = [(copy.deepcopy(self._model), generator) for generator in generators]

    def draw(self) -> np.ndarray:
        channels = np.array([model(generator, self.shape) for model, generator in self._episodes], np.complex128)
        if channels.shape[1:] != self.shape:
            raise ValueError(f"channel must return an array of shape {self.shape}, got {channels.shape[1:]}")
        return _checked(channels, "channel")

    def examples(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        rehearsal = ModelSource(self._model, self.shape)
        rehearsal.reset(np.random.default_rng(0).spawn(count))
        return rehearsal.draw(), rehearsal.draw()

    def traces(self) -> list[dict[str, Any]]:
        return []
