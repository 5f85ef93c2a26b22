"""A Gaussian prior for a channel that comes with none, learned from examples of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ofdma_gym.radio.sources import Source

_MAX_EXAMPLES = 4096
_MAX_ENTRIES = 2**23  # in the examples, and in all users' covariances together


class LearnedFading:
    """The source is the true channel. Its modes are the eigenvectors of each user's sample covariance.

    Where those covariances would be too large, each subchannel is a mode of its own.
    """

    is_markov = False

    def __init__(self, source: Source, predicts: bool) -> None:
        """`predicts` is for stale pilots. With a fresh one in every slot, the estimator keeps no memory."""
        self._source = source
        n_subchannels, n_users = source.shape
        examples, following = source.examples(min(max(_MAX_ENTRIES // (n_subchannels * n_users), 4), _MAX_EXAMPLES))
        self.average_gain = np.mean(np.abs(examples) ** 2, axis=0)
        self.is_flat = False
        lagged = np.mean(following * examples.conj()).real / max(self.average_gain.mean(), 1e-300)
        self.correlation = float(np.clip(lagged, 0, 1 - 1 / len(examples))) if predicts else 0.0

        self._basis: np.ndarray | None = None  # (K, N, L)
        self.mode_variance = self.average_gain[None]
        if n_subchannels**2 * n_users <= _MAX_ENTRIES:
            by_user = examples.transpose(2, 1, 0)
            # One imagined slot of independent subchannels keeps a short span from ruling any direction out.
            covariance = by_user @ by_user.conj().mT + self.average_gain.T[:, None] * np.eye(n_subchannels)
            eigenvalues, self._basis = np.linalg.eigh(covariance / (len(examples) + 1))
            self.mode_variance = np.maximum(eigenvalues.T, 0.0, order="C")[None]
            self._adjoint, self._basis_power = self._basis.conj().mT.copy(), np.abs(self._basis) ** 2

    @property
    def basis(self) -> np.ndarray | None:
        return self._basis

    def reset(self, generators: Sequence[np.random.Generator]) -> None:
        self._source.reset(generators)
        self.advance()

    def advance(self) -> None:
        self.state = self._source.draw()

    def measure(self, noise: np.ndarray) -> np.ndarray:
        return self.state + noise if self._basis is None else _by_user(self._adjoint, self.state + noise)

    def gain_of(self, modes: np.ndarray) -> np.ndarray:
        return self.true_gain(modes if self._basis is None else _by_user(self._basis, modes))

    def variance_of(self, mode_variance: np.ndarray) -> np.ndarray:
        return (
            np.ascontiguousarray(mode_variance) if self._basis is None else _by_user(self._basis_power, mode_variance)
        )

    def channel(self) -> np.ndarray:
        return self.state.copy()

    def true_gain(self, state: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(state.real**2 + state.imag**2)

    def traces(self) -> list[dict[str, Any]]:
        return self._source.traces()


def _by_user(matrices: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """(K, I, J) applied to (B, J, K), one product at a time, so that no result depends on the size of the batch."""
    return np.ascontiguousarray((matrices @ np.ascontiguousarray(columns.mT)[..., None])[..., 0].mT)
