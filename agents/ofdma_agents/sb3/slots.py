"""The policy for the paper's problem that learns by `Reinforce`. docs/training.md describes it."""

import torch
from torch import nn
from torch.nn.functional import silu

from ofdma_agents.sb3.local import Draw, DrawingPolicy, LinkHead, choose
from ofdma_agents.sb3.own_policy import strength_and_certainty, zero_linear

_FIRST_SHARPNESS = 8.0  # at the start, a user with twice the SNR of another is 250 times as likely


class CreditPolicy(DrawingPolicy):
    """A user's score is a line in its log SNR and its log weight. Only the chosen user goes through the network."""

    default_width = 32

    def _build(self) -> None:
        self.user_line = nn.Parameter(torch.zeros(4))
        self.embed, self.link = nn.Linear(4, self.width), LinkHead(self.width, self.layout.n_mcs)
        self.deeper = zero_linear(self.width, self.width)
        nn.init.zeros_(self.embed.weight[:, 3])  # an input that training never varies then has no effect later

    def draw(self, observations: torch.Tensor, copies: int, deterministic: bool = False) -> Draw:
        blocks = self.layout.split(observations)
        strength, certainty = strength_and_certainty(blocks)
        weight = blocks.weight.clamp(min=1e-3).log()[:, None].expand_as(strength)
        sharpness, trust, worth, rise = self.user_line
        scores = strength + trust * certainty + weight * (1 + 3 * worth + rise * strength.clamp(min=0))
        scores, features = scores * _FIRST_SHARPNESS * (3 * sharpness).exp(), torch.stack([strength, certainty, weight])
        user = choose(scores.repeat_interleave(copies, dim=0), deterministic)
        index = user.picked.unflatten(0, (-1, copies)).transpose(1, 2).expand(3, -1, -1, -1)
        strength, certainty, weight = features.gather(3, index).transpose(2, 3).flatten(1, 2)

        typical = strength.mean(dim=1, keepdim=True).expand_as(strength)
        hidden = silu(
            self.embed(
                torch.stack([2 * (strength - typical), strength / 2 - 0.5, 4 * certainty - 3, 4 * weight], dim=2)
            )
        )
        return self.link(self, user, hidden + silu(self.deeper(hidden)), strength, deterministic)
