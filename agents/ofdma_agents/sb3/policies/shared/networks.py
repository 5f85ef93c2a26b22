"""The networks of the shared policy. No weight belongs to one user or subchannel, so they run at any N and K."""

import math
from typing import NamedTuple

import torch
from torch import nn
from torch.nn.functional import silu, softplus

from ofdma_agents.sb3.policies.shared.features import N_USER_FEATURES, Features

_N_CHOSEN = 2 + N_USER_FEATURES
_PACE = 3.0  # temperatures must travel further than other weights, so they take steps this much longer
_LOG_POWER_RANGE = 9.0


class Decision(NamedTuple):
    user: torch.Tensor  # (B, N)
    mcs: torch.Tensor  # (B, N)
    log_power: torch.Tensor  # (B, N), against an even split


class Dense(nn.Linear):
    """A linear layer on the first axis. One that gives an output starts at zero."""

    def __init__(self, n_inputs: int, n_outputs: int, is_output: bool = False) -> None:
        super().__init__(n_inputs, n_outputs)
        if is_output:
            nn.init.zeros_(self.weight)
            nn.init.zeros_(self.bias)

    def forward(self, input: torch.Tensor) -> torch.Tensor:
        return torch.addmm(self.bias[:, None], self.weight, input.flatten(1)).unflatten(1, input.shape[1:])


_Dense = Dense  # the name in pickles of version 0.1


def _log_softmax(logits: torch.Tensor) -> torch.Tensor:
    # Probabilities under e^(−30) would make denormal gradients, which slow a CPU many times over.
    logits = (logits - logits.detach().amax(dim=0)).clamp(min=-30)
    return logits - logits.exp().sum(dim=0).log()


def _pick(log_p: torch.Tensor, deterministic: bool) -> torch.Tensor:
    if deterministic:
        return log_p.max(dim=0).indices
    cumulative = log_p.detach().exp().cumsum(dim=0)
    return (cumulative[:-1] < torch.rand_like(cumulative[-1]) * cumulative[-1]).sum(dim=0)


def _chosen(features: Features, user: torch.Tensor) -> torch.Tensor:
    """The features of each subchannel's user: (·, B, N)."""
    error = features.error.expand_as(features.strength).gather(0, user[None])
    by_user = features.user.mT.gather(2, user.expand(N_USER_FEATURES, -1, -1))
    return torch.cat([features.strength.gather(0, user[None]) / 2 - 0.5, error / 2, by_user])


class Actor(nn.Module):
    """On each subchannel: the user, then the MCS given that user, then a Gaussian log-power given both."""

    def __init__(self, n_mcs: int, width: int, fixed_total: bool) -> None:
        super().__init__()
        self._fixed_total = fixed_total  # whether only the ratios between a slot's powers matter
        self.user_hidden, self.user_out = Dense(N_USER_FEATURES, width), Dense(width, 3, is_output=True)
        self.user_skip = Dense(N_USER_FEATURES, 1, is_output=True)
        self.embed, self.own, self.pooled = Dense(_N_CHOSEN, width), Dense(width, width), Dense(width, width)
        self.mcs_out = Dense(width + _N_CHOSEN, 2, is_output=True)
        self.mcs_bias = nn.Parameter(torch.zeros(n_mcs, 1, 1))
        self.power_hidden = Dense(width + _N_CHOSEN + 2, width)
        self.power_out, self.power_skip = Dense(width, 2, is_output=True), Dense(_N_CHOSEN + 2, 1, is_output=True)
        self.sharpness = nn.Parameter(torch.zeros(3))  # of the user, the MCS and the power
        # Every input but strength is 0 throughout the default ID. With weights that start at 0, an input that training
        # never varies has no effect later, where random ones would make the policy erratic at other sizes.
        for unseen in (self.user_hidden.weight, self.embed.weight[:, 1:], self.power_hidden.weight[:, width + 1 : -2]):
            nn.init.zeros_(unseen)

    def forward(
        self, features: Features, given: Decision | None, deterministic: bool = False
    ) -> tuple[Decision, torch.Tensor, torch.Tensor]:
        """A decision, drawn unless it is given, its log-probability, and the log-probabilities of all MCSs."""
        sharpness = (_PACE * self.sharpness).clamp(max=7)
        user_log_p = _log_softmax(self._user_scores(features, sharpness[0].exp()))
        user = given.user if given else _pick(user_log_p, deterministic)

        chosen = _chosen(features, user)
        hidden = silu(self.embed(chosen))
        hidden = silu(self.own(hidden) + self.pooled(hidden.mean(dim=2, keepdim=True)))

        # Tables list their MCSs by rate, so the distribution is a bell curve over the index.
        n_mcs = len(self.mcs_bias)
        place, focus = self.mcs_out(torch.cat([hidden, chosen]))
        centre = n_mcs / 4 * (1 + place)
        distance = torch.arange(n_mcs, device=user.device)[:, None, None] - centre
        precision = (4 / n_mcs * (sharpness[1] + focus.clamp(-3, 3)).exp()) ** 2
        mcs_log_p = _log_softmax(_PACE * self.mcs_bias - precision * distance**2)
        mcs = given.mcs if given else _pick(mcs_log_p, deterministic)

        chosen = torch.cat([chosen, mcs[None] * (8 / n_mcs) - 2, (mcs[None] - centre).clamp(-2, 2)])
        mean, log_std = self._power(hidden, chosen, sharpness[2])
        if given is None:
            given = Decision(user, mcs, (mean if deterministic else torch.normal(mean, log_std.exp())).detach())
        power_log_p = -0.5 * ((given.log_power - mean) * (-log_std).exp()) ** 2 - log_std - 0.5 * math.log(2 * math.pi)
        log_p = user_log_p.gather(0, user[None])[0] + mcs_log_p.gather(0, mcs[None])[0] + power_log_p
        return given, log_p.sum(dim=1), mcs_log_p

    def _user_scores(self, features: Features, sharpness: torch.Tensor) -> torch.Tensor:
        """A line in strength and certainty, whose coefficients depend on the user. This keeps the N × K work small."""
        slope, trust, bias = self.user_out(torch.tanh(self.user_hidden(features.user)))
        slope, trust, bias = (
            sharpness * term[..., None] for term in (slope.exp(), trust, bias + self.user_skip(features.user)[0])
        )
        return torch.addcmul(torch.addcmul(bias, slope, features.strength), trust, features.certainty)

    def _power(
        self, hidden: torch.Tensor, chosen: torch.Tensor, sharpness: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        height, spread = self.power_out(silu(self.power_hidden(torch.cat([hidden, chosen]))))
        # A softplus can fall to nothing at a threshold, as water-filling does.
        mean = softplus(1 + 2 * height.clamp(min=-10)).log() + self.power_skip(chosen)[0]
        if self._fixed_total:
            mean = mean - mean.logsumexp(dim=1, keepdim=True) + math.log(mean.shape[1])
        return mean.clamp(-_LOG_POWER_RANGE, _LOG_POWER_RANGE), (spread - sharpness - 0.7).clamp(-4, 0.5)


class Critic(nn.Module):
    """The value of a state, from the strongest user of each subchannel and the average user."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.embed, self.hidden = Dense(1, width // 2), Dense(width // 2 + N_USER_FEATURES, 2 * width)
        self.out = Dense(2 * width, 2, is_output=True)

    def forward(self, features: Features, horizon: int) -> torch.Tensor:
        channel, user = silu(self.embed(features.strength.amax(dim=0)[None] / 2)).mean(dim=2), features.user.mean(dim=1)
        now, per_slot = self.out(silu(self.hidden(torch.cat([channel, user]))))
        return (4 * now + per_slot * user[3] * horizon / 4)[:, None]
