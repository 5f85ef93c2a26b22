"""The base of the policies that draw a user and an MCS on each subchannel, and learn by `Reinforce`."""

import abc
from typing import Any, NamedTuple

import torch
from torch import nn
from torch.nn.functional import silu

from ofdma_agents.sb3.policies.own_policy import OwnPolicy, zero_linear

_LOG_POWER_RANGE = 9.0


class Draw(NamedTuple):
    actions: torch.Tensor
    log_probability: torch.Tensor  # (B, N) of each subchannel's user and MCS
    entropy: torch.Tensor  # (B, N)
    log_power: torch.Tensor  # (B, N) as the env will play it, against an even split


class Choice(NamedTuple):
    picked: torch.Tensor
    log_probability: torch.Tensor
    entropy: torch.Tensor


class DrawingPolicy(OwnPolicy):
    note = "It learned from each subchannel's own utility and its slope, which is more than the slot's one reward."

    @abc.abstractmethod
    def draw(self, observations: torch.Tensor, copies: int, deterministic: bool = False) -> Draw:
        """So many independent draws for each observation, one after another."""

    def forward(self, observations: torch.Tensor, deterministic: bool = False) -> torch.Tensor:
        return self.draw(observations.float(), 1, deterministic).actions

    def _predict(self, observation: Any, deterministic: bool = False) -> torch.Tensor:
        return self(observation, deterministic)


def choose(logits: torch.Tensor, deterministic: bool) -> Choice:
    """Along the last axis."""
    # Probabilities under e^(−30) would make denormal gradients, which slow a CPU many times over.
    log_p = (logits - logits.detach().amax(dim=-1, keepdim=True)).clamp(min=-30).log_softmax(dim=-1)
    probability = log_p.exp()
    if deterministic:
        index = log_p.argmax(dim=-1)
    else:
        running = probability.detach().cumsum(dim=-1)
        index = (running[..., :-1] < torch.rand_like(running[..., -1:]) * running[..., -1:]).sum(dim=-1)
    return Choice(index, log_p.gather(-1, index[..., None])[..., 0], -(probability * log_p).sum(dim=-1))


def of_users(by_user: torch.Tensor, user: torch.Tensor) -> torch.Tensor:
    """(B, N, ·) from (B, N, K, ·), for each subchannel's user."""
    return by_user.gather(2, user[..., None, None].expand(-1, -1, 1, by_user.shape[3]))[:, :, 0]


class MCSHead(nn.Module):
    """Tables list their MCSs by rate, so a bell curve over the index lets neighbours learn from each other."""

    def __init__(self, width: int, n_mcs: int) -> None:
        super().__init__()
        self.bell, self.free = zero_linear(width, 2), zero_linear(width, n_mcs)
        self.rise = nn.Parameter(torch.zeros(()))

    def forward(self, hidden: torch.Tensor, log_snr: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The logits, and each index's distance from the bell's centre in quarters of the table."""
        n_mcs, (place, focus) = self.free.out_features, self.bell(hidden).unbind(dim=-1)
        centre = 1 + place + self.rise * (log_snr - 2)
        distance = torch.arange(n_mcs, device=hidden.device) * (4 / n_mcs) - centre[..., None]
        return self.free(hidden) - (distance * (focus.clamp(-2, 3)[..., None].exp() * 1.2)) ** 2, distance


class LinkHead(nn.Module):
    """Given its user, a subchannel draws an MCS or stays idle. Its power follows from those, and the others'."""

    def __init__(self, width: int, n_mcs: int) -> None:
        super().__init__()
        self.own, self.pooled = nn.Linear(width, width), nn.Linear(width, width, bias=False)
        self.mcs, self.idle = MCSHead(width, n_mcs), zero_linear(width, 1)
        self.power_line, self.power_free = zero_linear(width, 2), zero_linear(width, n_mcs)

    def forward(
        self, policy: OwnPolicy, user: Choice, hidden: torch.Tensor, log_snr: torch.Tensor, deterministic: bool
    ) -> Draw:
        hidden = hidden + silu(self.own(hidden) + self.pooled(hidden.mean(dim=1, keepdim=True)))
        logits, distance = self.mcs(hidden, log_snr)
        scheme = choose(torch.cat([logits, 2 * self.idle(hidden) - 3], dim=2), deterministic)
        is_used, mcs = scheme.picked < logits.shape[2], scheme.picked.clamp(max=logits.shape[2] - 1)

        level, rise = self.power_line(hidden).unbind(dim=2)
        by_mcs = self.power_free(hidden) / 2 + rise[..., None] * distance.detach()
        log_power = (level + by_mcs.gather(2, mcs[..., None])[..., 0]).clamp(-_LOG_POWER_RANGE, _LOG_POWER_RANGE)
        log_power = log_power - (log_power.exp() * is_used).mean(dim=1, keepdim=True).clamp(min=1e-6).log()
        actions = policy.actions_for(user.picked, mcs, log_power.detach().exp() * is_used)
        return Draw(actions, user.log_probability + scheme.log_probability, user.entropy + scheme.entropy, log_power)
