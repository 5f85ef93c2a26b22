"""Between the users' blocks, (B, K), and the parts of the groups that carry them, (B, N, 2). `user` is (B, N)."""

import numpy as np

from ofdma_gym.kernels.jit import kernel
from ofdma_gym.nr.batch import blocks_of


@kernel
def decoded_parts(user: np.ndarray, chance: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """A block arrives, with all its groups, if its uniform draw is below its chance."""
    decoded = np.zeros((*user.shape, 2), np.bool_)
    for b in range(len(user)):
        for n in range(user.shape[1]):
            k = user[b, n]
            decoded[b, n, 0] = k >= 0 and draws[b, k] < chance[b, k]
    return decoded


@kernel
def if_decoded(user: np.ndarray, amounts: np.ndarray, decoded: np.ndarray) -> np.ndarray:
    """Each user's amount if its block arrived, and else 0."""
    kept = np.zeros(amounts.shape)
    for b in range(len(user)):
        for n in range(user.shape[1]):
            if user[b, n] >= 0 and decoded[b, n, 0]:
                kept[b, user[b, n]] = amounts[b, user[b, n]]
    return kept


@kernel
def first_groups(user: np.ndarray, is_sent: np.ndarray) -> np.ndarray:
    """Of the parts that are sent, each user's first. Here all three arrays are (B, parts)."""
    is_first = is_sent.copy()
    for b in range(len(user)):
        for n in range(user.shape[1]):
            if is_first[b, n]:
                for later in range(n + 1, user.shape[1]):
                    is_first[b, later] &= user[b, later] != user[b, n]
    return is_first


@kernel
def spread(user: np.ndarray, amounts: np.ndarray, group_blocks: np.ndarray) -> np.ndarray:
    """Each user's amount, shared among its groups by their sizes."""
    shares = np.zeros((*user.shape, 2))
    for b in range(len(user)):
        for n in range(user.shape[1]):
            k = user[b, n]
            if k >= 0:
                shares[b, n, 0] = group_blocks[n] * (amounts[b, k] / blocks_of(group_blocks, user[b], k))
    return shares
