"""Gaussian noise for a batch of environments, each from its own generator."""

import math
from collections.abc import Sequence

import numpy as np

# About this many numbers are drawn at a call, which is enough to hide its overhead. At the default sizes that is 17
# slots, so that an episode's 101 leave few unused.
_BLOCK = 1100


class Noise:
    """Unit-variance complex noise. What an environment gets does not depend on the rest of its batch."""

    def __init__(self, generators: Sequence[np.random.Generator], shape: tuple[int, int]) -> None:
        self._generators = generators
        self._block = np.empty((len(generators), max(_BLOCK // (2 * math.prod(shape)), 1), *shape), np.complex128)
        self._next = 0

    def draw(self, scale: float | np.ndarray) -> np.ndarray:
        """(envs, *shape), with standard deviation `scale`."""
        if self._next == 0:
            for generator, row in zip(self._generators, self._block.view(np.float64), strict=True):
                generator.standard_normal(out=row)
        noise = self._block[:, self._next] * (scale * math.sqrt(0.5))
        self._next = (self._next + 1) % self._block.shape[1]
        return noise

    def draw_many(self, count: int, scale: float | np.ndarray) -> np.ndarray:
        """For a batch of one environment, what so many calls of `draw` would give: (count, *shape)."""
        (generator,), (block,) = self._generators, self._block
        left = block[self._next : self._next + count] if self._next else block[:0]
        noise = np.empty((count, *block.shape[1:]), np.complex128)
        noise[: len(left)], self._next = left, (self._next + len(left)) % len(block)
        generator.standard_normal(out=noise[len(left) :].view(np.float64))
        return noise * (scale * math.sqrt(0.5))
