"""`block_bits` and `success`, as in `batch`, by Sionna SYS itself. It is loaded on first use, once in a process."""

import functools
import importlib.resources
from typing import Any

import numpy as np

from ofdma_gym.nr.carrier import Carrier
from ofdma_gym.nr.tables import FIRST_MCS

_MCS_TABLE, _DOWNLINK = 1, 1  # Sionna's mcs_table_index and mcs_category. Its default category is the uplink.
_FAINTEST = 1e-30  # to Sionna, an SINR of 0 means that the element is not the user's
_MOST_DRAWS = 2**13  # in one call, which keeps its tensors small


@functools.cache
def load() -> tuple[Any, Any, Any, Any]:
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


def block_bits(carrier: Carrier, user: np.ndarray, mcs: np.ndarray) -> np.ndarray:
    _, decoder, transport_block, _ = load()
    is_sent, _, index, elements = _sent_blocks(carrier, user, mcs)
    bits = np.zeros(mcs.shape, np.int64)
    if is_sent.any():
        order, rate = decoder(_integers(index), _MCS_TABLE, _DOWNLINK)
        bits[is_sent] = transport_block.transport_block_size(order, rate, order * _integers(elements))[0].numpy()
    return bits


def success(carrier: Carrier, user: np.ndarray, mcs: np.ndarray, sinr: np.ndarray) -> np.ndarray:
    is_sent, is_own, index, elements = _sent_blocks(carrier, user, mcs)
    slots, chances, count = is_sent.nonzero()[0], np.zeros(len(index)), max(_MOST_DRAWS // sinr.shape[2], 1)
    for piece in (slice(start, start + count) for start in range(0, len(index), count)):
        by_group = np.where(is_own[piece, :, None], np.maximum(sinr[slots[piece]], _FAINTEST), 0.0)
        by_block = np.repeat(by_group, carrier.group_blocks, axis=1)
        chances[piece] = 1 - _error_rates(index[piece], elements[piece], by_block).mean(axis=1)
    by_user = np.zeros(mcs.shape)
    by_user[is_sent] = chances
    return by_user


def _sent_blocks(carrier: Carrier, user: np.ndarray, mcs: np.ndarray) -> tuple[np.ndarray, ...]:
    """Which (B, K) users have a block. Then for each of those T blocks: its groups (T, N), its MCS and its elements."""
    is_own = user[:, None] == np.arange(mcs.shape[1])[:, None]
    is_sent = is_own.any(axis=2)
    return is_sent, is_own[is_sent], mcs[is_sent] + FIRST_MCS, is_own[is_sent] @ carrier.elements


def _error_rates(index: np.ndarray, elements: np.ndarray, sinr: np.ndarray) -> np.ndarray:
    """(T, S), from the SINRs (T, resource blocks, S). To Sionna, each of a block's S draws is a user of its own."""
    import torch

    eesm, _, _, abstraction = load()
    mcs, allocated = (_integers(np.repeat(one[:, None], sinr.shape[2], axis=1)) for one in (index, elements))
    effective = eesm(torch.from_numpy(sinr[:, None, :, :, None]), mcs, _MCS_TABLE)
    # Its own draw of each block's fate is not used, and must not move the generator that all of Sionna shares.
    state = abstraction.torch_rng.get_state()
    _, _, _, error_rate, _ = abstraction(
        mcs, sinr_eff=effective, num_allocated_re=allocated, mcs_table_index=_MCS_TABLE, mcs_category=_DOWNLINK
    )
    abstraction.torch_rng.set_state(state)
    return error_rate.numpy()


def _integers(array: np.ndarray) -> Any:
    import torch

    return torch.tensor(array, dtype=torch.int32, device="cpu")
