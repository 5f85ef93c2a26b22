"""Prices that move with what each slot reveals, and whose mean move is 0 whatever the network's weights.

A network φ scores the slot's belief beside S others that might have come in its place. Each price is multiplied by
e^φ(real) ÷ the mean of e^φ over all S + 1. Given the past those beliefs are exchangeable, so that factor has mean 1.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ofdma_gym.radio.estimators import Modes
from ofdma_gym.radio.fading import RayleighFading
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.played import Streams

Penalty = Mapping[str, Any]  # the weights of its networks, as arrays or as tensors

N_FEATURES = 14
N_DRAWS = 63  # of other beliefs, for each slot that is scored. Fewer would loosen the bound, and never break it.
_DRAWS_STREAM = 2000  # beside an episode's three seeds. The env's own streams have no such number.
_LARGEST_LOG = 25.0  # of a first price, and of a score: e^25 is past any use, and products of them stay finite
_SHARPNESS = 4.0  # of the users' contest for a subchannel


class Step(NamedTuple):
    slots: Any  # the link's, under the belief that is scored
    prices: np.ndarray  # (B, D) for this slot, which they have seen
    features: np.ndarray  # (B, S + 1, K, N_FEATURES), with the real belief first. The first slot has no others.


def why_no_prices(simulation: Simulation) -> str:
    """A reason, unless all that a policy can know follows from beliefs whose next value can be drawn."""
    settings = simulation.settings
    if not isinstance(simulation.link.fading, RayleighFading) or settings.estimator is not None:
        return "a trace, a channel or an estimator of your own has no fresh draws"
    if settings.reward != "expected" and not simulation.csi.outcome_delay:
        return "sampled rewards tell more of the channel than the pilots do"
    return "" if simulation.link.observes_belief else "the penalty on foresight is made for one cell"


def network(penalty: Penalty, name: str, features: Any, tanh: Callable[[Any], Any] = np.tanh) -> Any:
    """A number for each row of features. It runs on arrays, and with `torch.tanh` on tensors."""
    hidden = tanh(features @ penalty[f"{name}.inner"])
    hidden = hidden + tanh(hidden @ penalty[f"{name}.middle"] + penalty[f"{name}.bias"])
    return hidden @ penalty[f"{name}.outer"] + features @ penalty[f"{name}.direct"]


def scores(penalty: Penalty, features: Any, n_prices: int, tanh: Callable[[Any], Any] = np.tanh) -> Any:
    """φ for each price. The fewer slots are left to make up for a surprise, the further it moves a price."""
    return _pooled(network(penalty, "move", features, tanh) * features[..., 1], n_prices)


def first_logs(penalty: Penalty, features: Any, n_prices: int, tanh: Callable[[Any], Any] = np.tanh) -> Any:
    return _pooled(network(penalty, "first", features[:, 0], tanh), n_prices)


def _pooled(by_user: Any, n_prices: int) -> Any:
    pooled = by_user if n_prices > 1 else by_user.mean(-1)[..., None]
    return pooled.clip(-_LARGEST_LOG, _LARGEST_LOG)


def priced_slots(
    batch: Simulation, streams: Sequence[Streams], n_slots: int, penalty: Penalty, n_prices: int, n_draws: int
) -> Iterator[Step]:
    """Each slot of these episodes, with one price, or one for each user."""
    beliefs = beliefs_beside_others(batch, streams, n_slots, n_draws)
    features = _features(batch, *next(beliefs), *np.zeros((2, len(streams), 1)))
    logs = start = first_logs(penalty, features, n_prices).astype(np.float64)
    yield Step(batch.scored_slots, np.exp(logs), features)
    for means, variance in beliefs:
        features = _features(batch, means, variance, logs, logs - start)
        phi = scores(penalty, features, n_prices).astype(np.float64)
        logs = logs + phi[:, 0] - np.log(np.exp(phi).mean(axis=1))
        yield Step(batch.scored_slots, np.exp(logs), features)


def beliefs_beside_others(batch: Simulation, streams: Sequence[Streams], n_slots: int, n_draws: int) -> Iterator[Modes]:
    """For each slot, (B, S + 1, L, K) means with the real one first, and their variance. The first has no others."""
    batch.start(streams)
    generators = [np.random.default_rng([*one, _DRAWS_STREAM]) for one in streams]
    modes = _modes_of(batch)
    yield modes[0][:, None], modes[1]
    for _ in range(n_slots - 1):
        batch.advance()
        before, modes = modes, _modes_of(batch)
        others = _other_means(batch, before, modes[1], generators, n_draws)
        yield np.concatenate([modes[0][:, None], others], axis=1), modes[1]


def snr_of(batch: Simulation, means: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """(B, S + 1, N, K) the mean SNRs under those beliefs, at an even share of the power."""
    fading, power = batch.link.fading, batch.link.even_power
    gains = fading.gain_of(means.reshape(-1, *means.shape[2:])).reshape(*means.shape[:2], -1, means.shape[3])
    return (power * gains + power * fading.variance_of(variance)[:, None] + 1e-12).astype(np.float32)


def _modes_of(batch: Simulation) -> Modes:
    belief, fading = batch.csi.genies_belief() or batch.csi.belief, batch.link.fading
    return belief.modes or (fading.state, np.zeros_like(fading.mode_variance))


def _other_means(
    batch: Simulation, before: Modes, variance: np.ndarray, generators: Sequence[np.random.Generator], n_draws: int
) -> np.ndarray:
    """(B, S, L, K) draws of the belief's mean, given the slot before.

    A mode's forecast has some variance. The new belief keeps a part of it, and the rest has moved the mean.
    """
    fading, (mean, old_variance) = batch.link.fading, before
    kept = fading.correlation
    moved = np.maximum(kept**2 * old_variance + (1 - kept**2) * fading.mode_variance - variance, 0)
    noise = np.array([generator.standard_normal((n_draws, *mean.shape[1:], 2)) for generator in generators])
    return kept * mean[:, None] + np.sqrt(moved / 2)[:, None] * noise.view(complex)[..., 0]


def _features(
    batch: Simulation, means: np.ndarray, variance: np.ndarray, logs: np.ndarray, drift: np.ndarray
) -> np.ndarray:
    """For (B, S + 1, L, K) means, the (B, D) logarithms of the last prices, and how far those are from the first."""
    fading, power, left = batch.link.fading, batch.link.even_power, batch.layout.horizon - batch.now
    error, average = (power * fading.variance_of(one)[:, None] for one in (variance, fading.mode_variance))
    snr = snr_of(batch, means, variance)
    rate, logs = np.log1p(snr), logs[:, None].astype(np.float32)
    bid = np.log(rate) + logs[:, :, None]
    odds = np.exp(_SHARPNESS * (bid - bid.max(axis=3, keepdims=True)))
    won = (odds / odds.sum(axis=3, keepdims=True) * rate).mean(axis=2)
    level, usual = np.log(snr.mean(axis=2)), np.log(average.mean(axis=2) + 1e-12)
    fade = level - usual
    columns = [
        1.0,
        10 / (left + 10),
        np.log(left / batch.layout.horizon) / 2 + 0.5,
        usual / 2,
        np.log1p(error.mean(axis=2)),
        fade,
        np.exp(fade.clip(max=3)) - 1,
        fade.mean(axis=2, keepdims=True),
        level - level.max(axis=2, keepdims=True),
        rate.mean(axis=2) - 1,
        won,
        won / np.log1p(np.exp(usual)),
        logs / 2,
        2 * drift[:, None],
    ]
    features = np.empty((*level.shape, N_FEATURES), np.float32)
    for index, column in enumerate(columns):
        features[..., index] = column
    return features.clip(-20, 20)
