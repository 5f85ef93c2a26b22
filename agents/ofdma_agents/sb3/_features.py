"""An observation, rescaled into the inputs of the shared policy. Nothing here is learned, or knows the utility."""

from typing import NamedTuple

import torch

from ofdma_gym._kernels.slots import NATS_PER_UNIT
from ofdma_gym.envs._observations import Layout

N_USER_FEATURES, N_EPISODE_FEATURES = 3, 2


class Features(NamedTuple):
    strength: torch.Tensor  # (B, N, K) ln of the expected SNR at an even split of the power
    certainty: torch.Tensor  # (B, N, K) the part of that SNR which the estimate accounts for
    user: torch.Tensor  # (B, K, 3) weight, estimation error, and service so far against the other users'
    episode: torch.Tensor  # (B, 2) time left, and ln of the energy left for each slot against that at the start


def features_of(observations: torch.Tensor, layout: Layout) -> Features:
    blocks = layout.split(observations.float())
    estimate = torch.exp(NATS_PER_UNIT * blocks.gain)
    snr = estimate + torch.expm1(NATS_PER_UNIT * blocks.variance).clamp(min=0)
    served, episode = torch.zeros_like(blocks.weight), observations.new_zeros(len(observations), 2, dtype=torch.float32)
    if layout.n_state:
        episode[:, 0] = blocks.state[:, 0]
    if layout.task == "budget":
        episode[:, 1] = torch.log((blocks.state[:, 1] / blocks.state[:, 0].clamp(min=1e-6)).clamp(0.02, 50))
    if layout.task == "fair":
        served = NATS_PER_UNIT * (blocks.state[:, 1:] - blocks.state[:, 1:].mean(dim=1, keepdim=True))
    weight = 4 * torch.log(blocks.weight.clamp(min=0.05))  # classes that differ by a fifth then differ by about 1
    user = torch.stack([weight, blocks.variance.mean(dim=1), served], dim=-1)
    return Features(torch.log(snr).clamp(-14, 14), estimate / snr, user, episode)
