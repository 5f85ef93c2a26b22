"""The network that judges one option: a user and an MCS on a subchannel, at a price of power.

An option's *peak* is its weight × its rate, and its *reach* is b × its expected SNR at an even split. Power is counted
in even splits, and an option's *surplus* is its utility − the price × its power. Scaling the peak and the price
together changes no choice, and nor does scaling the reach and the price. So the network is given one number for all
three, the *bargain* ln(peak × reach ÷ price), and what it learns at one SNR or weight holds at any other.
"""

from typing import NamedTuple

import torch
from torch import nn
from torch.nn.functional import silu

from ofdma_gym.kernels.model import CAPACITY, EXPONENTIAL, GOODPUT, MCS_A, MCS_B, MCS_RATE, SELF_NOISE, Model

LOWEST_BARGAIN, HIGHEST_BARGAIN = -4.0, 20.0  # outside these, an option is hopeless or its power is as good as free
_N_KINDS = SELF_NOISE + 1
N_TRAITS = 4 + _N_KINDS


class Table(NamedTuple):
    """What the policy is told of the env's MCSs and utility. An axis marked |1 may have length 1."""

    kind: int
    log_a: torch.Tensor  # (K|1, M)
    log_b: torch.Tensor  # (K|1, M)
    log_rate: torch.Tensor  # (K|1, M)
    log_scale: torch.Tensor  # (N|1, K|1, M|1) an option's weight ÷ the relative weight that is observed for its user

    @classmethod
    def of(cls, model: Model) -> "Table":
        constants = torch.from_numpy(model.mcs.copy()).log().float()
        if model.kind >= CAPACITY:  # the MCS plays no part
            constants = constants.new_zeros(1, 1, 3)
        weights = torch.from_numpy(model.weights[0].copy()).clamp(min=1e-30)
        by_user = weights.mean(dim=(0, 2), keepdim=True)
        scale = (weights / by_user * by_user.max())[..., : constants.shape[1]]
        log_a, log_b, log_rate = (constants[..., name] for name in (MCS_A, MCS_B, MCS_RATE))
        return cls(model.kind, log_a, log_b, log_rate, scale.log().float())

    def to(self, device: torch.device) -> "Table":
        return Table(self.kind, *(tensor.to(device) for tensor in self[1:]))


def traits_of(
    kind: int,
    tells_kind: bool,
    certainty: torch.Tensor,
    log_a: torch.Tensor,
    log_rate: torch.Tensor,
    log_weight: torch.Tensor,
) -> torch.Tensor:
    """(…, N_TRAITS): all that the network is told of an option, but for its bargain.

    A network that only ever meets one kind of utility would use that input as a bias, and fail without it.
    """
    # Only a nonlinear utility has a scale of goodput, and only the exponential one has its weight in an exponent.
    size = log_rate * (kind != GOODPUT) + log_weight * (kind == EXPONENTIAL)
    columns = torch.broadcast_tensors(
        2 * certainty - 1, 2 * (1 - certainty).clamp(min=0).sqrt() - 1, log_a.asinh() / 2, size.clamp(-4, 4) / 2
    )
    is_kind = torch.arange(_N_KINDS, device=certainty.device) == kind
    kinds = (is_kind.float() * tells_kind).expand(*columns[0].shape, -1)
    return torch.cat([torch.stack(columns, dim=-1), kinds], dim=-1)


def needs_no_power(traits: torch.Tensor) -> torch.Tensor:
    """Whether an option earns something with next to no power, as it does if its MCS has a < 1."""
    return traits[..., 2] < 0


class OptionNetwork(nn.Module):
    def __init__(self, width: int, depth: int) -> None:
        super().__init__()
        self.from_traits, self.from_bargain = nn.Linear(N_TRAITS, width), nn.Linear(2, width, bias=False)
        self.hidden = nn.ModuleList(nn.Linear(width, width) for _ in range(depth - 1))
        self.out = nn.Linear(width, 2)
        nn.init.zeros_(self.from_traits.weight[:, 2:])  # an input that training leaves at 0 then has no effect later
        nn.init.zeros_(self.out.weight)
        nn.init.constant_(self.out.bias, 0.5)

    def forward(self, embedded: torch.Tensor, bargain: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The best surplus ÷ the peak, and ln(1 + reach × the power that earns it). `embedded` is `from_traits`'s."""
        bargain = bargain.clamp(LOWEST_BARGAIN, HIGHEST_BARGAIN).flatten()
        scales = torch.stack([bargain / 2 - 1, 2 * torch.tanh(bargain)], dim=1)  # the second resolves low SNRs
        hidden = silu(torch.addmm(embedded.flatten(0, -2), scales, self.from_bargain.weight.T), inplace=True)
        for layer in self.hidden:
            hidden = silu(layer(hidden), inplace=True)
        surplus, level = torch.addmm(self.out.bias[:, None], self.out.weight, hidden.T)  # twice as fast as self.out
        return surplus.reshape(embedded.shape[:-1]), level.reshape(embedded.shape[:-1])
