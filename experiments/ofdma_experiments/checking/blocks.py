"""Random slots of the NR link, and what its oracle claims of them, against enumeration with the link's own formula."""

from typing import NamedTuple

import numpy as np

from ofdma_agents.solvers.blocks import oracle
from ofdma_gym.limits import MAX_DECIBELS
from ofdma_gym.nr import batch, transport_block
from ofdma_gym.nr.carrier import MAX_RESOURCE_BLOCKS, Carrier
from ofdma_gym.nr.tables import FIRST_MCS, N_MCS

_SLOTS_A_CARRIER = 50  # the oracle's tables for a carrier cost more than a slot does
_ID_CARRIER_EVERY = 25  # of the carriers. Its 13 groups have 1.6 million pairs of disjoint sets.
_MOST_GROUPS = 8  # of the other carriers
_MOST_EVALUATIONS = 2**15  # sets × users × draws, at each MCS
# The oracle rounds an effective SINR up to a step of its tables. Where a block mostly fails, that adds over 1%.
_STEP_DB = 0.02
_ROUNDING = 1e-9  # between two ways to work out one block's chance


class BlockSlot(NamedTuple):
    carrier: Carrier
    sinr: np.ndarray  # (groups, users, draws)
    weights: np.ndarray

    def __str__(self) -> str:
        n_groups, n_users, n_draws = self.sinr.shape
        return f"{self.carrier.resource_blocks} blocks in {n_groups} groups, {n_users} users, {n_draws} draws"


def draw_slot(number: int) -> tuple[BlockSlot, np.random.Generator]:
    """The generator is for further draws."""
    carrier, generator = _carrier(number // _SLOTS_A_CARRIER), np.random.default_rng([number, 1])
    room = _MOST_EVALUATIONS >> carrier.n_groups
    n_users = int(generator.integers(1, min(8, room) + 1))
    n_draws = min(int(generator.choice([1, 2, 7, 32, 128])), room // n_users)

    # Most slots have SINRs on the error curves. In the rest they reach to the limits, and some are 0.
    is_extreme = generator.random() < 0.25
    low, high = (-MAX_DECIBELS, MAX_DECIBELS) if is_extreme else (-12, 32)
    means_db = generator.uniform(low, high, (n_users, 1))
    rows, columns = (1 if generator.random() < 0.15 else size for size in (carrier.n_groups, n_users))  # these tie
    estimate, error = (generator.normal(size=(rows, columns, draws, 2)) @ [1, 1j] for draws in (1, n_draws))
    gain = np.abs(estimate + 10 ** generator.uniform(-2, 0.5) * error) ** 2 / 2
    if is_extreme:
        gain *= generator.random(gain.shape) > 0.1
    sinr = np.broadcast_to(gain * 10 ** (means_db[:columns] / 10), (carrier.n_groups, n_users, n_draws))
    decades = generator.choice([0, 0.3, 6])
    weights = 10 ** generator.uniform(-decades, decades, n_users) * (generator.random(n_users) > 0.1)
    return BlockSlot(carrier, sinr, weights), generator


def _carrier(turn: int) -> Carrier:
    """The 5G IDs' own, or any number of resource blocks in a few groups, of which the last may be short."""
    if turn % _ID_CARRIER_EVERY == _ID_CARRIER_EVERY - 1:
        return Carrier.of_bandwidth(20)
    generator = np.random.default_rng([turn, 2])
    blocks = round(MAX_RESOURCE_BLOCKS ** generator.random())
    return Carrier(blocks, 1, int(generator.integers(-(-blocks // _MOST_GROUPS), -(-blocks // 2) + 1)))


def verdicts(slot: BlockSlot, generator: np.random.Generator) -> dict[str, bool]:
    """Whether each claim holds. Half the slots start the oracle from a random allocation."""
    carrier, sinr, weights = slot
    start = generator.integers(-1, len(weights), (1, carrier.n_groups)) if generator.random() < 0.5 else None
    solved, searched = (solver(carrier, sinr[None], weights, start) for solver in (oracle.solve, oracle.search))
    assert solved.bound is not None
    best, bound = optimum(slot), solved.bound[0]
    rounding = _ROUNDING * (best + weights.max())

    def is_close_to(value: float) -> bool:
        return bound <= 1.01 * value + 2 * weights.max()  # 2 bits, for the slots in which next to nothing is earned

    return {
        "NR: enumeration never beats the bound": best <= bound,
        "NR: the bound is within 1% and 0.02 dB of it": (
            is_close_to(best) or is_close_to(optimum(slot._replace(sinr=sinr * 10 ** (_STEP_DB / 10))))
        ),
        "NR: no allocation beats enumeration": max(solved.value[0], searched.value[0]) <= best + rounding,
        "NR: every value is the allocation's": all(
            abs(one.value[0] - _worth(slot, one.user[0], one.mcs[0])) <= rounding for one in (solved, searched)
        ),
    }


def optimum(slot: BlockSlot) -> float:
    """Each user's bits on every set of groups at every MCS, and then every way to split the groups among the users."""
    carrier, sinr, weights = slot
    sets = np.arange(2**carrier.n_groups)
    user = (sets[:, None] >> np.arange(carrier.n_groups) & 1) - 1
    schemes = [np.full((len(sets), 1), mcs) for mcs in range(N_MCS)]
    sizes = [batch.block_bits(carrier, user, mcs) for mcs in schemes]
    taken = added = np.zeros(1, np.int32)  # all pairs of disjoint sets
    for group in range(carrier.n_groups):
        bit = np.int32(1 << group)
        taken, added = np.concatenate([taken, taken | bit, taken]), np.concatenate([added, added, added | bit])
    best = np.zeros(len(sets))  # that the users so far can earn on each set
    for k, weight in enumerate(weights):
        own = np.repeat(sinr[None, :, k], len(sets), axis=0)
        bits = [size * batch.success(carrier, user, mcs, own) for size, mcs in zip(sizes, schemes, strict=True)]
        np.maximum.at(best, taken | added, best[taken] + weight * np.max(bits, axis=0)[added, 0])
    return float(best.max())


def _worth(slot: BlockSlot, user: np.ndarray, mcs: np.ndarray) -> float:
    """By the public formula for one block, a draw at a time."""
    total = 0.0
    for k in np.unique(user[user >= 0]):
        draws_db = 10 * np.log10(np.maximum(slot.sinr[user == k, k].T, 1e-30))
        blocks = [transport_block(FIRST_MCS + mcs[k], slot.carrier.elements[user == k], one) for one in draws_db]
        total += slot.weights[k] * np.mean([block.bits * (1 - block.error_rate) for block in blocks])
    return total
