"""One slot's decision."""

from dataclasses import dataclass

import numpy as np

from ofdma_gym import checks
from ofdma_gym.kernels.model import MCS, POWER, SHARE, USER


@dataclass(frozen=True, eq=False)
class Allocation:
    """Each of N subchannels is split in time into two parts. Every field is (N, 2), and an unused part has share 0.

    A part sends at `power` while it lasts, so an allocation spends `(share * power).sum()`.

    Attributes:
        user: each part's user, from 0.
        mcs: its scheme's index in the table, from 0.
        share: the fraction of the slot that it lasts.
        power: in units of the noise power.
    """

    user: np.ndarray
    mcs: np.ndarray
    share: np.ndarray
    power: np.ndarray

    def __post_init__(self) -> None:
        for name, field in vars(self).items():
            if not isinstance(field, np.ndarray):
                object.__setattr__(self, name, np.asarray(field))


def unpack(parts: np.ndarray) -> Allocation:
    """An allocation from the (N, 2, 4) array that kernels use."""
    allocation = object.__new__(Allocation)  # its own __init__ would take a tenth of the time of a solve
    user, mcs = parts[..., USER].astype(np.int64), parts[..., MCS].astype(np.int64)
    vars(allocation).update(user=user, mcs=mcs, share=parts[..., SHARE], power=parts[..., POWER])
    return allocation


def pack(allocation: Allocation, n_subchannels: int, n_users: int, n_mcs: int) -> np.ndarray:
    """Check an allocation, all but its power budget, and return the (N, 2, 4) array that kernels use."""
    if not isinstance(allocation, Allocation):
        raise ValueError(f"expected an Allocation, got {type(allocation).__name__}")
    fields = {name: getattr(allocation, name) for name in ("user", "mcs", "share", "power")}
    for name, field in fields.items():
        if field.shape != (n_subchannels, 2):
            raise ValueError(f"the allocation's {name} must have shape ({n_subchannels}, 2), got {field.shape}")
    share = checks.real_array("the allocation's share", allocation.share, high=1 + 1e-9)
    if share.sum(axis=1).max() > 1 + 1e-9:
        raise ValueError(f"the shares of subchannel {share.sum(axis=1).argmax()} add up to more than 1")
    user, mcs, power = (
        checks.real_array(f"the allocation's {name}", np.where(share > 0, fields[name], 0), high=high)
        for name, high in (("user", n_users - 1), ("mcs", n_mcs - 1), ("power", 1e150))
    )
    if (user % 1).any() or (mcs % 1).any():
        raise ValueError("the allocation's user and mcs must be whole numbers")
    return np.stack([user, mcs, share, power], axis=-1)
