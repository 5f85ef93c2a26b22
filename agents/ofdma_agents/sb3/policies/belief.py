"""The feedback task's recurrent policy. docs/feedback.md describes it."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn
from torch.nn.functional import silu, softplus

from ofdma_agents.sb3.policies.local import Draw, DrawingPolicy, LinkHead, choose, of_users
from ofdma_agents.sb3.policies.own_policy import strength_and_certainty, zero_linear
from ofdma_gym.kernels.slots import NATS_PER_UNIT
from ofdma_gym.simulation.observations import Blocks

_ROUNDS = 3
_STATE = 16  # numbers carried for each subchannel and user. The first two are the belief.


class Belief(NamedTuple):
    """A Gaussian over each ln(1 + SNR) at an even split."""

    mean: torch.Tensor  # (B, N, K)
    deviation: torch.Tensor  # (B, N, K)
    doubt: torch.Tensor  # (B, N) the deviation of each subchannel's user
    state: torch.Tensor  # (B, N, K, ·) for the next slot


class _Round(nn.Module):
    """A subchannel sees its user's mean over the band and first harmonic, which are all that two taps' gains have."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.own = nn.Linear(width, width)
        self.level, self.ripple = nn.Linear(width, width, bias=False), nn.Linear(width, width, bias=False)

    def forward(self, hidden: torch.Tensor, waves: torch.Tensor) -> torch.Tensor:
        """`hidden` is (N, rows, width), and `waves` is (3, N)."""
        spectrum = torch.tensordot(waves / waves.shape[1], hidden, dims=1)
        spectrum = torch.cat([self.level(spectrum[:1]), self.ripple(spectrum[1:])])
        return hidden + silu(self.own(hidden) + torch.tensordot(waves.T, spectrum, dims=1))


class BeliefPolicy(DrawingPolicy):
    """A recurrent network tracks each user's SNR on each subchannel, and a small one acts on that belief.

    Its memory is the `state` that `predict` returns. Given none, as in `forward`, it acts on the observation alone.
    """

    default_width = 32
    needs = ("acks",)
    note = f"{DrawingPolicy.note} Its belief was fitted to the true channel, which it does not see when it acts."

    def _build(self) -> None:
        width, n_memories = self.width, self.layout.field_shapes["acks"][2]
        self.embed = nn.Linear(6 * n_memories + 8 + _STATE, width)
        self.rounds = nn.ModuleList(_Round(width) for _ in range(_ROUNDS))
        self.update, self.extras = zero_linear(width, 4), nn.Linear(width, _STATE - 2)
        self.read, self.user_out = nn.Linear(width + 2, width), zero_linear(width, 1)
        self.link = LinkHead(width, self.layout.n_mcs)

    def draw(self, observations: torch.Tensor, copies: int, deterministic: bool = False) -> Draw:
        return self.track(observations.repeat_interleave(copies, dim=0), None, deterministic)[0]

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        observations: Any
        observations, is_batch = self.obs_to_tensor(observation)
        if state is not None:
            shape = len(observations), self.layout.n_subchannels, self.layout.n_users, _STATE
            if np.shape(state) != shape:
                raise ValueError(f"state must be what predict returned for these envs, {shape}, got {np.shape(state)}")
            is_new = np.reshape(False if episode_start is None else episode_start, (-1, 1, 1, 1))
            state = torch.as_tensor(np.where(is_new, 0, state), dtype=torch.float32, device=self.device)
        with torch.no_grad():
            draw, belief = self.track(observations.float(), state, deterministic)
        actions = draw.actions.cpu().numpy()
        return actions if is_batch else actions[0], belief.state.cpu().numpy()

    def track(
        self, observations: torch.Tensor, state: torch.Tensor | None, deterministic: bool = False
    ) -> tuple[Draw, Belief]:
        """A state of zeros means the same as none."""
        blocks = self.layout.split(observations)
        strength, certainty = strength_and_certainty(blocks)
        state = strength.new_zeros(*strength.shape, _STATE) if state is None else state
        inputs = torch.cat([strength[..., None] - 2, certainty[..., None], *self._outcomes(blocks), state], dim=3)
        angles = torch.arange(self.layout.n_subchannels, device=state.device) * (math.tau / self.layout.n_subchannels)
        waves = torch.stack([torch.ones_like(angles), 2 * angles.cos(), 2 * angles.sin()])
        hidden = silu(self.embed(inputs.transpose(0, 1).flatten(1, 2)))
        for one_round in self.rounds:
            hidden = one_round(hidden, waves)
        hidden = hidden.unflatten(1, (-1, self.layout.n_users)).transpose(0, 1).contiguous()
        kept, added = self.update(hidden).chunk(2, dim=3)
        moments = ((kept + 1).sigmoid() * state[..., :2] + added / 2).clamp(-8, 8)
        state = torch.cat([moments, self.extras(hidden).tanh()], dim=3)
        mean, deviation = softplus(strength) + moments[..., 0], (moments[..., 1] / 2 - 0.5).exp()

        # The choices' gradients are far noisier than the belief's, so they are kept out of it.
        log_snr, hidden = mean.detach(), silu(self.read(torch.cat([moments, hidden / 4], dim=3).detach()))
        user = choose(8 * (log_snr + self.user_out(hidden)[..., 0]), deterministic)
        log_snr, doubt = of_users(torch.stack([log_snr, deviation.detach()], dim=3), user.picked).unbind(dim=2)
        draw = self.link(self, user, of_users(hidden, user.picked), log_snr, deterministic)
        return draw, Belief(mean, deviation, doubt, state)

    def _outcomes(self, blocks: Blocks) -> list[torch.Tensor]:
        """Each is (B, N, K, ·). Counts are taken as shares of their sum, which do not fade while a user waits."""
        fields, n_users = self.layout.fields_in(blocks.state), self.layout.n_users
        total = (fields["acks"] + fields["naks"]).clamp(min=1e-12)
        columns = [2 * total.sqrt(), total.log() / 10 * (total > 1e-12)]
        outcome, user, mcs, power = (
            fields[f"last_{name}"].reshape(*total.shape[:2], -1)[..., :1]
            for name in ("outcome", "user", "mcs", "power")
        )
        was_served = (user * n_users).floor() == torch.arange(n_users, device=user.device)
        codeword = torch.stack([torch.ones_like(mcs), 8 * mcs - 2, NATS_PER_UNIT * power.clamp(-1, 1)], dim=3)
        for sign, name in ((1, "ack"), (-1, "nak")):
            share, level = 2 * fields[f"{name}s"] / total, NATS_PER_UNIT * fields[f"{name}_threshold"].clamp(-2, 2)
            columns += [share, share * level, (was_served & (outcome == sign))[..., None] * codeword]
        return columns
