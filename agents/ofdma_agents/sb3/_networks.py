"""The networks of the shared policy. No weight belongs to one user or subchannel, so they run at any N and K."""

import math
from typing import NamedTuple

import torch
from torch import nn
from torch.nn import functional

from ofdma_agents.sb3._features import N_EPISODE_FEATURES, N_USER_FEATURES, Features

_N_CHOSEN = 2 + N_USER_FEATURES + N_EPISODE_FEATURES
_PACE = 3.0  # temperatures must travel further than other weights, so they take steps this much longer
LOWEST_LOG_POWER = -9.0


class Decision(NamedTuple):
    user: torch.Tensor  # (B, N)
    mcs: torch.Tensor  # (B, N)
    log_power: torch.Tensor  # (B, N), against an even split


def _zeroed(n_inputs: int, n_outputs: int) -> nn.Linear:
    layer = nn.Linear(n_inputs, n_outputs)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


def _pick(log_probabilities: torch.Tensor, deterministic: bool) -> torch.Tensor:
    if deterministic:
        return log_probabilities.argmax(dim=-1)
    cumulative = log_probabilities.exp().cumsum(dim=-1)
    return torch.searchsorted(cumulative, torch.rand_like(cumulative[..., :1]) * cumulative[..., -1:])[..., 0]


def _log_softmax(logits: torch.Tensor) -> torch.Tensor:
    # Probabilities under e^(−30) would make denormal gradients, which slow a CPU many times over.
    return (logits - logits.detach().amax(dim=-1, keepdim=True)).clamp(min=-30).log_softmax(dim=-1)


class Actor(nn.Module):
    """On each subchannel: the user, then the MCS given that user, then a Gaussian log-power given both."""

    def __init__(self, n_mcs: int, width: int) -> None:
        super().__init__()
        self.user_hidden, self.user_out = nn.Linear(N_USER_FEATURES + N_EPISODE_FEATURES, 16), _zeroed(16, 3)
        self.user_skip = _zeroed(N_USER_FEATURES, 1)
        self.embed, self.own, self.pooled = nn.Linear(_N_CHOSEN, width), nn.Linear(width, width), nn.Linear(width, width)
        self.mcs_out, self.mcs_skip = _zeroed(width, 2), _zeroed(_N_CHOSEN, 1)
        self.mcs_bias = nn.Parameter(torch.zeros(n_mcs))
        self.power_hidden, self.power_mcs = nn.Linear(width, width), nn.Linear(2, width, bias=False)
        self.power_out, self.power_skip = _zeroed(width, 2), _zeroed(_N_CHOSEN + 1, 1)
        self.sharpness = nn.Parameter(torch.zeros(3))  # of the user, the MCS and the power

    def forward(
        self, features: Features, fixed_total: bool, decision: Decision | None = None, deterministic: bool = False
    ) -> tuple[Decision, torch.Tensor]:
        """A decision and its log-probability. It is drawn unless it is given."""
        sharpness = (_PACE * self.sharpness).clamp(max=7)
        user_log_p = _log_softmax(self._user_scores(features, sharpness[0].exp()))
        user = _pick(user_log_p, deterministic) if decision is None else decision.user

        chosen = _chosen(features, user)
        hidden = functional.silu(self.embed(chosen))
        hidden = functional.silu(self.own(hidden) + self.pooled(hidden.mean(dim=1, keepdim=True)))
        # Tables list their MCSs by rate, so the distribution is a bell curve over the index.
        n_mcs, shape = len(self.mcs_bias), self.mcs_out(hidden)
        centre = n_mcs / 4 * (1 + shape[..., :1] + self.mcs_skip(chosen))
        distance = (torch.arange(n_mcs, device=user.device) - centre) * (4 / n_mcs * (sharpness[1] + shape[..., 1:].clamp(-3, 3)).exp())
        mcs_log_p = _log_softmax(_PACE * self.mcs_bias - distance * distance)
        mcs = _pick(mcs_log_p, deterministic) if decision is None else decision.mcs

        rank = mcs[..., None] * (8 / n_mcs) - 2
        offset = (mcs[..., None] - centre.detach()).clamp(-2, 2)
        shape = self.power_out(functional.silu(self.power_hidden(hidden) + self.power_mcs(torch.cat([rank, offset], dim=-1))))
        # A softplus can fall to nothing at a threshold, as water-filling does.
        mean = functional.softplus(1 + 2 * shape[..., 0].clamp(min=-10)).log() + self.power_skip(torch.cat([chosen, rank], dim=-1))[..., 0]
        if fixed_total:
            mean = mean - mean.logsumexp(dim=1, keepdim=True) + math.log(mean.shape[1])
        mean = mean.clamp(LOWEST_LOG_POWER, -LOWEST_LOG_POWER)
        log_std = (-0.7 - sharpness[2] + shape[..., 1]).clamp(-4, 0.5)
        if decision is None:
            noise = 0.0 if deterministic else log_std.exp() * torch.randn_like(mean)
            decision = Decision(user, mcs, (mean + noise).detach())
        log_p = -0.5 * ((decision.log_power - mean) * (-log_std).exp()) ** 2 - log_std - 0.5 * math.log(2 * math.pi)
        log_p = log_p + user_log_p.gather(-1, user[..., None])[..., 0] + mcs_log_p.gather(-1, mcs[..., None])[..., 0]
        return decision, log_p.sum(dim=1)

    def _user_scores(self, features: Features, sharpness: torch.Tensor) -> torch.Tensor:
        """A line in strength and certainty, whose coefficients depend on the user. This keeps the N × K work small."""
        episode = features.episode[:, None].expand(-1, features.user.shape[1], -1)
        slope, trust, bias = self.user_out(torch.tanh(self.user_hidden(torch.cat([features.user, episode], dim=-1)))).unbind(-1)
        slope, trust, bias = (sharpness * term[:, None] for term in (1 + slope, trust, bias + self.user_skip(features.user)[..., 0]))
        return torch.addcmul(torch.addcmul(bias, slope, features.strength), trust, features.certainty)


def _chosen(features: Features, user: torch.Tensor) -> torch.Tensor:
    """The features of each subchannel's user: (B, N, ·)."""
    index = user[..., None]
    columns = [
        features.strength.gather(2, index) / 2 - 0.5,
        3 * features.certainty.gather(2, index) - 2,
        features.user.gather(1, index.expand(-1, -1, N_USER_FEATURES)),
        features.episode[:, None].expand(-1, user.shape[1], -1),
    ]
    return torch.cat(columns, dim=-1)


class Critic(nn.Module):
    """The value of a state, from each subchannel's strongest user."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.embed, self.hidden, self.out = nn.Linear(_N_CHOSEN, width), nn.Linear(width, 2 * width), _zeroed(2 * width, 2)

    def forward(self, features: Features, horizon: int) -> torch.Tensor:
        pooled = functional.silu(self.embed(_chosen(features, features.strength.max(dim=2).indices))).mean(dim=1)
        now, per_slot = self.out(functional.silu(self.hidden(pooled))).unbind(-1)
        return (4 * now + per_slot * features.episode[:, 0] * horizon / 4)[:, None]
