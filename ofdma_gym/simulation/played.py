"""What the loop records of an episode and of a slot."""

from typing import Any, NamedTuple

import numpy as np


class Streams(NamedTuple):
    """The seeds of one episode. Each source of chance has its own, so that none shifts another."""

    channel: int
    pilots: int
    decoding: int

    @classmethod
    def drawn_from(cls, generator: np.random.Generator) -> "Streams":
        # A fourth draw would shift every later episode, so the task's stream is seeded by these three together.
        return cls(*generator.bit_generator.random_raw(3).tolist())


class Played(NamedTuple):
    """A slot that has been acted on, in B environments with U users in all."""

    slots: Any  # the link's problem, under the belief that is scored
    parts: np.ndarray  # the packed allocations
    channel: np.ndarray  # the fading's state
    expected: np.ndarray  # (B,) what reward="expected" pays
    decoded: np.ndarray | None  # (B, N, 2), where decoding was drawn
    script: Any  # the task's, for this episode
    by_user: np.ndarray | None  # (B, U) each user's part of `expected`, where the task tells them apart
    reward: np.ndarray  # (B,) what the slot is paid, now or once its outcome is heard
    paid: np.ndarray  # (B, U) each user's utility in the reward mode, summed over subchannels
    paid_by_user: np.ndarray | None  # (B, U) each user's part of `reward`, where the task tells them apart


class Credit(NamedTuple):
    """For each of the (B, N) subchannels of a slot that was played."""

    shares: np.ndarray  # what its user and its MCS are to be judged by
    slopes: np.ndarray  # of N × the reward, in the log of its power
