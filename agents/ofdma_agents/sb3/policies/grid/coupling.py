"""Message passing between cells, along the fields that have a "cells" axis. Arrays are laid out as in inputs.py."""

import torch
from torch import nn
from torch.nn.functional import logsigmoid, silu

from ofdma_agents.sb3.policies.grid.inputs import STRENGTH, Features
from ofdma_agents.sb3.policies.shared.networks import Dense

_ROUNDS = 3
_MESSAGES = 4  # numbers that a place passes to each cell
_USUAL_MARGIN, _MARGIN_SPREAD = 1.0, 2.0  # nats


class _Round(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.of_place, self.message = Dense(width + 1, width), Dense(width, _MESSAGES)
        self.of_cell, self.step = Dense(width + _MESSAGES + 1, width), Dense(width, 1, is_output=True)

    def forward(
        self, hidden: torch.Tensor, margin: torch.Tensor, attention: torch.Tensor, plan: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """The places' new features, and a change to each subchannel's level. `attention` is (C, K, N, C, B)."""
        places = silu(self.of_place(torch.cat([hidden, margin[None]])))
        sent = self.message(places).unflatten(3, attention.shape[3:])
        received = (sent[:, None] * attention).sum(dim=(2, 4)).transpose(1, 2).flatten(2)
        cells = silu(self.of_cell(torch.cat([places.amax(dim=1), received, plan[None] / 3])))
        return hidden + (places + cells[:, None]) / 2, self.step(cells)[0]


class Coupling(nn.Module):
    """Over a few rounds the cells agree on a level for each subchannel, round which its amounts are later drawn.

    A place attends to each cell by a softmax of the field's entry plus that cell's planned log share. Its *margin* is
    how far its own strength and plan stand above the softmax's total. No weight belongs to one cell.
    """

    def __init__(self, n_place: int, width: int) -> None:
        super().__init__()
        self.n_place = n_place + width
        self.embed, self.rounds = Dense(n_place, width), nn.ModuleList(_Round(width) for _ in range(_ROUNDS))

    def forward(self, features: Features) -> tuple[torch.Tensor, torch.Tensor]:
        """The places' features, with the margin for their strength, and the (N, CB) levels between 0 and 1."""
        hidden, logit = silu(self.embed(features.place)), torch.zeros_like(features.strength[0])
        for one_round in self.rounds:
            hidden, step = one_round(hidden, *_outlook(features, logit))
            logit = logit + 2 * step
        margin = _outlook(features, logit)[0][None]
        place = features.place
        return torch.cat([place[:STRENGTH], margin, place[STRENGTH + 1 :], hidden]), logit.sigmoid()


def _outlook(features: Features, logit: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """The margins (K, N, CB), the attention, and the plan (N, CB): the log of each share of its cell, against even."""
    assert features.pairs is not None
    plan = 2 * logsigmoid(logit.clamp(min=-5))
    plan = plan - plan.exp().mean(dim=0).log()
    by_sender = plan.unflatten(1, (len(features.pairs), -1)).transpose(0, 1)[:, None, :, None]
    weights = features.pairs * by_sender.exp()
    total = 1 + weights.sum(dim=0)
    margin = features.strength + plan - total.log().flatten(2)
    return (margin - _USUAL_MARGIN) / _MARGIN_SPREAD, weights / total, plan
