"""The traffic task's policy. docs/traffic.md describes it."""

from typing import Any

import torch
from torch import nn
from torch.nn.functional import softplus

from ofdma_agents.sb3.policies.own_policy import OwnPolicy, strength_and_certainty, zero_linear
from ofdma_gym.kernels.slots import NATS_PER_UNIT

_N_USER_FEATURES = 11


class QueuePolicy(OwnPolicy):
    """Subchannels choose in turn, each the user with the most weight × rate that it still has a use for.

    The weights come from a network that all users share. The rate, the MCS and the power are lines in the log SNR,
    whose coefficients are learned too: it knows no error rate and no MCS table.
    """

    default_width = 12
    needs = ("backlog",)

    def _build(self) -> None:
        width = self.width
        self.embed, self.own, self.pooled = (
            nn.Linear(_N_USER_FEATURES, width),
            nn.Linear(width, width),
            zero_linear(width, width),
        )
        self.out = zero_linear(width + _N_USER_FEATURES, 3)
        self.rate_line, self.mcs_line, self.power_line = (nn.Parameter(torch.zeros(4)) for _ in range(3))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        blocks = self.layout.split(observations.float())
        state, (strength, certainty) = self.layout.fields_in(blocks.state), strength_and_certainty(blocks)
        doubt, line = 1 - certainty, self.rate_line
        rate = softplus((1 + line[0]) * strength + 2 * line[1] - 1 + 2 * line[2] * doubt) * line[3].exp()
        backlog = (NATS_PER_UNIT * state["backlog"]).exp().sub(1).clamp(min=0).sum(dim=2)
        log_weight, log_margin, log_boost = self._user_outputs(state, backlog, rate).unbind(dim=2)
        user, used = self._take_turns(rate, log_weight.clamp(-20, 20).exp(), backlog * log_margin.clamp(-3, 3).exp())

        def chosen(by_user: torch.Tensor) -> torch.Tensor:
            return by_user.expand_as(rate).gather(2, user[..., None])[..., 0]

        strength, line = chosen(strength), self.power_line
        log_power = line[0] * softplus(-strength) + line[1] * strength / 4 + chosen(log_boost[:, None])
        power = (log_power + line[2] * used.clamp(min=1e-3).log()).clamp(-20, 20).exp() * (used > 0)
        power = power / power.mean(dim=1, keepdim=True).clamp(min=1e-30)
        snr, line = strength + power.clamp(min=1e-9).log(), self.mcs_line
        place = (1 + line[0]) * (snr - 3) + 2 + 2 * line[1] + 2 * line[2] * chosen(doubt) + 2 * line[3] * (1 - used)
        return self.actions_for(user, place.round().clamp(0, self.layout.n_mcs - 1), power)

    def _user_outputs(self, state: dict[str, Any], backlog: torch.Tensor, rate: torch.Tensor) -> torch.Tensor:
        """(B, K, 3) the logs of each user's weight, of a margin on its backlog, and of a factor on its power."""
        head, slots = NATS_PER_UNIT * state["head_bits"], (NATS_PER_UNIT * state["head_slots"]).exp().sub(1)
        slots = torch.minimum(slots, self.layout.horizon * state["time_left"][:, None]).clamp(min=1)
        band = rate.sum(dim=1).clamp(min=1e-3).log()  # what the user could send in this slot, were it alone
        need = (head - band - slots.log()).clamp(-4, 2)  # the log of the share of the band that its oldest packet needs
        features = torch.stack(
            [
                (backlog.log1p() - band).clamp(-4, 4) / 2,
                (head - band).clamp(-4, 4) / 2,
                need / 2 + 0.5,
                need.exp().clamp(max=2),
                state["head_bits"] / state["head_size"].clamp(min=1e-6) * 4 - 3,
                slots.log() - 2,
                1 / slots,
                rate.mean(dim=1).clamp(min=1e-3).log() - 1,
                state["value"].clamp(min=1e-3).log() + 0.7,
                NATS_PER_UNIT * state["deadline"] - 3,
                NATS_PER_UNIT * state["served"] - 1.5,
            ],
            dim=2,
        )
        is_waiting = (backlog > 0)[..., None]
        hidden = torch.tanh(self.embed(features))
        hidden = torch.tanh(self.own(hidden) + self.pooled((hidden * is_waiting).mean(dim=1, keepdim=True)))
        return self.out(torch.cat([hidden, features], dim=2))

    def _take_turns(
        self, rate: torch.Tensor, weight: torch.Tensor, left: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """(B, N) each subchannel's user, and the share of its rate that the user needs. The highest bid goes first."""
        order = (weight[:, None] * torch.minimum(rate, left[:, None])).amax(dim=2).argsort(dim=1, descending=True)
        everyone, users, shares = torch.arange(self.layout.n_users, device=rate.device), [], []
        for offer in rate.gather(1, order[..., None].expand_as(rate)).unbind(dim=1):
            useful = torch.minimum(offer, left)
            user = (weight * useful).argmax(dim=1, keepdim=True)
            left = left - useful * (everyone == user)
            users.append(user)
            shares.append((useful / offer.clamp(min=1e-30)).gather(1, user))
        places = order.argsort(dim=1)
        return torch.cat(users, dim=1).gather(1, places), torch.cat(shares, dim=1).gather(1, places)

    def _predict(self, observation: Any, deterministic: bool = False) -> torch.Tensor:
        return self(observation)
