"""A measured trace, as the channel of a carrier's groups."""

import numpy as np

from ofdma_gym.files.traces import Trace
from ofdma_gym.nr.carrier import Carrier


class GroupTrace(Trace):
    """The trace's subchannels are spread evenly over the band, and each group has the one at its centre."""

    _mapped_file = None  # only the trace that it reads from has a file to map again, when it is unpickled

    def __init__(self, trace: Trace, carrier: Carrier) -> None:
        n_slots, n_subchannels, n_users = trace.shape
        centres = np.cumsum(carrier.group_blocks) - carrier.group_blocks / 2
        self._trace, self._chosen = trace, (centres * n_subchannels / carrier.resource_blocks).astype(np.int64)
        self.shape = n_slots, carrier.n_groups, n_users
        self.how = (
            f"{trace.how}; its {n_subchannels} subchannels span the band, and the {carrier.n_groups} groups take those "
            f"at their centres: {', '.join(map(str, self._chosen))}"
        )

    @property
    def user_axes(self) -> tuple[int, ...]:
        return self._trace.user_axes

    def read(self, slots: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self._trace.read(slots)[:, self._chosen])
