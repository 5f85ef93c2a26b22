"""The cells task's policies. docs/cells.md describes them."""

import itertools
import math

import numpy as np
import torch
from torch import nn
from torch.nn.functional import logsigmoid, silu

from ofdma_agents.sb3.policies.local import Draw, DrawingPolicy, MCSHead, choose, of_users
from ofdma_agents.sb3.policies.own_policy import SNR_RANGE, zero_linear
from ofdma_agents.sb3.policies.shared.networks import Dense
from ofdma_gym.kernels.slots import NATS_PER_UNIT
from ofdma_gym.links.cells.hexagons import neighbours
from ofdma_gym.links.cells.views import Seen, places_seen

_MESSAGES = 4  # numbers that a user passes to each cell that it hears
_LOUDEST = 3.0  # times an even split


class _Round(nn.Module):
    """Arrays are (features, V, K, rows) for users, and (features, V, rows) for cells. Long axes last is fastest."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.message, self.of_user = Dense(width, _MESSAGES), Dense(width + 2, width)
        self.of_cell, self.step = Dense(width + _MESSAGES + 2, width), Dense(width, 1, is_output=True)

    def forward(
        self,
        hidden: torch.Tensor,
        sinr: torch.Tensor,
        shares: torch.Tensor,
        log_power: torch.Tensor,
        spent: torch.Tensor,
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """The users' new features, and a change to each cell's loudness. `shares` is (V, K, V, rows)."""
        users = silu(self.of_user(torch.cat([hidden, sinr[None] / 2 - 0.5, torch.sigmoid(sinr)[None]])))
        complaints = (self.message(users)[:, :, :, None] * shares).sum(dim=(1, 2))
        cells = silu(self.of_cell(torch.cat([users.amax(dim=2), complaints, log_power[None] / 3, spent[None]])))
        return hidden + (users + cells[:, :, None]) / 2, self.step(cells)[0]


class CellPolicy(DrawingPolicy):
    """Every cell runs the same graph network, on the users of the cells that it sees, and keeps only its own choices.

    In each round the network revises the powers of all those cells, and so what each user would hear. That is how a
    cell foresees its neighbours, with no message but its observation. It then picks its users and MCSs to suit.
    """

    default_width = 16
    needs = ("interference",)
    is_local = True  # each cell's choices follow from its own observation
    n_rounds = 4

    def _build(self) -> None:
        width = self.width
        self.embed, self.rounds = Dense(6, width), nn.ModuleList(_Round(width) for _ in range(self.n_rounds))
        self.unseen = nn.Parameter(torch.zeros(()))  # how loud the cells out of sight are taken to be
        self.link, self.user_out = nn.Linear(width + 2, width), zero_linear(width, 1)
        self.mcs = MCSHead(width, self.layout.n_mcs)
        if self.is_local:
            self._plan_passes()

    def _plan_passes(self) -> None:
        # The network treats all the cells in a view alike. So cells that see the same ones can share a pass through it,
        # and passes of one size can go together.
        views = places_seen(self.layout)
        seen = [[cell, *others] for cell, others in enumerate(neighbours(len(views)))]
        firsts = [[set(other) for other in seen].index(set(own)) for own in seen]
        passes = sorted(set(firsts), key=lambda cell: len(seen[cell]))
        self._places = [
            Seen(*(torch.as_tensor(np.stack(block)) for block in zip(*(views[cell] for cell in group), strict=True)))
            for _, group in itertools.groupby(passes, key=lambda cell: len(seen[cell]))
        ]
        # How many of each seen cell's neighbours are out of sight, and so how far its foreseen power can be trusted.
        self._hidden_neighbours = [
            torch.tensor([[len(set(seen[cell]) - set(seen[first])) / 3 for cell in seen[first]] for first in group])
            for _, group in itertools.groupby(passes, key=lambda cell: len(seen[cell]))
        ]
        outputs = [(first, cell) for first in passes for cell in seen[first]]
        self._own = torch.as_tensor([outputs.index((first, cell)) for cell, first in enumerate(firsts)])

    def _users(self, observations: torch.Tensor) -> torch.Tensor:
        """(B, C, N, K, features) as `_foresee` gives them, each cell's from its own view."""
        groups = [
            self._foresee(Seen(*(observations[:, block] for block in places)), hidden.to(observations.device))
            for places, hidden in zip(self._places, self._hidden_neighbours, strict=True)
        ]
        return torch.cat(groups, dim=1)[:, self._own]

    def draw(self, observations: torch.Tensor, copies: int, deterministic: bool = False) -> Draw:
        users = self._users(observations).flatten(1, 2)
        log_power, sinr = users[..., 0, -1], users[..., -2].detach()
        hidden = silu(
            self.link(torch.cat([users[..., :-2], sinr[..., None] / 2 - 1, torch.sigmoid(sinr)[..., None]], dim=3))
        )
        logits = 4 * sinr + 3 * self.user_out(hidden)[..., 0]
        logits, hidden, sinr, log_power = (
            one.repeat_interleave(copies, dim=0) for one in (logits, hidden, sinr, log_power)
        )
        user = choose(logits, deterministic)
        mcs_logits, _ = self.mcs(of_users(hidden, user.picked), of_users(sinr[..., None], user.picked)[..., 0])
        mcs = choose(mcs_logits, deterministic)

        level = (log_power.detach() / 2).exp() * math.sqrt(self.layout.n_cells / self.layout.n_subchannels)
        levels = (user.picked + 0.5) / self.layout.n_users, (mcs.picked + 0.5) / self.layout.n_mcs, level.clamp(max=1)
        actions = 2 * torch.cat(levels, dim=1) - 1
        return Draw(actions, user.log_probability + mcs.log_probability, user.entropy + mcs.entropy, log_power)

    def _foresee(self, seen: Seen, hidden_neighbours: torch.Tensor) -> torch.Tensor:
        """(B, views × V, N, K, features): each user's features, then its log SINR and its cell's log power."""
        _, n_views, _, n_subchannels, _ = seen.gain.shape

        def linear(block: torch.Tensor) -> torch.Tensor:
            """From (B, views, V, N, K, ...) to (V, K, ..., rows), and from the observation's units."""
            return (NATS_PER_UNIT * block.movedim((0, 1, 3), (-3, -2, -1)).flatten(-3)).exp()

        estimate, error, heard, total = map(linear, seen[:4])
        snr, heard = estimate + (error - 1).clamp(min=0), heard - 1
        strength, unseen = snr.log().clamp(-SNR_RANGE, SNR_RANGE), (total - 1 - heard.sum(dim=2)).clamp(min=0)
        weight = (
            seen.weight.clamp(min=0.05).log().flatten(0, 1).T.repeat_interleave(n_subchannels, dim=1).expand_as(snr)
        )
        features = [strength / 2 - 2.5, (strength - total.log()) / 2, 4 - 4 * estimate / snr, unseen / total, weight]
        doubt = hidden_neighbours.T[:, None, None, :, None].expand(
            -1, snr.shape[1], seen.gain.shape[0], -1, n_subchannels
        )
        features.append(doubt.flatten(2))
        hidden, floor = silu(self.embed(torch.stack(features))), 1 + torch.sigmoid(self.unseen) * unseen

        def outcome(loudness: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor, torch.Tensor]:
            """Each user's log SINR, each cell's share of its noise, the cells' log powers, and what they asked for."""
            asked = (logsigmoid(loudness.clamp(min=-12)) + math.log(_LOUDEST)).unflatten(1, (-1, n_subchannels))
            spent = asked.exp().mean(dim=2, keepdim=True).expand_as(asked).flatten(1)
            log_power = asked.flatten(1) - spent.clamp(min=1).log()
            received = heard * log_power.exp()
            noise = floor + received.sum(dim=2)
            return strength + log_power[:, None] - noise.log(), received / noise[:, :, None], log_power, spent

        loudness = torch.full_like(strength[:, 0], -1.0)
        for one_round in self.rounds:
            hidden, step = one_round(hidden, *outcome(loudness))
            loudness = loudness + 3 * step
        sinr, _, log_power, _ = outcome(loudness)
        users = torch.cat([hidden, sinr[None], log_power[None, :, None].expand_as(sinr[None])])
        return users.unflatten(3, (-1, n_views, n_subchannels)).permute(3, 4, 1, 5, 2, 0).flatten(1, 2)


class CentralCellPolicy(CellPolicy):
    """The same network, run once on a view of all cells. The powers that it foresees are then those that are played."""

    is_local = False
    n_rounds = 6

    def _users(self, observations: torch.Tensor) -> torch.Tensor:
        blocks, n_cells = self.layout.split(observations), self.layout.n_cells
        fields = self.layout.fields_in(blocks.state)
        by_cell = blocks.gain, blocks.variance, fields["interference"], fields["total_interference"]
        seen = [block.unflatten(1, (1, n_cells, -1)) for block in by_cell]
        return self._foresee(Seen._make([*seen, blocks.weight[:, None]]), observations.new_zeros(1, n_cells))
