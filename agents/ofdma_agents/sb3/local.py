"""The base of the policies that draw a user, an MCS and a power on each subchannel, and learn by `Reinforce`."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import nn
from torch.nn.functional import silu

from ofdma_agents.sb3.own_policy import OwnPolicy, zero_linear

_LOG_POWER_RANGE = 9.0


class Draw(NamedTuple):
    actions: torch.Tensor
    log_probability: torch.Tensor  # (B, N) of each subchannel's choices
    entropy: torch.Tensor  # (B, N) of its user and its MCS


class Users(NamedTuple):
    logits: torch.Tensor  # (B, N, K)
    describe: Callable[[torch.Tensor], torch.Tensor]  # from the (B, N) chosen users to their (B, N, width) features


class LocalPolicy(OwnPolicy):
    """A subclass scores the users. Given its user, a subchannel draws an MCS or stays idle, and then a log power."""

    def _build(self) -> None:
        width, n_mcs = self.width, self.layout.n_mcs
        self.own, self.pooled = nn.Linear(width, width), nn.Linear(width, width, bias=False)
        self.mcs_place, self.mcs_out = zero_linear(width, 1), zero_linear(width, n_mcs + 1)
        self.power_level, self.power_out = zero_linear(width, 2), zero_linear(width, n_mcs)

    @abc.abstractmethod
    def _users(self, observations: torch.Tensor) -> Users: ...

    def draw(self, observations: torch.Tensor, power_noise: float | None) -> Draw:
        """With no noise, the most likely choices."""
        users, n_mcs, is_random = self._users(observations.float()), self.layout.n_mcs, power_noise is not None
        user, user_log_p, user_entropy = _categorical(users.logits, is_random)
        hidden = users.describe(user)
        hidden = hidden + silu(self.own(hidden) + self.pooled(hidden.mean(dim=1, keepdim=True)))

        # Tables list their MCSs by rate, so a bell curve over the index lets neighbours learn from each other.
        distance = torch.arange(n_mcs) - n_mcs / 4 * (1 + self.mcs_place(hidden))
        bell = torch.cat([-((distance * 5 / n_mcs) ** 2), torch.full_like(distance[..., :1], -2.0)], dim=2)
        choice, mcs_log_p, mcs_entropy = _categorical(bell + 2 * self.mcs_out(hidden), is_random)
        is_used, mcs = choice < n_mcs, choice.clamp(max=n_mcs - 1)

        level, rise = self.power_level(hidden).unbind(dim=2)
        own_level = (self.power_out(hidden) + rise[..., None] * distance.detach() / 4).gather(2, mcs[..., None])[..., 0]
        mean = self._centred((level + own_level).clamp(-_LOG_POWER_RANGE, _LOG_POWER_RANGE), is_used)
        log_power, log_p = mean.detach(), user_log_p + mcs_log_p
        if power_noise is not None:
            log_power = log_power + power_noise * torch.randn_like(mean)
            log_p = log_p - 0.5 * ((log_power - mean) / power_noise) ** 2 * is_used
        return Draw(self.actions_for(user, mcs, log_power.exp() * is_used), log_p, user_entropy + mcs_entropy)

    def _centred(self, log_power: torch.Tensor, is_used: torch.Tensor) -> torch.Tensor:
        """The env scales powers to the budget, so their common level must not drift."""
        return log_power - (log_power.exp() * is_used).mean(dim=1, keepdim=True).clamp(min=1e-6).log()

    def forward(self, observations: torch.Tensor, deterministic: bool = False) -> torch.Tensor:
        return self.draw(observations, None if deterministic else 0.05).actions

    def _predict(self, observation: Any, deterministic: bool = False) -> torch.Tensor:
        return self(observation, deterministic)


def _categorical(logits: torch.Tensor, is_random: bool) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """A choice along the last axis, its log-probability, and the entropy."""
    # Probabilities under e^(−30) would make denormal gradients, which slow a CPU many times over.
    log_p = (logits - logits.detach().amax(dim=-1, keepdim=True)).clamp(min=-30).log_softmax(dim=-1)
    probability = log_p.exp()
    if is_random:
        running = probability.detach().cumsum(dim=-1)
        choice = (running[..., :-1] < torch.rand_like(running[..., -1:]) * running[..., -1:]).sum(dim=-1)
    else:
        choice = log_p.argmax(dim=-1)
    return choice, log_p.gather(-1, choice[..., None])[..., 0], -(probability * log_p).sum(dim=-1)


def of_users(by_user: torch.Tensor, user: torch.Tensor) -> torch.Tensor:
    """(B, N, ·) from (B, N, K, ·), for each subchannel's user."""
    return by_user.gather(2, user[..., None, None].expand(-1, -1, 1, by_user.shape[3]))[:, :, 0]
