"""The cells task's policy. docs/cells.md describes it."""

import math

import numpy as np
import torch
from torch import nn
from torch.nn.functional import silu

from ofdma_agents.sb3.local import Draw, LocalPolicy, Users, of_users
from ofdma_agents.sb3.own_policy import SNR_RANGE, zero_linear
from ofdma_gym.kernels.slots import NATS_PER_UNIT
from ofdma_gym.tasks.cells.views import Seen, places_seen

_ROUNDS = 3


class CellPolicy(LocalPolicy):
    """Every cell runs the same graph network, on the users of the cells that it sees, and keeps only its own choices.

    In each round the network guesses how loud each of those cells will be, and so what each user will hear. That is how
    a cell can foresee its neighbours' choices, with no message but its observation.
    """

    default_width = 24
    needs = ("interference",)

    def _build(self) -> None:
        super()._build()
        width, views = self.width, places_seen(self.layout)
        self.embed, self.user_out = nn.Linear(5, width), zero_linear(width, 1)
        self.loudness = nn.ModuleList(zero_linear(width, 1) for _ in range(_ROUNDS))
        self.of_user = nn.ModuleList(nn.Linear(width, width) for _ in range(_ROUNDS))
        self.of_cell = nn.ModuleList(nn.Linear(2 * width, width, bias=False) for _ in range(_ROUNDS))
        self.of_sinr = nn.Parameter(torch.randn(_ROUNDS, width) / 2)
        self.unseen = nn.Parameter(torch.zeros(()))  # how loud the cells out of sight are taken to be
        # Cells that see as many others go through the network together.
        sizes = [len(view.gain) for view in views]
        groups = [[cell for cell, size in enumerate(sizes) if size == wanted] for wanted in sorted(set(sizes))]
        self._places = [
            Seen(*(torch.as_tensor(np.stack(block)) for block in zip(*(views[cell] for cell in group), strict=True)))
            for group in groups
        ]
        self._order, self._n_cells = torch.as_tensor(np.argsort(np.concatenate(groups))), len(views)

    def _users(self, observations: torch.Tensor) -> Users:
        """A row for each cell of each observation."""
        groups = [self._own_users(Seen(*(observations[:, block] for block in places))) for places in self._places]
        hidden = torch.cat(groups, dim=1)[:, self._order].flatten(0, 1)
        return Users(3 * self.user_out(hidden)[..., 0], lambda chosen: of_users(hidden, chosen))

    def _own_users(self, seen: Seen) -> torch.Tensor:
        """(B, cells, N, K, width). Inside, the axes are B, cells, N, V, K, and then V or the width."""
        estimate, error, heard, total = ((NATS_PER_UNIT * block).exp().transpose(2, 3) for block in seen[:4])
        snr, heard = estimate + (error - 1).clamp(min=0), heard - 1
        strength, unseen = snr.log().clamp(-SNR_RANGE, SNR_RANGE), (total - 1 - heard.sum(dim=5)).clamp(min=0)
        weight = seen.weight.clamp(min=0.05).log()[:, :, None, None].expand_as(snr)
        features = [strength / 2 - 2.5, (strength - total.log()) / 2, 4 - 4 * estimate / snr, unseen / total, weight]
        hidden = silu(self.embed(torch.stack(features, dim=5)))
        floor = 1 + torch.sigmoid(self.unseen) * unseen
        for loudness, of_user, of_cell, of_sinr in zip(
            self.loudness, self.of_user, self.of_cell, self.of_sinr, strict=True
        ):
            cell = hidden.amax(dim=4)
            loud = 2 * torch.sigmoid(2 * loudness(cell))[..., None, None, :, 0] + 1e-3
            noise = floor + (heard * loud).sum(dim=5)
            # The share of each user's noise that each cell would make, if it sent at an even power.
            shares = heard / (noise[..., None] + heard * (1 - loud))
            victims = shares.flatten(3, 4).transpose(3, 4) @ hidden.flatten(3, 4) / 2
            sinr = (strength - noise.log())[..., None] / 2 - 0.5
            hidden = hidden + silu(
                of_user(hidden) + of_cell(torch.cat([cell, victims], dim=4)).unsqueeze(4) + of_sinr * sinr
            )
        return hidden[:, :, :, 0]

    def _centred(self, log_power: torch.Tensor, is_used: torch.Tensor) -> torch.Tensor:
        """A cell may spend less than its budget, so only one that asks for more is brought down."""
        return log_power - (log_power.exp() * is_used).mean(dim=1, keepdim=True).clamp(min=1).log()

    def actions_for(self, user: torch.Tensor, mcs: torch.Tensor, power: torch.Tensor) -> torch.Tensor:
        level = (power.sqrt() / math.sqrt(power.shape[1])).clamp(max=1)
        levels = (user + 0.5) / self.layout.n_users, (mcs + 0.5) / self.layout.n_mcs, level
        return 2 * torch.cat([one.reshape(-1, self.layout.n_subchannels) for one in levels], dim=1) - 1

    def draw(self, observations: torch.Tensor, power_noise: float | None) -> Draw:
        actions, *by_cell = super().draw(observations, power_noise)
        return Draw(actions, *(one.reshape(-1, self.layout.n_subchannels) for one in by_cell))
