"""A causal planner: the hindsight bound's dual, over the packets that are queued and a forecast of the channel."""

import numpy as np

from ofdma_agents.base.agent import Allocator, Situation
from ofdma_agents.links.matching import even_rates, match
from ofdma_agents.solvers.batches import solve
from ofdma_agents.solvers.kernels.entry import DISCRETE, SHARED
from ofdma_agents.tasks.traffic.backlog import Backlog, backlog_in
from ofdma_agents.tasks.traffic.tuned import tuned_constants
from ofdma_gym.kernels.model import Model
from ofdma_gym.kernels.slots import earnings
from ofdma_gym.links.paper.link import PaperLink
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.tasks.traffic.queues import SLOTS_LEFT_BINS

_STAGES = np.array([0, 1, 3, 7, 15])  # the future is cut into stages that start so many slots from now
_STEPS = np.linspace(0.6, 0.15, 8)  # of the prices' logarithms
_LOWEST_PRICE = 1e-3  # of a user's value: it then takes only what nobody else wants


class Lookahead(Allocator):
    """Finds for each user the least price, up to the value of its bits, at which its backlog is served in time.

    Each stage of the future is one slot, drawn from the channel's forecast. It cannot see the packets to come, so it
    counts on only a `share` of each later slot. Where only whole packets pay, it gives up on one that is short by more
    than `patience` even at the highest price.
    """

    note = "A solver plans for it, from the packets that it has and a forecast of the channel."
    has_tuned_constants = True

    @classmethod
    def suits(cls, simulation: Simulation) -> bool:
        return type(simulation.link) is PaperLink and not simulation.csi.outcome_delay

    def _prepare(self) -> None:
        self.constants = tuned_constants("lookahead", self._simulation)
        shape = len(_STAGES), self._layout.n_subchannels, self._layout.n_users
        self._noise = np.random.default_rng(0).normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]

    def _allocate(self, situation: Situation) -> np.ndarray:
        backlog, model, budgets = backlog_in(situation), situation.model, situation.even_split
        is_whole = self._simulation.task.rules.whole_packets  # type: ignore[attr-defined]
        prices = self._prices(situation, backlog, is_whole)
        users = match(even_rates(model, budgets, backlog.total), prices, backlog.total, is_whole)
        weights = (users[..., None] == np.arange(prices.shape[1])) * prices[:, None] ** self.constants["power_exponent"]
        return solve(model._replace(weights=weights[..., None].copy()), budgets, DISCRETE).parts

    def _forecast(self, model: Model) -> Model:
        """The beliefs of each row's stages, as one batch. The band's mean stands for a user's average gain."""
        kept = (self._simulation.link.fading.correlation ** (1.5 * _STAGES))[:, None, None]  # about each stage's middle
        mean, average = model.mean[:, None], model.mean.mean(axis=1)[:, None, None]
        drawn = np.abs(kept * np.sqrt(mean) + np.sqrt((1 - kept**2) * average) * self._noise) ** 2
        variance = np.repeat(model.variance, len(_STAGES), axis=0)
        return model._replace(mean=drawn.reshape(-1, *drawn.shape[2:]), variance=variance)

    def _prices(self, situation: Situation, backlog: Backlog, is_whole: bool) -> np.ndarray:
        forecast, budgets = self._forecast(situation.model), np.repeat(situation.even_split, len(_STAGES))
        deadlines = np.minimum(SLOTS_LEFT_BINS, situation.slots_left[:, None, None])
        deadlines = np.maximum(deadlines, backlog.head_slots[..., None])  # (B, K, bins)
        # (B, K, bins, stages) how many slots of each stage come before each deadline.
        usable = np.clip(deadlines[..., None] - _STAGES, 0, np.diff(_STAGES, append=10**9))
        usable = usable * np.where(_STAGES > 0, self.constants["share"], 1)
        due = backlog.bins.cumsum(axis=2)
        is_waiting = ((backlog.bins > 0)[..., None] * usable).any(axis=2).mT  # (B, stages, K)
        ceiling = backlog.value * (backlog.total > 0)
        prices = ceiling / 2
        for step in _STEPS:
            weights = (prices[:, None] * is_waiting).reshape(len(budgets), 1, -1, 1)
            parts = solve(forecast._replace(weights=np.ascontiguousarray(weights)), budgets, SHARED).parts
            goodput = earnings(forecast, parts).reshape(is_waiting.shape)
            service = np.einsum("bkis,bsk->bki", usable, goodput)
            need = (due / np.maximum(service, 1e-9)).max(axis=2)  # above 1, some deadline is missed
            if is_whole:
                lost = np.where(prices >= ceiling, need * (ceiling > _LOWEST_PRICE * backlog.value), 0)
                gives_up = (lost > self.constants["patience"]) & (lost == lost.max(axis=1, keepdims=True))
                ceiling = np.where(gives_up, _LOWEST_PRICE * ceiling, ceiling)
            prices = np.minimum(prices * np.clip(need, 0.5, 2) ** step, ceiling)
        return prices
