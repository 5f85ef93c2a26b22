"""The users' queues. Packets are served in order, and dropped at their deadline or when the buffer is full."""

import math
from typing import NamedTuple

import numpy as np

from ofdma_gym.kernels.jit import inlined, kernel
from ofdma_gym.kernels.slots import NATS_PER_UNIT, OBSERVATION_LIMIT

# The observed backlog has a bin for each of these. It holds the bits that have at least this many slots left, counting
# the present one, and fewer than the next bin's.
SLOTS_LEFT_BINS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 14, 20, 32, 64])
N_BINS = len(SLOTS_LEFT_BINS)
# What is observed of a queue after its bins, in this order.
SUMMARY_FIELDS = ("head_bits", "head_size", "head_slots", "served")

# A packet's fate, unless that is the slot in which its last bit was sent. All the bits left of one in flight are out.
PENDING, DROPPED, IN_FLIGHT = -1, -2, -3


class Packets(NamedTuple):
    """All the arrivals of B episodes. User k of episode b has queue q = b·K + k."""

    starts: np.ndarray  # (B·K + 1,) queue q gets the packets from starts[q] to starts[q + 1], in order of arrival
    slot: np.ndarray  # (packets,) the first in which it can be sent
    bits: np.ndarray  # (packets,)


class Rules(NamedTuple):
    lifetime: np.ndarray  # (K,) how many slots a packet has
    value: np.ndarray  # (K,) of a bit
    buffer_bits: float  # of each user
    whole_packets: bool  # whether a packet pays only once all of it is sent


class Queues(NamedTuple):
    """The state of B·K queues, which `advance` changes in place."""

    head: np.ndarray  # (B·K,) the oldest packet that is pending, or `tail`
    tail: np.ndarray  # (B·K,) the next packet to arrive
    unsent: np.ndarray  # (packets,) bits of each that wait in the queue
    fate: np.ndarray  # (packets,)
    # Bits so far, each as (B·K,).
    arrived: np.ndarray
    delivered: np.ndarray
    dropped: np.ndarray
    queued: np.ndarray


def open_queues(packets: Packets, rules: Rules) -> Queues:
    """The queues at the first slot, whose arrivals are in them."""
    firsts, n_packets = packets.starts[:-1], len(packets.bits)
    totals = np.zeros((4, len(firsts)))
    queues = Queues(firsts.copy(), firsts.copy(), np.zeros(n_packets), np.full(n_packets, PENDING), *totals)
    advance(packets, rules, queues, -1, np.zeros(len(firsts)))
    return queues


@kernel
def advance(packets: Packets, rules: Rules, queues: Queues, now: int, service: np.ndarray) -> np.ndarray:
    """Send up to `service` bits of each queue in slot `now`, drop what is then late, and admit the next slot's packets.

    Returns the bits that each queue is paid for. Both are (B·K,).
    """
    paid, unsent, fate = np.zeros(len(service)), queues.unsent, queues.fate
    for q in range(len(service)):
        room, queued, latest_due = service[q], 0.0, now + 1 - rules.lifetime[q % len(rules.lifetime)]
        for j in range(queues.head[q], queues.tail[q]):
            if fate[j] != PENDING:
                continue
            sent = min(room, unsent[j])
            room -= sent
            unsent[j] -= sent
            queues.delivered[q] += sent
            if not rules.whole_packets:
                paid[q] += sent
            if unsent[j] == 0:
                fate[j] = now
                if rules.whole_packets:
                    paid[q] += packets.bits[j]
            elif packets.slot[j] <= latest_due:
                queues.dropped[q] += unsent[j]
                fate[j], unsent[j] = DROPPED, 0.0
            queued += unsent[j]

        j = queues.tail[q]
        while j < packets.starts[q + 1] and packets.slot[j] == now + 1:
            queues.arrived[q] += packets.bits[j]
            if queued + packets.bits[j] <= rules.buffer_bits:
                unsent[j] = packets.bits[j]
                queued += unsent[j]
            else:
                queues.dropped[q] += packets.bits[j]
                fate[j] = DROPPED
            j += 1
        queues.tail[q], queues.queued[q] = j, queued
        while queues.head[q] < j and fate[queues.head[q]] != PENDING:
            queues.head[q] += 1
    return paid


@inlined
def _compressed(amount: float) -> float:
    """log₁₀(1 + amount) / 2, as the variances are observed."""
    return min(math.log1p(amount) / NATS_PER_UNIT, OBSERVATION_LIMIT) if amount > 0 else 0.0


def blank_observation(n_envs: int, n_users: int) -> tuple[np.ndarray, np.ndarray]:
    """The bins and the summary that `observe` fills."""
    return np.zeros((n_envs, n_users, N_BINS)), np.zeros((len(SUMMARY_FIELDS), n_envs, n_users))


@kernel
def observe(
    packets: Packets, rules: Rules, queues: Queues, now: int, unit_bits: float, by_bin: np.ndarray, by_field: np.ndarray
) -> None:
    """Fill a `blank_observation`. Bits are counted in units of `unit_bits`."""
    bins, summary = by_bin.reshape(-1, N_BINS), by_field.reshape(len(by_field), -1)
    for q in range(len(bins)):
        head, lifetime, i = queues.head[q], rules.lifetime[q % len(rules.lifetime)], 0
        summary[3, q] = _compressed(queues.delivered[q] / max(now, 1) / unit_bits)
        if head == queues.tail[q]:
            continue
        for j in range(head, queues.tail[q]):  # later packets have more time left, so their bin never falls
            while i + 1 < N_BINS and SLOTS_LEFT_BINS[i + 1] <= packets.slot[j] + lifetime - now:
                i += 1
            bins[q, i] += queues.unsent[j]
        for filled in range(i + 1):
            bins[q, filled] = _compressed(bins[q, filled] / unit_bits)
        summary[0, q] = _compressed(queues.unsent[head] / unit_bits)
        summary[1, q] = _compressed(packets.bits[head] / unit_bits)
        summary[2, q] = _compressed(float(packets.slot[head] + lifetime - now))


@kernel
def play(
    episodes: tuple, now: int, unit_bits: float, goodput: np.ndarray, bins: np.ndarray, summary: np.ndarray
) -> np.ndarray:
    """`advance` by the (B, K) goodputs, and `observe` the next slot. Returns the (B, K) bits that are paid for.

    `episodes` holds the packets, the rules and the queues as plain tuples, which numba takes in far sooner.
    """
    packets, rules, queues = Packets(*episodes[0]), Rules(*episodes[1]), Queues(*episodes[2])
    service = np.empty(goodput.size)
    for q in range(len(service)):
        service[q] = unit_bits * goodput[q // goodput.shape[1], q % goodput.shape[1]]
    paid = advance(packets, rules, queues, now, service)
    observe(packets, rules, queues, now + 1, unit_bits, bins, summary)
    return paid.reshape(goodput.shape)


@kernel
def worth_of(paid_bits: np.ndarray, value: np.ndarray, scale: float, by_user: np.ndarray, total: np.ndarray) -> None:
    """Write the (B, K) bits × their value ÷ `scale`, and its sum over the users."""
    for b in range(len(paid_bits)):
        total[b] = 0.0
        for k in range(len(value)):
            by_user[b, k] = paid_bits[b, k] * value[k] / scale
            total[b] += by_user[b, k]
