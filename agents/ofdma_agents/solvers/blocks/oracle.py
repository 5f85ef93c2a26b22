"""For draws of the SINRs and a weight for each user: an allocation, and a proven bound on Σ weight × expected bits."""

from dataclasses import dataclass

import numpy as np

from ofdma_agents.solvers.blocks.envelopes import channel_of, envelopes_of, summing_margin
from ofdma_agents.solvers.blocks.exact import maximise
from ofdma_agents.solvers.blocks.local import improve
from ofdma_agents.solvers.blocks.sets import ramp_table
from ofdma_gym import checks
from ofdma_gym.nr import batch
from ofdma_gym.nr.carrier import Carrier

MAX_GROUPS = 18  # which no carrier with the standard's groups exceeds
MAX_SETS = 2**23  # users × 2^groups: 32 users on 18 groups, or 1,024 on 13
MAX_DRAWS = 2**16
_STRONGEST = 1e9  # float32 holds this SINR, and no block can tell a greater one from it


@dataclass(frozen=True)
class Schedule:
    """An allocation for each of B slots. Its `bits` and `value` are the link's own, and not the envelopes'."""

    user: np.ndarray  # (B, N), with −1 for none
    mcs: np.ndarray  # (B, K), with 0 for MCS 3
    bits: np.ndarray  # (B, K), as a mean over the draws
    value: np.ndarray  # (B,): Σ weight × bits
    bound: np.ndarray | None  # (B,), on the value of every allocation. A local search has none.


def can_bound(n_groups: int, n_users: int) -> bool:
    return n_groups <= MAX_GROUPS and n_users << n_groups <= MAX_SETS


def search(carrier: Carrier, sinr: np.ndarray, weights: np.ndarray, start: np.ndarray | None = None) -> Schedule:
    """A local search, at any size.

    `sinr` is linear and (B, N, K, S), `weights` is (B, K) or (K,), and `start` is an earlier `Schedule.user`.
    """
    return _schedule(carrier, sinr, weights, start, proves=False)


def solve(carrier: Carrier, sinr: np.ndarray, weights: np.ndarray, start: np.ndarray | None = None) -> Schedule:
    """Like `search`, with a bound and an allocation that is all but the best, at the sizes that `can_bound` allows."""
    return _schedule(carrier, sinr, weights, start, proves=True)


def _schedule(
    carrier: Carrier, sinr: np.ndarray, weights: np.ndarray, start: np.ndarray | None, proves: bool
) -> Schedule:
    sinr, weights, user = _checked(carrier, sinr, weights, start)
    n_slots, n_groups, n_users, n_draws = sinr.shape
    if proves and not can_bound(n_groups, n_users):
        raise ValueError(
            f"the NR link has no bound for {n_users} users on {n_groups} groups: it takes at most {MAX_GROUPS} groups, "
            f"and users × 2^groups of at most {MAX_SETS:,}"
        )
    envelopes = envelopes_of(carrier)
    mcs, bound = np.zeros((n_slots, n_users), np.int64), np.zeros(n_slots)
    for b in range(n_slots):
        channel = channel_of(envelopes, np.minimum(sinr[b], _STRONGEST).astype(np.float32))
        worth = improve(envelopes, channel, weights[b], user[b], mcs[b])
        if proves:
            table = ramp_table(envelopes, channel, weights[b])
            bound[b] = maximise(envelopes, channel, weights[b], table, user[b], worth) * summing_margin(n_draws)
            improve(envelopes, channel, weights[b], user[b], mcs[b])
    user[np.take_along_axis(weights, user, axis=1) == 0] = -1
    bits = batch.block_bits(carrier, user, mcs) * batch.success(carrier, user, mcs, batch.scheduled(sinr, user))
    return Schedule(user, mcs, bits, np.sum(weights * bits, axis=1), bound if proves else None)


def _checked(
    carrier: Carrier, sinr: np.ndarray, weights: np.ndarray, start: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The draws, the weights as (B, K), and a new array of the users to start from."""
    sinr = batch.reals(sinr)
    if sinr.ndim != 4 or sinr.shape[1] != carrier.n_groups or sinr.size == 0 or sinr.shape[3] > MAX_DRAWS:
        raise ValueError(
            f"sinr must be (slots, {carrier.n_groups} groups, users, at most {MAX_DRAWS:,} draws), got {sinr.shape}"
        )
    if not sinr.min() >= 0:
        raise ValueError("sinr must be linear, and neither negative nor NaN")
    n_slots, n_groups, n_users, _ = sinr.shape
    weights = checks.real_array("weights", weights)
    if weights.shape not in ((n_users,), (n_slots, n_users)):
        raise ValueError(f"weights must have the shape {(n_users,)} or {(n_slots, n_users)}, got {weights.shape}")
    weights = np.full((n_slots, n_users), weights)
    if start is None:
        capacity = np.log1p(np.minimum(sinr[..., :16], _STRONGEST)).mean(axis=3)
        return sinr, weights, np.argmax(capacity * weights[:, None], axis=2)
    user = batch.indices(start).copy()
    if user.shape != (n_slots, n_groups) or user.min() < -1 or user.max() >= n_users:
        raise ValueError(f"start must have the shape {(n_slots, n_groups)}, and hold users from -1 to {n_users - 1}")
    return sinr, weights, user
