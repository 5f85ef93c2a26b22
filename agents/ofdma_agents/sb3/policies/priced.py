"""The policy for the paper's problem. docs/training.md describes it, and option_network.py defines its terms."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch

from ofdma_agents.sb3.policies.option_network import (
    HIGHEST_BARGAIN,
    LOWEST_BARGAIN,
    OptionNetwork,
    Table,
    needs_no_power,
    traits_of,
)
from ofdma_agents.sb3.policies.own_policy import OwnPolicy, snr_and_certainty
from ofdma_agents.sb3.policies.price_search import (
    CLOSER_ROUNDS,
    CROWDED,
    DEARER,
    FINALISTS,
    LAST_ROUNDS,
    REVISION,
    ROUGH_ROUNDS,
    SAMPLED_MCS,
    SHORTAGE,
    SHORTLIST,
    TRICKLE,
)
from ofdma_agents.sb3.policies.priced_compiled import best_choices
from ofdma_gym import checks
from ofdma_gym.kernels.model import Model
from ofdma_gym.kernels.slots import OBSERVATION_LIMIT
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.observations import Blocks

_OPTIONS_AT_ONCE = 2**15  # subchannels × MCSs: more would not stay in a CPU's cache

# In training, each subchannel's surpluses get noise of a size between these, against the slot's mean surplus.
_NOISE = math.log(0.003), math.log(1.0)
_POWER_NOISE = 0.15  # nats at most, so that a code is also seen just over its threshold
_TRIAL_LEVEL = 0.02  # the least level for an option that is only being tried
_OVERDRAFT = 1.2  # budgets that the subchannels of a trial may ask for together
_LOSERS_SHARE = 0.25  # of the budget, for trying options that are thought to lose


class Options(NamedTuple):
    """Each field is (B, N, options), with one more axis for `traits` and `embedded`."""

    user: torch.Tensor
    mcs: torch.Tensor
    log_reach: torch.Tensor
    log_peak: torch.Tensor  # in the env's utility
    log_worth: torch.Tensor  # the peak, with any weight of the policy's own
    traits: torch.Tensor
    embedded: torch.Tensor

    def picked(self, index: torch.Tensor) -> "Options":
        wide = index[..., None]
        plain = (field.gather(2, index) for field in self[:-2])
        return Options(*plain, *(field.gather(2, wide.expand(-1, -1, -1, field.shape[3])) for field in self[-2:]))


class Verdict(NamedTuple):
    """What the network says of some options at a price. Each field is (B, N, options)."""

    surplus: torch.Tensor  # in units of the price
    power: torch.Tensor  # that the option asks for


class Trial(NamedTuple):
    """What was played. Each field but `actions` is (B, N), with one more axis for `traits`."""

    actions: torch.Tensor
    traits: torch.Tensor
    bargain: torch.Tensor
    log_peak: torch.Tensor
    received: torch.Tensor  # reach × power
    is_used: torch.Tensor


class PricedPolicy(OwnPolicy):
    """One small network says what each option would earn, and how much power it wants, at a price of power.

    The price is moved up or down, in a fixed number of rounds, until the network's requests add up to the budget. The
    policy is told the MCS table and the utility's kind and weights. What they are worth, it has to learn.

    Train it with `Relabel`. It maps (B, size) observations to Box actions, at any N, K and number of MCSs.

    Args:
        width: of the network's hidden layers. Give it in `policy_kwargs`.
        depth: how many of them there are.
    """

    default_width, default_depth = 16, 3
    meets_many_kinds = False  # of utility, in training
    note = (
        "It is told the MCS table and the utility's kind, and adjusts a price until its own requests for power meet "
        "the budget. It learned from each subchannel's own utility and its slope."
    )

    def __init__(self, *arguments: Any, depth: int | None = None, **options: Any) -> None:
        self.depth = checks.integer("depth", depth or self.default_depth, 1, 16)
        super().__init__(*arguments, **options)

    def _build(self) -> None:
        self.network = OptionNetwork(self.width, self.depth)
        self.read_table(self.observation_space.prior)  # type: ignore[attr-defined]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"depth": self.depth}

    def read_table(self, prior: Model) -> None:
        """Act from now on under this MCS table and utility."""
        self._prior, self._table = prior, Table.of(prior)
        self.layout = dataclasses.replace(self.layout, n_mcs=prior.mcs.shape[1])

    @contextlib.contextmanager
    def reading_table(self, prior: Model) -> Iterator[None]:
        """The same for a while, as when it is scored in another env."""
        own = self._prior
        if prior.kind == own.kind and np.array_equal(prior.mcs, own.mcs) and np.array_equal(prior.weights, own.weights):
            yield
            return
        self.read_table(prior)
        try:
            yield
        finally:
            self.read_table(own)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        if self._can_compile(observation):
            return self._compiled_actions(observation), state
        if not isinstance(observation, np.ndarray) or observation.ndim != 2:
            return super().predict(observation, state, episode_start, deterministic)
        size = max(_OPTIONS_AT_ONCE // (self.layout.n_subchannels * self.layout.n_mcs), 1)
        pieces, predict = np.split(observation, range(size, len(observation), size)), super().predict
        return np.concatenate([predict(piece, deterministic=deterministic)[0] for piece in pieces]), state

    def _can_compile(self, observation: Any) -> bool:
        """A user's subclass may have changed any step, and SB3 has the errors for a bad observation."""
        weight = self.network.out.weight
        is_ours = type(self).__module__.startswith("ofdma_agents.") and type(self.network) is OptionNetwork
        if not (is_ours and weight.is_cpu and weight.dtype == torch.float32 and isinstance(observation, np.ndarray)):
            return False
        fits = observation.ndim in (1, 2) and observation.shape[-1] == self.layout.size and observation.size > 0
        return fits and observation.dtype == np.float32 and bool(np.abs(observation).max() <= OBSERVATION_LIMIT)

    def _compiled_actions(self, observation: np.ndarray) -> np.ndarray:
        layout, batch = self.layout, observation.reshape(-1, self.layout.size)
        own = np.zeros((len(batch), layout.n_users))
        if type(self)._own_log_weights is not PricedPolicy._own_log_weights:  # noqa: SLF001
            with torch.inference_mode():
                own = self._own_log_weights(layout.split(torch.tensor(batch))).numpy()
        choices = best_choices(self.network, self._table, self.meets_many_kinds, layout.split(batch), own)
        levels = np.zeros((len(batch), 7 if layout.sharing else 3, layout.n_subchannels), np.float32)
        levels[:, :2], levels[:, 2] = (choices[:, :2] + 0.5) / [[layout.n_users], [layout.n_mcs]], choices[:, 2] ** 0.5
        return 2 * levels.reshape(*observation.shape[:-1], -1) - 1

    def forward(self, observations: torch.Tensor, deterministic: bool = True) -> torch.Tensor:
        """It explores only in `attempt`, so every action is its best."""
        return self.attempt(observations.float(), explores=False).actions

    def _predict(self, observation: Any, deterministic: bool = False) -> torch.Tensor:
        return self(observation)

    def attempt(self, observations: torch.Tensor, explores: bool) -> Trial:
        options = self._candidates(self.layout.split(observations))

        # A rough price comes from a few MCSs of each candidate. It starts midway across the bargains that matter.
        sample = self._sampled(options)
        keenest = (sample.log_worth + sample.log_reach).amax(dim=(1, 2), keepdim=True)
        middle, span = (HIGHEST_BARGAIN + LOWEST_BARGAIN) / 2, (HIGHEST_BARGAIN - LOWEST_BARGAIN) / 2
        price = self._balanced(sample, keenest - middle, span, ROUGH_ROUNDS)

        verdict = self._judged(options, price)
        if explores:
            size = torch.empty_like(verdict.surplus[..., :1]).uniform_(*_NOISE).exp()
            typical = verdict.surplus.amax(dim=2, keepdim=True).abs().mean(dim=1, keepdim=True)
            best = (verdict.surplus + size * typical * torch.randn_like(verdict.surplus)).argmax(dim=2, keepdim=True)
        else:
            leaders = options.picked(verdict.surplus.topk(min(FINALISTS - 1, options.mcs.shape[2]), dim=2).indices)
            thrifty = sample.picked(self._judged(sample, price + DEARER).surplus.argmax(dim=2, keepdim=True))
            options = Options(*(torch.cat(pair, dim=2) for pair in zip(leaders, thrifty, strict=True)))
            price = self._balanced(options, price, REVISION, CLOSER_ROUNDS)
            verdict = self._judged(options, price)
            best = verdict.surplus.argmax(dim=2, keepdim=True)
        chosen, verdict = options.picked(best), Verdict(*(field.gather(2, best) for field in verdict))
        is_used = self._worth_trying(*verdict) if explores else self._worth_using(*verdict)

        # The choices are made. What they leave over or lack is shared out by the price too.
        price = self._balanced(chosen, price, REVISION, LAST_ROUNDS, is_used, verdict)
        power = self._judged(chosen, price).power
        if explores:
            noise = _POWER_NOISE * torch.rand_like(power) * torch.randn_like(power)
            power = power.clamp(min=_TRIAL_LEVEL * (-chosen.log_reach).exp()) * noise.exp()
        power = (power * is_used + TRICKLE)[..., 0]
        power = power / power.mean(dim=1, keepdim=True)
        one = Options(*(field[:, :, 0] for field in chosen))
        actions = self.actions_for(one.user, one.mcs, power)
        bargain = one.log_worth + one.log_reach - price[:, 0]
        return Trial(actions, one.traits, bargain, one.log_peak, power * one.log_reach.exp(), is_used[..., 0] > 0)

    def _worth_trying(self, surplus: torch.Tensor, power: torch.Tensor) -> torch.Tensor:
        """(B, N, 1) 1 for the subchannels that a trial uses: winners, and a few losers, as far as the budget goes.

        Spread any thinner, the power would leave every code under its threshold, and that teaches little.
        """
        shares = power / power.shape[1]
        chance = _LOSERS_SHARE / (shares * (surplus <= 0)).sum(dim=1, keepdim=True)
        is_wanted = (surplus > 0) | (torch.rand_like(power) < chance)
        return _first_that_fit(shares / _OVERDRAFT, torch.rand_like(power) - is_wanted.float()).float()

    def _worth_using(self, surplus: torch.Tensor, power: torch.Tensor) -> torch.Tensor:
        """(B, N, 1) 1 for the winners, or for the best of them if the price has left far too many."""
        shares = power * (surplus > 0) / power.shape[1]
        has_room = shares.sum(dim=1, keepdim=True) < CROWDED
        is_served = _first_that_fit(shares, -surplus / shares.clamp(min=TRICKLE))
        return ((surplus > 0) & (has_room | is_served)).float()

    def _own_log_weights(self, blocks: Blocks) -> torch.Tensor:
        """(B, K) what a unit of each user's utility is worth to the policy."""
        return torch.zeros_like(blocks.weight)

    def _candidates(self, blocks: Blocks) -> Options:
        """Every MCS of a few users on each subchannel, user after user."""
        n_users, device = self.layout.n_users, blocks.gain.device
        table = self._table.to(device)
        log_snr, certainty = snr_and_certainty(blocks)
        log_weight, own = blocks.weight.clamp(min=1e-12).log()[:, None], self._own_log_weights(blocks)[:, None]
        log_certainty, taken, nominees = certainty.clamp(min=1e-3).log(), torch.zeros_like(log_snr), []
        for by_weight, by_certainty in SHORTLIST[:n_users]:
            line = log_snr + by_weight * (log_weight + own) + by_certainty * log_certainty + taken
            nominees.append(line.argmax(dim=2, keepdim=True))
            taken = taken.scatter(2, nominees[-1], -1e9)
        users = torch.cat(nominees, dim=2)

        log_snr, certainty, log_weight, own = (
            by_user.expand_as(taken).gather(2, users)[..., None] for by_user in (log_snr, certainty, log_weight, own)
        )
        log_a, log_b, log_rate = (one.expand(n_users, -1)[users] for one in (table.log_a, table.log_b, table.log_rate))
        subchannels = torch.arange(self.layout.n_subchannels, device=device)[:, None]
        log_weight = log_weight + table.log_scale.expand(len(subchannels), n_users, -1)[subchannels, users]
        traits = traits_of(table.kind, self.meets_many_kinds, certainty, log_a, log_rate, log_weight).flatten(2, 3)
        peak = log_weight + log_rate
        fields = torch.broadcast_tensors(
            users[..., None], torch.arange(log_a.shape[3], device=device), log_snr + log_b, peak, peak + own
        )
        return Options(*(field.flatten(2) for field in fields), traits, self.network.from_traits(traits))  # type: ignore[call-arg]

    def _sampled(self, options: Options) -> Options:
        """Each candidate's lowest rate, its highest, and a few between."""
        device, n_mcs = options.mcs.device, len(self._table.log_rate[0])
        by_rate = self._table.log_rate.mean(dim=0).argsort().to(device)
        spread = by_rate[torch.linspace(0, n_mcs - 1, min(n_mcs, SAMPLED_MCS), device=device).round().long()]
        index = (torch.arange(0, options.mcs.shape[2], n_mcs, device=device)[:, None] + spread).flatten()
        return Options(*(field.index_select(2, index) for field in options))

    def _judged(self, options: Options, log_price: torch.Tensor) -> Verdict:
        surplus, level = self.network(options.embedded, options.log_worth + options.log_reach - log_price)
        power = level.clamp(0, 20).exp().sub(1) * (-options.log_reach).clamp(max=40).exp()
        surplus = torch.where((level > 0) | needs_no_power(options.traits), surplus, surplus.clamp(max=0))
        return Verdict(surplus * (options.log_worth - log_price).clamp(-60, 60).exp(), power)

    def _balanced(
        self,
        options: Options,
        log_price: torch.Tensor,
        span: float,
        rounds: int,
        is_used: torch.Tensor | None = None,
        verdict: Verdict | None = None,
    ) -> torch.Tensor:
        """The log price, within `span` of this one, whose requests came nearest to the budget. It is (B, 1, 1).

        Each subchannel takes its best option, or none if that loses, unless `is_used` has settled it. `verdict` is
        that at the first price, if it is known.
        """
        nearest, least_harm = log_price, torch.full_like(log_price, math.inf)
        for _ in range(rounds):
            (surplus, power), verdict = verdict or self._judged(options, log_price), None
            best, index = surplus.max(dim=2, keepdim=True)
            asked = power.gather(2, index) * (best > 0 if is_used is None else is_used)
            miss = asked.mean(dim=1, keepdim=True).log()
            harm = torch.maximum(SHORTAGE * miss, -miss)
            nearest, least_harm = torch.where(harm < least_harm, log_price, nearest), torch.minimum(harm, least_harm)
            span /= 2
            log_price = log_price + span * miss.sign()
        return torch.where(least_harm.isinf(), log_price, nearest)


def _first_that_fit(shares: torch.Tensor, turn: torch.Tensor) -> torch.Tensor:
    """(B, N, 1) the subchannels, from the lowest `turn` up, whose shares add up nearest to 1. The first always fits."""
    order = (-turn).topk(turn.shape[1], dim=1).indices
    in_turn = shares.gather(1, order)
    before = in_turn.cumsum(dim=1) - in_turn
    fits = (before + in_turn / 2 < 1) | (torch.arange(turn.shape[1], device=turn.device)[:, None] == 0)
    return torch.zeros_like(shares).scatter(1, order, fits.float()) > 0


def takes_table(policy: Any) -> bool:
    """Whether this policy, model or class of policy runs with any MCS table, because it is told which."""
    return hasattr(getattr(policy, "policy", policy), "reading_table")


def told_of(policy: Any, simulation: Simulation) -> contextlib.AbstractContextManager[None]:
    """While this lasts, a policy or a model that takes a table has this simulation's."""
    if not takes_table(policy):
        return contextlib.nullcontext()
    return getattr(policy, "policy", policy).reading_table(simulation.link.prior.model)
