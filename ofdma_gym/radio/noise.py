"""Gaussian noise for a batch of environments, each from its own generator."""

import math
from collections.abc import Sequence

import numpy as np

_BLOCK = 1024  # about this many numbers are drawn at a call: enough to hide its overhead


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
