"""The blocks of B slots, each with N groups and K users.

An allocation is `user` (B, N), with −1 for an idle group, and `mcs` (B, K), with 0 to 25 for MCS 3 to 28. SINRs are
linear, and `sinr` (B, N, S) holds S draws of the SINR that each group's own user has there.
"""

import numpy as np

from ofdma_gym.kernels import simd
from ofdma_gym.kernels.jit import hot, kernel
from ofdma_gym.nr.block import block_size, code_block_success, curve_of, effective_db, log_bler_at
from ofdma_gym.nr.carrier import ELEMENTS_PER_BLOCK, Carrier
from ofdma_gym.nr.tables import BETA, N_MCS


def block_bits(carrier: Carrier, user: np.ndarray, mcs: np.ndarray) -> np.ndarray:
    """The size of each user's block, (B, K). It is 0 for a user with no group."""
    return _block_bits(carrier.group_blocks, indices(user), indices(mcs))


def success(carrier: Carrier, user: np.ndarray, mcs: np.ndarray, sinr: np.ndarray) -> np.ndarray:
    """The chance that each user's block is decoded, (B, K), as a mean over the draws, or 0 if it has no group."""
    return _success(carrier.group_blocks, indices(user), indices(mcs), reals(sinr))


def best_mcs(carrier: Carrier, user: np.ndarray, sinr: np.ndarray, n_users: int) -> np.ndarray:
    """The MCS with the most expected bits on each user's groups, (B, K). It is 0 for a user with no group."""
    each = (np.full((len(user), n_users), mcs) for mcs in range(N_MCS))
    return np.argmax([block_bits(carrier, user, mcs) * success(carrier, user, mcs, sinr) for mcs in each], axis=0)


def scheduled(sinr: np.ndarray, user: np.ndarray) -> np.ndarray:
    """From all users' SINRs, (B, N, K) or (B, N, K, S), those of each group's own user, (B, N, S)."""
    return _scheduled(reals(sinr).reshape(*sinr.shape[:3], -1), indices(user))


def indices(array: np.ndarray) -> np.ndarray:
    """The one type of index that the kernels are compiled for."""
    return np.ascontiguousarray(array).astype(np.int64, casting="same_kind", copy=False)


def reals(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array).astype(np.float64, casting="same_kind", copy=False)


@hot
def blocks_of(group_blocks: np.ndarray, user: np.ndarray, k: int) -> int:
    """The resource blocks that user k has in one slot."""
    total = 0
    for n in range(len(user)):
        if user[n] == k:
            total += group_blocks[n]
    return total


@hot
def check_users(n_groups: int, user: np.ndarray, n_slots: int, n_users: int) -> None:
    if user.shape[0] != n_slots or user.shape[1] != n_groups:
        raise ValueError("user must have a row for each slot, and a column for each of the carrier's groups")
    for b in range(n_slots):
        for n in range(n_groups):
            if not -1 <= user[b, n] < n_users:
                raise ValueError("each group's user must be a user's index, or -1 for none")


@hot
def _check_mcs(mcs: int) -> None:
    if not 0 <= mcs < N_MCS:
        raise ValueError("a scheduled user's mcs must be from 0 to 25, which stand for MCS 3 to 28")


@kernel
def _scheduled(sinr: np.ndarray, user: np.ndarray) -> np.ndarray:
    n_slots, n_groups, n_users, n_draws = sinr.shape
    check_users(n_groups, user, n_slots, n_users)
    own = np.empty((n_slots, n_groups, n_draws))
    for b in range(n_slots):
        for n in range(n_groups):
            for s in range(n_draws):
                own[b, n, s] = sinr[b, n, user[b, n], s]
    return own


@kernel
def _block_bits(group_blocks: np.ndarray, user: np.ndarray, mcs: np.ndarray) -> np.ndarray:
    n_slots, n_users = mcs.shape
    check_users(len(group_blocks), user, n_slots, n_users)
    bits = np.zeros(mcs.shape, np.int64)
    for b in range(n_slots):
        for k in range(n_users):
            blocks = blocks_of(group_blocks, user[b], k)
            if blocks > 0:
                _check_mcs(mcs[b, k])
                bits[b, k] = block_size(mcs[b, k], ELEMENTS_PER_BLOCK * blocks)[0]
    return bits


@hot
def _add_exponentials(sinr: np.ndarray, share: float, beta: float, total: np.ndarray) -> None:
    slope, n_valid = -1 / beta, 0
    for s in range(len(total)):
        n_valid += sinr[s] >= 0
        total[s] += share * simd.exp(slope * sinr[s])
    if n_valid < len(total):
        raise ValueError("sinr must be linear, and neither negative nor NaN")


@hot
def _mean_success(mcs: int, blocks: int, draws: np.ndarray) -> float:
    """The mean of `block_success`, a stage at a time, so that most run with SIMD.

    `draws` starts as each draw's mean of e^(−SINR/β), and is overwritten.
    """
    _, code_blocks, code_block_bits = block_size(mcs, ELEMENTS_PER_BLOCK * blocks)
    row, longer = curve_of(code_block_bits)
    for s in range(len(draws)):
        draws[s] = effective_db(mcs, draws[s])
    for s in range(len(draws)):
        draws[s] = log_bler_at(mcs, row, longer, draws[s])
    for s in range(len(draws)):
        draws[s] = code_block_success(mcs, draws[s])
    total = 0.0
    for s in range(len(draws)):
        total += draws[s] if code_blocks == 1 else draws[s] ** code_blocks
    return total / len(draws)


@kernel
def _success(group_blocks: np.ndarray, user: np.ndarray, mcs: np.ndarray, sinr: np.ndarray) -> np.ndarray:
    (n_slots, n_users), n_draws = mcs.shape, sinr.shape[2]
    check_users(len(group_blocks), user, n_slots, n_users)
    if sinr.shape[:2] != user.shape or n_draws == 0:
        raise ValueError("sinr must hold at least one draw for each slot and group")
    chance = np.zeros(mcs.shape)
    _fill_success(group_blocks, user, mcs, sinr, np.empty(n_draws), chance)
    return chance


@hot
def _fill_success(
    group_blocks: np.ndarray, user: np.ndarray, mcs: np.ndarray, sinr: np.ndarray, draws: np.ndarray, chance: np.ndarray
) -> None:
    for b in range(len(chance)):
        for k in range(chance.shape[1]):
            m, blocks = mcs[b, k], blocks_of(group_blocks, user[b], k)
            if blocks == 0:
                continue
            _check_mcs(m)
            for s in range(len(draws)):
                draws[s] = 0.0
            for n in range(len(group_blocks)):
                if user[b, n] == k:
                    _add_exponentials(sinr[b, n], group_blocks[n] / blocks, BETA[m], draws)
            chance[b, k] = _mean_success(m, blocks, draws)
