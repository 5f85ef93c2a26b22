"""The fair task's policy.

The objective is the sum over users of ln(what each has at the end). So a bit is worth 1 ÷ what its user will have by
then, where the gradient rule takes 1 ÷ what it has had so far. The policy learns to forecast that end.
"""

import torch
from torch import nn
from torch.nn.functional import silu

from ofdma_agents.sb3.policies.own_policy import strength_and_certainty, zero_linear
from ofdma_agents.sb3.policies.priced import PricedPolicy
from ofdma_gym.kernels.slots import NATS_PER_UNIT
from ofdma_gym.simulation.observations import Blocks

_WIDTH = 32
_FIRST_GUESS = 3.0  # ln of what a user gets in a whole episode, in units of ε


class ForecastPolicy(PricedPolicy):
    """`PricedPolicy`, with each user weighted by 1 ÷ a forecast of its total at the end of the episode."""

    needs = ("served",)

    def _build(self) -> None:
        super()._build()
        self.embed, self.own, self.pooled = nn.Linear(6, _WIDTH), nn.Linear(_WIDTH, _WIDTH), nn.Linear(_WIDTH, _WIDTH)
        self.rate = zero_linear(_WIDTH, 1)

    def log_totals(self, blocks: Blocks) -> torch.Tensor:
        """(B, K) ln of each user's total so far, in units of ε."""
        return NATS_PER_UNIT * self.layout.fields_in(blocks.state)["served"]

    def log_forecasts(self, blocks: Blocks) -> torch.Tensor:
        """The same at the end of the episode."""
        so_far = self.log_totals(blocks)
        left = self.layout.fields_in(blocks.state)["time_left"][:, None].expand_as(so_far)
        strength, _ = strength_and_certainty(blocks)
        error = (NATS_PER_UNIT * blocks.variance.mean(dim=1)).clamp(min=1e-4).log()
        pace = so_far - (1.02 - left).log()
        channel = [strength.mean(dim=1) / 2, strength.amax(dim=1) / 2, error - error.mean(dim=1, keepdim=True)]
        hidden = silu(self.embed(torch.stack([*channel, so_far - 2, pace - _FIRST_GUESS, 4 * left - 2], dim=2)))
        hidden = hidden + silu(self.own(hidden) + self.pooled(hidden.mean(dim=1, keepdim=True)))
        return torch.logaddexp(so_far, _FIRST_GUESS + self.rate(hidden)[..., 0] + left.clamp(min=1e-6).log())

    def _own_log_weights(self, blocks: Blocks) -> torch.Tensor:
        return -self.log_forecasts(blocks)
