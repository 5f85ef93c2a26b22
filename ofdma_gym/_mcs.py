"""Tables of modulation-and-coding schemes."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ofdma_gym import _mcs_nr, checks
from ofdma_gym.files.curves import read_curves
from ofdma_gym.files.text import FilePath, reading
from ofdma_gym.limits import MAX_MAGNITUDE, MAX_MCS

if TYPE_CHECKING:
    from ofdma_gym._mcs_fit import MCSFit


class MCSTable:
    """Scheme m carries `rate[m]` bits a channel use, and fails with probability min(1, a[m]·exp(−b[m]·snr)).

    `a`, `b` and `rate` are (M,), or (K, M) where each user has its own table. They broadcast against each other.
    """

    def __init__(self, a: ArrayLike, b: ArrayLike, rate: ArrayLike) -> None:
        columns = [
            checks.real_array(f"the MCS table's {name}", value, low=1 / MAX_MAGNITUDE)
            for name, value in (("a", a), ("b", b), ("rate", rate))
        ]
        try:
            self._constants = np.stack(np.broadcast_arrays(*np.atleast_1d(*columns)), axis=-1)  # ([K,] M, 3)
        except ValueError:
            raise ValueError(f"a, b and rate must have one shape, got {[c.shape for c in columns]}") from None
        if self._constants.ndim > 3:
            raise ValueError(f"an MCS table has shape (MCSs,) or (users, MCSs), got {self.a.shape}")
        checks.integer("the number of MCSs", len(self), 1, MAX_MCS)

    @classmethod
    def qam(cls, n_schemes: int = 15) -> "MCSTable":
        """The paper's uncoded QAM: 2, 3, ... bits a symbol, with a = 1 and b = 1.5 / (2^bits − 1)."""
        bits = np.arange(checks.integer("n_schemes", n_schemes, 1, MAX_MCS)) + 2.0
        return cls(1.0, 1.5 / (2**bits - 1), bits)

    @classmethod
    def nr(cls) -> "MCSTable":
        """5G NR PDSCH table 1, MCS 3 to 28, fitted to Sionna's simulated BLER of 500-bit blocks, with one a for all."""
        b, rate = zip(*_mcs_nr.B_AND_RATE, strict=True)
        return cls(_mcs_nr.A, b, rate)

    @staticmethod
    def fit(path: FilePath, *, shared_shape: bool = True) -> "MCSFit":
        """Fit a table to a CSV file with the columns mcs, spectral_efficiency, snr_db and bler.

        All MCSs share one a. With `shared_shape=False` each has its own, and needs two points on its waterfall.
        """
        from ofdma_gym._mcs_fit import fit_curves  # which imports this module

        checks.flag("shared_shape", shared_shape)
        with reading("BLER file", path) as file:
            return fit_curves(read_curves(file), shared_shape)

    @property
    def a(self) -> np.ndarray:
        return checks.read_only(self._constants[..., 0])

    @property
    def b(self) -> np.ndarray:
        return checks.read_only(self._constants[..., 1])

    @property
    def rate(self) -> np.ndarray:
        return checks.read_only(self._constants[..., 2])

    def __len__(self) -> int:
        return self._constants.shape[-2]

    def __repr__(self) -> str:
        return f"MCSTable(a={self.a.tolist()}, b={self.b.tolist()}, rate={self.rate.tolist()})"
