"""A local search over the groups' users, on the staircases' values. It proves nothing."""

import numpy as np

from ofdma_agents.solvers.blocks.envelopes import Channel, Envelopes, set_bits
from ofdma_gym.kernels.jit import hot, kernel

_LEAST_GAIN = 1e-6  # of what the users in a move have, so that rounding cannot make the search cycle


@hot
def _user_bits(envelopes: Envelopes, channel: Channel, user: np.ndarray, k: int, least: float) -> float:
    n_members = 0
    for n in range(len(user)):
        if user[n] == k:
            channel.members[n_members] = n
            n_members += 1
    return set_bits(envelopes, channel, k, n_members, least)


@kernel
def improve(
    envelopes: Envelopes, channel: Channel, weights: np.ndarray, user: np.ndarray, mcs: np.ndarray
) -> np.ndarray:
    """Improve `user` (N,) in place, fill `mcs` (K,), and return each user's weighted bits.

    A move gives a group to another user or to none, gives all of a user's groups to another, or swaps two groups.
    Index −1, for none, has a last entry of its own in the arrays over users.
    """
    n_groups, n_users = len(user), len(weights)
    worth, trial = np.zeros(n_users + 1), np.zeros(n_groups, np.int64)
    for k in range(n_users):
        worth[k] = weights[k] * _user_bits(envelopes, channel, user, k, 0.0)
    # A move that failed fails again until one of its two users changes.
    changed, clock = np.zeros(n_users + 1, np.int64), 0
    left, lessened = 0.0, -1  # the giver's worth after a move, and the group without which it has that
    n_moves = 2 * (n_users + 1) + n_groups  # for each group
    while clock - changed.max() < n_groups * n_moves:
        n, move = clock // n_moves % n_groups, clock % n_moves
        clock += 1
        is_swap, is_takeover = move >= 2 * (n_users + 1), n_users + 1 <= move < 2 * (n_users + 1)
        other = move - 2 * (n_users + 1)
        giver, taker = user[n], user[other] if is_swap else move % (n_users + 1) - 1
        if giver == taker or (taker >= 0 and weights[taker] == 0) or (is_swap and other < n):
            continue
        if clock - max(changed[giver], changed[taker]) > n_groups * n_moves:
            continue
        n_earlier = n_later = 0
        for i in range(n_groups):
            trial[i] = taker if i == n or (is_takeover and user[i] == giver) else user[i]
            n_earlier += user[i] == giver and i < n
            n_later += user[i] == giver and i > n
        if is_takeover and (n_earlier > 0 or n_later == 0):  # another move is the same
            continue
        if is_swap:
            trial[other] = giver
        if is_swap or is_takeover or lessened != n:
            left = weights[giver] * _user_bits(envelopes, channel, trial, giver, 0.0) if giver >= 0 else 0.0
            lessened = -1 if is_swap or is_takeover else n
        needed, gained = (worth[giver] + worth[taker]) * (1 + _LEAST_GAIN), 0.0
        if taker >= 0:
            gained = weights[taker] * _user_bits(envelopes, channel, trial, taker, (needed - left) / weights[taker])
        if left + gained > needed:
            worth[giver], worth[taker] = left, gained
            lessened = -1
            changed[giver] = changed[taker] = clock
            for i in range(n_groups):
                user[i] = trial[i]
    for k in range(n_users):
        mcs[k] = channel.hint[k] if _user_bits(envelopes, channel, user, k, 0.0) > 0 else 0
    return worth[:n_users]
