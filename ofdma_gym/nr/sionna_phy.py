"""Sionna SYS's own verdict on each block. Sionna is loaded on first use, and once in a process."""

import functools
import importlib.resources
from typing import Any

import numpy as np

from ofdma_gym.nr.carrier import ELEMENTS_PER_BLOCK, Carrier
from ofdma_gym.nr.tables import FIRST_MCS

_MCS_TABLE, _DOWNLINK = 1, 1  # Sionna's mcs_table_index and mcs_category. Its default category is the uplink.
_FAINTEST = 1e-30  # to Sionna, an SINR of 0 means that the element is not the user's


@functools.cache
def _sionna() -> tuple[Any, Any, Any, Any]:
    """Its EESM, MCS decoder, transport block and PHY abstraction."""
    try:
        import torch

        # Importing Sionna reseeds torch's generators, which would undo a training run's seed.
        with torch.random.fork_rng(devices=range(torch.cuda.device_count())):
            from sionna.phy.nr.utils import MCSDecoderNR, TransportBlockNR
            from sionna.sys import EESM, PHYAbstraction
    except ImportError as error:
        raise ImportError(
            f'phy="sionna" needs the sionna extra: pip install "ofdma-gym[sionna]". The import failed: {error}'
        ) from error
    options: dict[str, Any] = {"precision": "double", "device": "cpu"}
    curves = importlib.resources.files("sionna.sys") / "bler_tables" / "PDSCH_table1.json"
    abstraction = PHYAbstraction(load_bler_tables_from=str(curves), **options)
    return EESM(**options), MCSDecoderNR(**options), TransportBlockNR(**options), abstraction


class SionnaPHY:
    """It holds nothing of Sionna's, so it can be pickled and copied. Making one fails at once without the extra."""

    def __init__(self, carrier: Carrier) -> None:
        self.carrier = carrier
        _sionna()

    def blocks(self, user: np.ndarray, mcs: np.ndarray, sinr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bits and the error rate of each user's block, both (B, K). A user with no group has 0 and 1.

        `user` (B, N) and `mcs` (B, K) are an allocation, with 0 for MCS 3, and `sinr` (B, N, K) is true and linear.
        """
        eesm, decoder, transport_block, abstraction = _sionna()
        import torch

        is_own = user[..., None] == np.arange(mcs.shape[1])
        by_block = np.repeat(np.where(is_own, np.maximum(sinr, _FAINTEST), 0.0), self.carrier.group_blocks, axis=1)
        elements = ELEMENTS_PER_BLOCK * np.count_nonzero(by_block, axis=1)
        is_scheduled = elements > 0
        index = torch.tensor(np.where(is_scheduled, mcs, 0) + FIRST_MCS, dtype=torch.int32, device="cpu")
        allocated = torch.tensor(elements, dtype=torch.int32, device="cpu")
        effective = eesm(torch.from_numpy(by_block[:, None, :, :, None]), index, _MCS_TABLE)

        # Its own draw of each block's fate is not used, and must not move the generator that all of Sionna shares.
        state = abstraction.torch_rng.get_state()
        _, _, _, error_rate, _ = abstraction(
            index, sinr_eff=effective, num_allocated_re=allocated, mcs_table_index=_MCS_TABLE, mcs_category=_DOWNLINK
        )
        abstraction.torch_rng.set_state(state)
        order, rate = decoder(index, _MCS_TABLE, _DOWNLINK)
        bits, _, _ = transport_block.transport_block_size(order, rate, order * allocated)
        return np.where(is_scheduled, bits.numpy(), 0).astype(np.int64), np.where(is_scheduled, error_rate.numpy(), 1.0)
