"""The feedback task's policy. docs/feedback.md describes it."""

import torch
from torch import nn
from torch.nn.functional import silu

from ofdma_agents.sb3.policies.local import Draw, DrawingPolicy, LinkHead, choose, of_users
from ofdma_agents.sb3.policies.own_policy import strength_and_certainty, zero_linear
from ofdma_gym.kernels.slots import NATS_PER_UNIT


class FeedbackPolicy(DrawingPolicy):
    """One network reads each user's memory on a subchannel, beside that user's memory on the subchannels near it."""

    default_width = 32
    needs = ("acks",)

    def _build(self) -> None:
        width, n_memories = self.width, self.layout.field_shapes["acks"][2]
        self.embed, self.across = nn.Linear(6 * n_memories + 4, width), nn.Linear(3 * width, width)
        self.deeper, self.user_out = nn.Linear(width, width), zero_linear(width, 1)
        self.link = LinkHead(width, self.layout.n_mcs)

    def draw(self, observations: torch.Tensor, copies: int, deterministic: bool = False) -> Draw:
        blocks = self.layout.split(observations.repeat_interleave(copies, dim=0))
        state, (strength, certainty) = self.layout.fields_in(blocks.state), strength_and_certainty(blocks)
        columns = [strength[..., None] - 2, certainty[..., None]]
        for count, threshold in (("acks", "ack_threshold"), ("naks", "nak_threshold")):
            weight, level = state[count], NATS_PER_UNIT * state[threshold].clamp(-2, 2)
            columns += [2 * weight.sqrt(), 3 * weight, 2 * weight.sqrt() * level]
        outcome, user = (
            state[name].reshape(*strength.shape[:2], -1)[..., :1] for name in ("last_outcome", "last_user")
        )
        was_served = (user * self.layout.n_users).floor() == torch.arange(self.layout.n_users, device=user.device)
        columns += [(was_served & (outcome == sign))[..., None].float() for sign in (1, -1)]

        hidden = silu(self.embed(torch.cat(columns, dim=3)))
        near, further = (hidden.roll(gap, dims=1) + hidden.roll(-gap, dims=1) for gap in (1, 2))
        hidden = silu(self.across(torch.cat([hidden, near, further], dim=3)))
        hidden = hidden + silu(self.deeper(hidden))
        chosen = choose(3 * self.user_out(hidden)[..., 0], deterministic)
        log_snr = of_users(strength[..., None], chosen.picked)[..., 0]
        return self.link(self, chosen, of_users(hidden, chosen.picked), log_snr, deterministic)
