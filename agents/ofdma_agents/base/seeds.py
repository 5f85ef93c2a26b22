"""Seeds for the environments that are trained, validated and scored on. No seed serves two of these purposes."""

import enum

from ofdma_gym import checks

MAX_SEED = 2**32 - 1


class Purpose(enum.IntEnum):
    TRAINING = 1
    VALIDATION = 2  # learning curves
    EVALUATION = 3


def env_seeds(purpose: Purpose, seed: int, count: int, restart: int = 0) -> list[int]:
    """The purpose, a run's seed, the step that it resumed at and the index each have bits of their own.

    All are above 2^128, out of reach of the small seeds that other training loops count up from.
    """
    first = purpose << 128 | checks.integer("seed", seed, 0, MAX_SEED) << 96 | restart << 32
    return list(range(first, first + count))
