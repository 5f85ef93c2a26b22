"""Random numbers for a batch of environments, each from its own generator."""

import math
from collections.abc import Sequence

import numpy as np

from ofdma_gym.kernels.jit import kernel
from ofdma_gym.kernels.model import along

# About this many numbers are drawn at a call, which is enough to hide its overhead. At the default sizes that is 17
# slots, so that an episode's 101 leave few unused.
_BLOCK = 1100
_SHORT_BLOCK = 256  # for draws of a few numbers a slot


class Draws:
    """What each generator's `method`, such as "random", would give call by call. It is called far less often."""

    def __init__(self, generators: Sequence[np.random.Generator], method: str) -> None:
        self._generators, self._method, self._left = generators, method, np.empty((len(generators), 0))

    def take(self, shape: tuple[int, ...]) -> np.ndarray:
        """(envs, *shape)."""
        count = math.prod(shape)
        if count > self._left.shape[1]:
            fresh = [getattr(generator, self._method)(max(count, _SHORT_BLOCK)) for generator in self._generators]
            self._left = np.concatenate([self._left, fresh], axis=1)
        taken, self._left = self._left[:, :count], self._left[:, count:]
        return taken.copy().reshape(-1, *shape)


@kernel
def _scaled_sum(block: np.ndarray, index: int, scale: np.ndarray, kept: float, base: np.ndarray) -> np.ndarray:
    """kept × base + scale × a slot of the block. `base` is (B, L, K), and `scale` broadcasts to it."""
    n_envs, _, n_modes, n_users = block.shape
    total = np.empty((n_envs, n_modes, n_users), np.complex128)
    for b in range(n_envs):
        for j in range(n_modes):
            for k in range(n_users):
                deviation = scale[along(len(scale), b), along(scale.shape[1], j), along(scale.shape[2], k)]
                size, z, old = deviation * math.sqrt(0.5), block[b, index, j, k], base[b, j, k]
                total[b, j, k] = complex(z.real * size + kept * old.real, z.imag * size + kept * old.imag)
    return total


@kernel
def _chain(block: np.ndarray, scale: np.ndarray, kept: float, base: np.ndarray) -> np.ndarray:
    """`_scaled_sum` for each slot of one environment's block, with the last result as its base."""
    chain = np.empty(block.shape[1:], np.complex128)
    for index in range(len(chain)):
        base = _scaled_sum(block, index, scale, kept, base)
        for j in range(base.shape[1]):
            for k in range(base.shape[2]):
                chain[index, j, k] = base[0, j, k]
    return chain


class Noise:
    """Unit-variance complex noise. What an environment gets does not depend on the rest of its batch."""

    def __init__(self, generators: Sequence[np.random.Generator], shape: tuple[int, int]) -> None:
        self._generators = generators
        self._block = np.empty((len(generators), max(_BLOCK // (2 * math.prod(shape)), 1), *shape), np.complex128)
        self._next = 0

    def draw(self, scale: float | np.ndarray) -> np.ndarray:
        """(envs, *shape), with standard deviation `scale`."""
        return self._block[:, self._take()] * (scale * math.sqrt(0.5))

    def added_to(self, base: np.ndarray, kept: float, scale: np.ndarray) -> np.ndarray:
        """kept × base + `draw(scale)`, in one sweep. `scale` has three axes."""
        return _scaled_sum(self._block, self._take(), scale, kept, base)

    def _take(self) -> int:
        """Where in the block the next slot's noise is."""
        index, self._next = self._next, (self._next + 1) % self._block.shape[1]
        if index == 0:
            for generator, row in zip(self._generators, self._block.view(np.float64), strict=True):
                generator.standard_normal(out=row)
        return index

    def draw_many(self, count: int, scale: float | np.ndarray) -> np.ndarray:
        """For a batch of one environment, what so many calls of `draw` would give: (count, *shape)."""
        return self._take_many(count) * (scale * math.sqrt(0.5))

    def chained(self, count: int, base: np.ndarray, kept: float, scale: np.ndarray) -> np.ndarray:
        """The same for `added_to`, where each result is the next base."""
        return _chain(self._take_many(count)[None], scale, kept, base)

    def _take_many(self, count: int) -> np.ndarray:
        (generator,), (block,) = self._generators, self._block
        left = block[self._next : self._next + count] if self._next else block[:0]
        noise = np.empty((count, *block.shape[1:]), np.complex128)
        noise[: len(left)], self._next = left, (self._next + len(left)) % len(block)
        generator.standard_normal(out=noise[len(left) :].view(np.float64))
        return noise
