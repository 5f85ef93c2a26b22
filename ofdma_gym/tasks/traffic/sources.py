"""Where packets come from. A source draws one episode's arrivals for the users of one class."""

import copy
import math
import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ofdma_gym import checks
from ofdma_gym.files.packets import PacketTrace

MAX_PACKETS = 10**6  # in one episode of one environment
MAX_PACKET_BITS = 1e15

# The XR model of 3GPP TR 38.838 cuts its Gaussians off here.
_SIZE_REACH = 0.5  # of the mean size
_JITTER_REACH = 2.0  # standard deviations


class Arrivals(NamedTuple):
    """Packets in any order. Those outside the episode are left out later."""

    user: np.ndarray  # counted within the class
    ms: np.ndarray  # since the episode began
    bits: np.ndarray


class Source(Protocol):
    def draw(self, generator: np.random.Generator, n_users: int, duration_ms: float) -> Arrivals: ...

    def usual_packets(self, duration_ms: float) -> float:
        """How many one user gets on average, or 0 if that is not known."""


def _truncated_normal(generator: np.random.Generator, reach: float, shape: tuple[int, int]) -> np.ndarray:
    """Standard normal draws, given that they lie within ± `reach`."""
    from scipy.special import ndtri

    tail = max(math.erfc(reach / math.sqrt(2)) / 2, 1e-15)
    return ndtri(generator.uniform(tail, 1 - tail, shape))


@dataclass(frozen=True)
class Periodic:
    """A packet each period, from a random phase for each user."""

    bits: float
    period_ms: float
    size_spread: float = 0.0  # the standard deviation of a size ÷ its mean
    jitter_ms: float = 0.0  # the standard deviation of an arrival's time

    def draw(self, generator: np.random.Generator, n_users: int, duration_ms: float) -> Arrivals:
        margin = math.ceil(_JITTER_REACH * self.jitter_ms / self.period_ms)  # periods that jitter can bring inside
        periods = np.arange(-margin, math.ceil(duration_ms / self.period_ms) + margin)
        ms = (generator.random((n_users, 1)) + periods) * self.period_ms
        bits = np.full(ms.shape, self.bits)
        if self.jitter_ms:
            ms += self.jitter_ms * _truncated_normal(generator, _JITTER_REACH, ms.shape)
        if self.size_spread:
            bits *= 1 + self.size_spread * _truncated_normal(generator, _SIZE_REACH / self.size_spread, ms.shape)
        return Arrivals(np.arange(n_users).repeat(len(periods)), ms.ravel(), bits.ravel())

    def usual_packets(self, duration_ms: float) -> float:
        return (duration_ms + 2 * _JITTER_REACH * self.jitter_ms) / self.period_ms


@dataclass(frozen=True)
class Poisson:
    """Files of one size, `period_ms` apart on average."""

    bits: float
    period_ms: float

    def draw(self, generator: np.random.Generator, n_users: int, duration_ms: float) -> Arrivals:
        count = generator.poisson(n_users * duration_ms / self.period_ms)
        user, time = generator.random((2, count))
        return Arrivals((user * n_users).astype(np.int64), time * duration_ms, np.full(count, self.bits))

    def usual_packets(self, duration_ms: float) -> float:
        return duration_ms / self.period_ms


class Replay:
    """One span of a measured trace. Each user plays it from a random start, and wraps round inside it."""

    def __init__(self, trace: PacketTrace, span: str, split: float) -> None:
        self.summary = {
            "packets": len(trace.bits),
            "seconds": trace.duration,
            "how": "; ".join(f"{name}: {how}" for name, how in trace.how.items()),
        }
        whole = 1e3 * trace.duration
        start, end = {"train": (0, split * whole), "test": (split * whole, whole), "all": (0, whole)}[span]
        ms = 1e3 * trace.seconds
        inside = (start <= ms) & (ms < end)
        if not inside.any():
            raise ValueError(
                f"the packet trace's {span} span, from {start:g} to {end:g} ms, is empty: move trace_split"
            )
        self._ms, self._bits, self._length = ms[inside] - start, trace.bits[inside], end - start

    def draw(self, generator: np.random.Generator, n_users: int, duration_ms: float) -> Arrivals:
        starts = generator.uniform(0, self._length, n_users)
        first, end = self._count_before(starts), self._count_before(starts + duration_ms)
        user = np.arange(n_users).repeat(end - first)
        laps, index = np.divmod(np.concatenate(list(map(np.arange, first, end))), len(self._ms))
        return Arrivals(user, self._ms[index] + laps * self._length - starts[user], self._bits[index])

    def _count_before(self, ms: np.ndarray) -> np.ndarray:
        """How many packets come before each time, when the span repeats for ever."""
        laps, rest = np.divmod(ms, self._length)
        return laps.astype(np.int64) * len(self._ms) + np.searchsorted(self._ms, rest)

    def usual_packets(self, duration_ms: float) -> float:
        return len(self._ms) * duration_ms / self._length

    def __deepcopy__(self, memo: dict) -> "Replay":
        return self  # nothing writes into it, and it can be large


@dataclass(frozen=True)
class Function:
    """A user's own `function(generator, duration_ms)`, which returns one user's arrival times in ms, and sizes in bits.

    Each call is to a fresh copy, so an object that keeps a state carries nothing from one episode to the next.
    """

    function: Callable[[np.random.Generator, float], Any]

    def draw(self, generator: np.random.Generator, n_users: int, duration_ms: float) -> Arrivals:
        ms, bits = zip(*(self._one_user(generator, duration_ms) for _ in range(n_users)), strict=True)
        return Arrivals(np.arange(n_users).repeat(list(map(len, ms))), np.concatenate(ms), np.concatenate(bits))

    def _one_user(self, generator: np.random.Generator, duration_ms: float) -> tuple[np.ndarray, np.ndarray]:
        result = copy.deepcopy(self.function)(generator, duration_ms)
        if not isinstance(result, tuple) or len(result) != 2:
            raise ValueError(f"a traffic function must return a tuple (times_ms, bits), got {reprlib.repr(result)}")
        if hasattr(result[0], "__len__") and len(result[0]) == 0:
            return np.empty(0), np.empty(0)
        ms = checks.real_array("the traffic function's times_ms", result[0])
        bits = checks.real_array("the traffic function's bits", result[1], high=MAX_PACKET_BITS)
        if ms.ndim != 1 or bits.shape not in (ms.shape, ()):
            raise ValueError(
                "a traffic function must return a list of times, and one size or a size for each time, "
                f"got shapes {ms.shape} and {bits.shape}"
            )
        return ms, np.broadcast_to(bits, ms.shape)

    def usual_packets(self, duration_ms: float) -> float:
        return 0.0
