"""The observation: a belief and an episode's state, as one flat float32 vector."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ofdma_gym._kernels.slots import NATS_PER_UNIT, OBSERVATION_LIMIT, clip_snr, fill_observations

_PIECE = 2**17  # entries: observations are written in three sweeps, over a piece that stays in cache


class Blocks(NamedTuple):
    """Views of a batch of observations, be it a NumPy array or a tensor. p is the power of an even split."""

    gain: Any  # (B, N, K): log₁₀(p·|E h|²) / 2
    variance: Any  # (B, N|1, K): log₁₀(1 + p·variance) / 2
    weight: Any  # (B, K), relative to the largest
    state: Any  # (B, ·), as the task defines it


@dataclass(frozen=True)
class Layout:
    """All that is needed to read an observation and write an action."""

    n_subchannels: int
    n_users: int
    n_mcs: int
    variance_rows: int  # 1 where a user's error variance is the same on every subchannel
    n_state: int
    task: str
    horizon: int
    sharing: bool

    @property
    def size(self) -> int:
        return (self.n_subchannels + self.variance_rows + 1) * self.n_users + self.n_state

    def split(self, observations: Any) -> Blocks:
        batch, k = len(observations), self.n_users
        gains_end = self.n_subchannels * k
        variances_end = gains_end + self.variance_rows * k
        return Blocks(
            observations[:, :gains_end].reshape(batch, self.n_subchannels, k),
            observations[:, gains_end:variances_end].reshape(batch, self.variance_rows, k),
            observations[:, variances_end : variances_end + k],
            observations[:, variances_end + k :],
        )


class ObservationBox(spaces.Box):
    """A Box that carries its layout, since an SB3 policy is told nothing of an environment but its spaces."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, (layout.size,), np.float32)
        self.layout = layout


def observe(
    layout: Layout, power: float, mean: np.ndarray, variance: np.ndarray, weight: np.ndarray, state: np.ndarray
) -> np.ndarray:
    observations = np.empty((len(mean), layout.size), np.float32)
    gains_end, n_rows = layout.n_subchannels * layout.n_users, 1 + _PIECE // observations.shape[1]
    for start in range(0, len(mean), n_rows):
        piece = slice(start, start + n_rows)
        out, errors = observations[piece], variance[piece] if len(variance) > 1 else variance
        clip_snr(mean[piece], power, out)
        fill_observations(gains_end, errors, weight, state[piece], power, np.log(out, out=out))
    return observations


def beliefs_in(blocks: Blocks, power: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean gains and the error variances that `observe` was given, to float32 accuracy."""
    mean = np.exp(np.multiply(blocks.gain, NATS_PER_UNIT, dtype=np.float64, order="C") - math.log(power))
    return mean, np.expm1(np.multiply(blocks.variance, NATS_PER_UNIT, dtype=np.float64, order="C")) / power
