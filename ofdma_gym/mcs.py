"""Tables of modulation-and-coding schemes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ofdma_gym import checks, mcs_nr
from ofdma_gym.curve_fit import fit_curves
from ofdma_gym.files.curves import read_curves
from ofdma_gym.files.text import FilePath, naming
from ofdma_gym.limits import MAX_MAGNITUDE, MAX_MCS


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
        b, rate = zip(*mcs_nr.B_AND_RATE, strict=True)
        return cls(mcs_nr.A, b, rate)

    @staticmethod
    def fit(
        path: FilePath | Sequence[FilePath],
        *,
        shared_shape: bool = True,
        rates: ArrayLike | None = None,
        snr_unit: str | None = None,
    ) -> "MCSFit":
        """Fit a table to curves of the block error rate against the SNR.

        Args:
            path: a table, such as a CSV with the columns mcs, spectral_efficiency, snr_db and bler. Or a list or a
                folder of tables, with one for each MCS.
            shared_shape: whether all MCSs share one a. If not, each needs two points on its waterfall.
            rates: each MCS's bits a channel use, in place of any that the files hold.
            snr_unit: "db" or "linear", where the header does not say.

        Returns:
            The table, with the errors of the fit.
        """
        checks.flag("shared_shape", shared_shape)
        curves = read_curves(path, rates, snr_unit)
        with naming("BLER file", path):
            fit = fit_curves(curves, shared_shape)
            table = MCSTable(fit.a, fit.b, [curve.rate for curve in curves])
        names = tuple(curve.name for curve in curves)
        return MCSFit(table, names, fit.rms_error, max(fit.max_errors), tuple(fit.max_errors), tuple(fit.n_points))

    @property
    def a(self) -> np.ndarray:
        """The error rate's scale, as (M,) or (K, M). Above 1, it gives a code's threshold."""
        return checks.read_only(self._constants[..., 0])

    @property
    def b(self) -> np.ndarray:
        """How fast the error rate falls with the linear SNR, in the same shape."""
        return checks.read_only(self._constants[..., 1])

    @property
    def rate(self) -> np.ndarray:
        """Bits a channel use, in the same shape."""
        return checks.read_only(self._constants[..., 2])

    def __len__(self) -> int:
        return self._constants.shape[-2]

    def __repr__(self) -> str:
        return f"MCSTable(a={self.a.tolist()}, b={self.b.tolist()}, rate={self.rate.tolist()})"


@dataclass(frozen=True)
class MCSFit:
    """A fitted table, and how far its BLER is from the curves'. Each tuple has one entry an MCS, in the table's order.

    Errors are absolute differences in BLER. Any fit matches the flat ends of a curve, so `rms_error` leaves out the
    points at which curve and fit are both under 0.01 or both over 0.99, and `points_by_mcs` counts those that remain.
    Each fitted constant can match one more point, so the mean square is taken over the points less the constants.

    Attributes:
        table: the fitted `MCSTable`.
        names: each MCS's label in the files.
        rms_error: over the points on the waterfalls.
        max_error: over all points.
        max_error_by_mcs: the same for each MCS.
        points_by_mcs: how many of its points are on its waterfall.
    """

    table: MCSTable
    names: tuple[str, ...]
    rms_error: float
    max_error: float
    max_error_by_mcs: tuple[float, ...]
    points_by_mcs: tuple[int, ...]
