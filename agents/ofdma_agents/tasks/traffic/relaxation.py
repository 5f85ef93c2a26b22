"""The traffic task's causal bound. docs/traffic.md has the proof.

A user's drift moves by a network's coefficients, which know only the past, times the slot's innovations. So each
packet's price is a martingale whatever the weights. Where the queues follow outcomes, a later slot's innovation tells
what was delivered. There no price moves, and the network sets each for good when its packet arrives.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ofdma_agents.base.seeds import Purpose, env_seeds
from ofdma_agents.links.oracle import Oracle
from ofdma_agents.storage.remembered import remembered
from ofdma_agents.tasks.foresight.prices import N_DRAWS, Penalty
from ofdma_agents.tasks.foresight.relaxation import Episodes, ForEachEpisode, Relaxation, Rollout
from ofdma_agents.tasks.traffic import packet_prices
from ofdma_agents.tasks.traffic.history import N_FEATURES, N_INNOVATIONS, History, history_of
from ofdma_agents.tasks.traffic.packet_prices import Queued, by_rates
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.played import Streams
from ofdma_gym.simulation.world import World
from ofdma_gym.tasks.traffic.task import TrafficTask

_WIDTH, _LAYERS = 24, ("second", "third")
_GATE, _SENSITIVITY, _FIRST_PRICE = range(
    2 * N_INNOVATIONS, 2 * N_INNOVATIONS + 3
)  # the outputs after two rows of those
_GROUP, _EPISODES = 64, 16  # training episodes that are played together, and those of an update
_EPISODES_AN_UPDATE, _MOST_NUMBERS = 2, 2**27  # how many are played in all, unless they would keep more numbers
_DRAWS = 11  # of other beliefs, for each slot of a training episode
_STEPS, _PACE = 16, 0.3  # of the search in an update, which starts from an episode's last one

Tanh = Callable[[Any], Any]


class QueueRelaxation(Relaxation):
    baseline, updates, learning_rate = "loaded-edf", 1200, 6e-3

    def __init__(self, oracle: Oracle, task: TrafficTask, follows_outcomes: bool) -> None:
        self._oracle, self._task, self._follows_outcomes = oracle, task, follows_outcomes

    def why_no_bound(self, simulation: Simulation) -> str:
        if self._task.traces():
            return "a packet trace has no fresh draws"
        if self._follows_outcomes and not simulation.link.has_exact_means:
            return "this link's expected goodput is not the mean of outcomes"
        return super().why_no_bound(simulation)

    def advice(self) -> str:
        if self._task.rules.whole_packets and not self._follows_outcomes and self._oracle.search_proves:
            return f"{super().advice()}, but it pays for parts of packets too, so it is seldom the tighter bound"
        return super().advice()

    def blank(self) -> dict[str, np.ndarray]:
        generator = np.random.default_rng(0)
        weights = {"first": generator.normal(0, 0.7 / N_FEATURES**0.5, (N_FEATURES, _WIDTH))}
        for name in _LAYERS:
            for source in ("own", "all"):
                weights[f"{name}.{source}"] = generator.normal(0, 0.6 / _WIDTH**0.5, (_WIDTH, _WIDTH))
        biases = {f"{name}.bias": np.zeros(_WIDTH) for name in ("first", *_LAYERS)}
        return weights | biases | {"outer": np.zeros((_WIDTH, _FIRST_PRICE + 1))}

    def bounds(self, episodes: Episodes, penalty: Penalty, rollout: Rollout, for_each: ForEachEpisode) -> np.ndarray:
        slots, history = self._history(episodes, N_DRAWS, rollout)
        value, moves = self._task.rules.value, np.zeros(history.arriving.shape)
        if self._follows_outcomes:
            last_prices = value * first_prices(penalty, history.features)
        else:
            last_prices = moves  # they are chosen in hindsight
            moves = np.pad(
                value * price_moves(penalty, history.features, history.innovations), ((0, 0), (1, 0), (0, 0))
            )
        if not (np.abs([last_prices, moves]) < 1e6 * value).all():
            raise ValueError("this penalty drives a price out of the range of numbers, so it gives no bound")

        def prove(index: int, own: Any) -> float:
            one = slice(index, index + 1)
            problem, drift = (self._oracle, own, self._queued(history.arriving[one])), moves[one].cumsum(axis=1)
            if self._follows_outcomes:
                return remembered(packet_prices.proven_at, *problem, last_prices[one], drift)[0]
            return remembered(packet_prices.proven_in_hindsight, *problem, drift, history.rates[one])[0]

        credit = -(moves * history.sent).sum(axis=(1, 2))
        return (for_each(slots, prove) - credit) / self._task.n_subchannels

    def losses(self, world: World, weights: Penalty, updates: int, rollout: Rollout) -> Iterator[Any]:
        """Playing the baseline costs more than an update, so each episode serves several."""
        import torch

        numbers = world.layout.horizon * self._task.n_users * (self._task.n_subchannels + N_FEATURES + 10)
        n_groups = max(min(_EPISODES_AN_UPDATE * updates, _MOST_NUMBERS // numbers) // _GROUP, 1)
        batch, seeds = Simulation(world.copied(), _GROUP), env_seeds(Purpose.TRAINING, 0, n_groups * _GROUP)
        group = functools.cache(lambda index: self._training_group(batch, seeds[index::n_groups], rollout))
        value, generator = self._task.rules.value, np.random.default_rng(0)
        for _ in range(updates):
            whole, last_prices = group(int(generator.integers(n_groups)))
            chosen = generator.choice(_GROUP, _EPISODES, replace=False)
            history = History(*(field[chosen] for field in whole))
            queued, features = self._queued(history.arriving), torch.as_tensor(history.features)
            if self._follows_outcomes:
                outputs = first_prices(weights, features, torch.tanh)
                prices, still = value * outputs.detach().numpy(), np.zeros(queued.arriving.shape)
                slopes = (
                    packet_prices.respond(queued, prices, still, by_rates(history.rates)).received - queued.arriving
                )
            else:
                outputs = price_moves(weights, features, torch.as_tensor(history.innovations), torch.tanh)
                drift = np.pad(value * outputs.detach().numpy(), ((0, 0), (1, 0), (0, 0))).cumsum(axis=1)
                last_prices[chosen], plan = packet_prices.descend(
                    queued, last_prices[chosen], drift, by_rates(history.rates), _STEPS, _PACE
                )
                slopes = (history.sent - _sent_by(plan, queued))[:, 1:]
            yield (outputs * torch.as_tensor(value / value.max() * slopes / (queued.arriving.mean() + 1e-300))).mean()

    def _training_group(self, batch: Simulation, seeds: list[int], rollout: Rollout) -> tuple[History, np.ndarray]:
        """Also returns the last prices that each episode's first search starts from."""
        streams = [Streams.drawn_from(np.random.default_rng(seed)) for seed in seeds]
        _, history = self._history(Episodes(batch, streams, batch.layout.horizon), _DRAWS, rollout)
        still = np.zeros(history.arriving.shape)
        if self._follows_outcomes:
            return history, still
        return history, packet_prices.roughly_best(self._queued(history.arriving), still, history.rates)

    def _history(self, episodes: Episodes, n_draws: int, rollout: Rollout) -> tuple[list[Any], History]:
        if self._follows_outcomes:
            return history_of(episodes, self._oracle, 0, None)
        return history_of(episodes, self._oracle, n_draws, rollout)

    def _queued(self, arriving: np.ndarray) -> Queued:
        return Queued(arriving, self._task.rules.lifetime, self._task.rules.value.astype(float))


def price_moves(penalty: Penalty, features: Any, innovations: Any, tanh: Tanh = np.tanh) -> Any:
    """(B, T − 1, K) from the second slot on, as shares of a bit's value. They are linear in the innovations.

    A user's price answers its own innovations, and the sum of what the other users' do to the contest.
    """
    outputs, innovations = _network(penalty, features[:, :-1]), innovations[:, 1:]
    own = (outputs[..., :N_INNOVATIONS] * innovations).sum(-1)
    pressure = (outputs[..., N_INNOVATIONS:_GATE] * innovations).sum(-1)
    others = pressure.sum(-1)[..., None] - pressure
    return 0.1 * (1 + tanh(outputs[..., _GATE] / 2)) * (own + (0.5 + outputs[..., _SENSITIVITY]) * others)


def first_prices(penalty: Penalty, features: Any, tanh: Tanh = np.tanh) -> Any:
    """(B, T, K) for a packet that arrives in each slot, as shares of a bit's value."""
    return (0.55 * (1 + tanh(_network(penalty, features)[..., _FIRST_PRICE] / 2))).clip(0, 1)


def _network(penalty: Penalty, features: Any) -> Any:
    """Each user sees itself and the mean over all, within one slot. It runs on arrays and on tensors."""
    hidden = (features @ penalty["first"] + penalty["first.bias"]).clip(0)
    for name in _LAYERS:
        shared = hidden.mean(-2) @ penalty[f"{name}.all"] + penalty[f"{name}.bias"]
        hidden = hidden + (hidden @ penalty[f"{name}.own"] + shared[..., None, :]).clip(0)
    return hidden @ penalty["outer"]


def _sent_by(plan: packet_prices.Response, queued: Queued) -> np.ndarray:
    """As `History.sent`: all that was served before each slot, less what went to packets that are no longer alive."""
    expired = plan.received.cumsum(axis=1) - queued.while_alive(plan.received)
    return plan.goodput.cumsum(axis=1) - plan.goodput - expired
