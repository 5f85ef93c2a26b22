"""What each slot of an episode reveals, and what is known once it has been played.

Row t of the features depends on no later belief, and on no later arrival but through `expected_bits`. Row t of the
innovations has mean 0, given all earlier rows. The proof needs these two facts, and nothing else of this module.
"""

from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.links.oracle import Oracle
from ofdma_agents.tasks.foresight.prices import beliefs_beside_others, snr_of
from ofdma_agents.tasks.foresight.relaxation import Episodes, Rollout
from ofdma_agents.tasks.traffic.packet_prices import Queued
from ofdma_gym.tasks.traffic.queues import DROPPED
from ofdma_gym.tasks.traffic.sources import Periodic, Poisson
from ofdma_gym.tasks.traffic.task import TrafficTask

N_FEATURES, N_INNOVATIONS = 22, 4
_SLOTS_AHEAD = (1, 4, 9, 19)  # over which the expected arrivals are summed


class History(NamedTuple):
    """Each array is (B, T, K, ...). Bits are counted as goodput is."""

    arriving: np.ndarray  # bits, but for packets that are too large for the buffer
    rates: np.ndarray  # (..., N) at an even share of the power
    features: np.ndarray  # (..., N_FEATURES)
    innovations: np.ndarray  # (..., N_INNOVATIONS)
    sent: np.ndarray  # the bits that the baseline has sent before each slot, of the packets that are alive in it


def history_of(episodes: Episodes, oracle: Oracle, n_draws: int, rollout: Rollout | None) -> tuple[list[Any], History]:
    """Also returns the link's slots. With no `rollout`, the baseline's queues are taken as empty."""
    batch, n_slots = episodes.batch, episodes.n_slots
    link, task = batch.link, batch.task
    assert isinstance(task, TrafficTask)
    budgets, everyone = np.full(batch.n_envs, link.prior.power), np.ones((batch.n_envs, link.n_users))
    slots, rows = [], []
    for means, variance in beliefs_beside_others(*episodes, n_draws):
        slots.append(batch.scored_slots)
        summaries = _summaries(snr_of(batch, means, variance))
        rates = oracle.rates(link.seen(slots[-1]), budgets, everyone).mT.astype(np.float32)
        rows.append((rates, summaries[:, 0], summaries[:, 0] - summaries.mean(axis=1)))
    rates, channel, surprise = (np.ascontiguousarray(np.stack(one, axis=1)) for one in zip(*rows, strict=True))
    usual = np.log1p(link.even_power * link.fading.variance_of(link.fading.mode_variance).mean(axis=1))[:, None] + 0.05

    bits = task.script.bits / task.unit_bits
    fitting = _by_slot(task, bits * (task.script.bits <= task.rules.buffer_bits), n_slots)
    queued, expected = Queued(fitting, task.rules.lifetime, task.rules.value), expected_bits(task, n_slots)
    unexpected = (_by_slot(task, bits, n_slots) - expected) / (link.n_subchannels * usual)
    innovations = [3 * surprise[..., 0] / (usual + 0.25), 5 * surprise[..., 1], 2 * surprise[..., 2], unexpected / 3]

    queues = np.zeros((3, *fitting.shape))
    if rollout:
        queues = np.stack([_waiting(task, now + 1, n_slots) for now, _ in enumerate(rollout(*episodes))], axis=2)
    features = _features(queued, expected, rates, channel, usual, queues[1], queues[2])
    return slots, History(fitting, rates, features, _stacked(innovations), np.roll(queues[0], 1, axis=1))


def expected_bits(task: TrafficTask, n_slots: int) -> np.ndarray:
    """(B, T, K) the mean of each slot's arrivals, given the past and what the bound may know from the start.

    It may know the times of periodic packets, but not their sizes. It knows nothing of Poisson arrivals, and all of a
    function's, whose distribution given the past is unknown.
    """
    expected, scale = _by_slot(task, task.script.bits / task.unit_bits, n_slots), task.keywords.load / task.unit_bits
    counts = _by_slot(task, np.ones(len(task.script.bits)), n_slots)
    for user, index in enumerate(task.class_of):
        source = task.classes[index].source
        if isinstance(source, Periodic):
            expected[..., user] = scale * source.bits * counts[..., user]
        elif isinstance(source, Poisson):
            expected[..., user] = scale * source.bits * task.settings.slot_ms / source.period_ms
    return expected


def _queue_of_each_packet(task: TrafficTask) -> np.ndarray:
    return np.arange(task.n_envs * task.n_users).repeat(np.diff(task.script.starts))


def _by_slot(task: TrafficTask, amounts: np.ndarray, n_slots: int) -> np.ndarray:
    """(B, T, K) sums of an amount for each packet, by its arrival."""
    horizon, n_queues = task.settings.horizon, task.n_envs * task.n_users
    sums = np.bincount(_queue_of_each_packet(task) * horizon + task.script.slot, amounts, n_queues * horizon)
    return np.ascontiguousarray(sums.reshape(task.n_envs, task.n_users, horizon).mT[:, :n_slots], float)


def _waiting(task: TrafficTask, now: int, n_slots: int) -> np.ndarray:
    """(3, B, K) of earlier packets that are alive in this slot: the bits sent, those left, and those ÷ their time."""
    queue, script, unsent = _queue_of_each_packet(task), task.script, task.queues.unsent
    slots_left = np.minimum(script.slot + task.rules.lifetime[queue % task.n_users], n_slots) - now
    is_alive = (script.slot < now) & (slots_left > 0) & (task.queues.fate != DROPPED)
    amounts = script.bits - unsent, unsent, unsent / np.maximum(slots_left, 1)
    sums = [np.bincount(queue, one * is_alive, task.n_envs * task.n_users) for one in amounts]
    return np.reshape(sums, (3, task.n_envs, task.n_users)) / task.unit_bits


def _summaries(snr: np.ndarray) -> np.ndarray:
    """(B, S + 1, K, 3) each user's mean capacity over the band, how uneven it is, and the mean's logarithm."""
    capacity = np.log1p(snr)
    mean = capacity.mean(axis=2)
    return np.stack([mean, np.sqrt((capacity**2).mean(axis=2)) - mean, np.log(mean + 1e-3)], axis=-1)


def _features(
    queued: Queued,
    expected: np.ndarray,
    rates: np.ndarray,
    channel: np.ndarray,
    usual: np.ndarray,
    backlog: np.ndarray,
    due: np.ndarray,
) -> np.ndarray:
    """`backlog` is the baseline's, and `due` is what it must send in each slot to meet its deadlines."""
    n_slots, n_subchannels = expected.shape[1], rates.shape[3]
    now, ends = np.arange(n_slots)[:, None], queued.last_slots + 1
    is_open = queued.while_alive(queued.arriving > 0) > 0
    alive, load, end = (
        np.maximum(queued.while_alive(queued.arriving * one), 0) * is_open for one in (1, 1 / (ends - now), ends)
    )
    slots_left = np.maximum(end / (alive + 1e-300) - now, 0)
    band, usual_band = rates.sum(axis=3) + 0.1 * n_subchannels, n_subchannels * usual
    blend, so_far = (band + usual_band) / 2, expected.cumsum(axis=1)
    ahead = [so_far[:, np.minimum(now[:, 0] + count, n_slots - 1)] - so_far for count in _SLOTS_AHEAD]
    columns = [
        np.log(usual),
        np.log(band / n_subchannels),
        channel[..., 0] - usual,
        4 * channel[..., 1],
        n_subchannels * rates.max(axis=3) / band - 1,
        np.log(queued.value / queued.value.max()) + 0.7,
        np.log(queued.lifetime / 10),
        is_open,
        np.log1p(3 * load / band),
        np.log1p(3 * load / usual_band),
        3 * np.minimum(load / band, 1),
        np.log1p(alive / band) / 2,
        np.log1p(slots_left) / 2,
        3 * is_open / (slots_left + 1),
        *(np.log1p(one / blend) / 2 for one in ahead),
        backlog > 0,
        np.log1p(backlog / blend),
        np.log1p(3 * due / blend),
        backlog / (alive + 1e-3),
    ]
    return _stacked(columns).clip(-20, 20)


def _stacked(columns: list[Any]) -> np.ndarray:
    return np.stack(np.broadcast_arrays(*columns), axis=-1, dtype=np.float32)
