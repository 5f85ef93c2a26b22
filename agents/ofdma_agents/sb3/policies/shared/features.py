"""An observation, rescaled into the inputs of the shared policy. Nothing here is learned, or knows the utility.

Short axes come first. A CPU then works along the long ones, which is about twice as fast.
"""

from typing import NamedTuple

import torch

from ofdma_gym.kernels.slots import NATS_PER_UNIT
from ofdma_gym.simulation.observations import Layout

N_USER_FEATURES = 5
_PAPER_ERROR = 10 / 4.2  # power × error variance at the default keywords


class Features(NamedTuple):
    strength: torch.Tensor  # (K, B, N) ln of the expected SNR at an even split of the power
    certainty: torch.Tensor  # (K, B, N) the part of that SNR which the estimate accounts for
    error: torch.Tensor  # (K, B, N|1) ln of the estimation error's SNR, against that in the paper's setting
    user: torch.Tensor  # (5, K, B) weight, mean error, service against the other users', time left, energy left


def features_of(observations: torch.Tensor, layout: Layout) -> Features:
    blocks = layout.split(observations.float())
    estimate = blocks.gain.permute(2, 0, 1).contiguous().mul(NATS_PER_UNIT).exp_()
    error = blocks.variance.permute(2, 0, 1).contiguous().mul(NATS_PER_UNIT).expm1_().clamp_(min=0)
    snr = estimate + error
    # Rounding makes this exactly 0 in the paper's setting. Adam takes steps of one size whatever the gradient's, so
    # even an input of 1e-7 would grow large weights, which would then misfire in any other setting.
    error = (error / _PAPER_ERROR).log_().clamp_(-8, 8).round_(decimals=3)
    user = estimate.new_zeros(N_USER_FEATURES, layout.n_users, observations.shape[0])
    user[0] = 4 * blocks.weight.T.clamp(min=0.05).log()  # classes that differ by a fifth then differ by about 1
    user[1] = error.mean(dim=2) / 2
    state = layout.fields_in(blocks.state)
    if "served" in state:
        user[2] = NATS_PER_UNIT * (state["served"].T - state["served"].mean(dim=1))
    if "time_left" in state:
        user[3] = state["time_left"]
    if "energy_left" in state:  # ln of the energy for each remaining slot, against that at the start
        user[4] = (state["energy_left"] / state["time_left"].clamp(min=1e-6)).clamp(0.02, 50.0).log()
    return Features(snr.log().clamp_(-14, 14), estimate.div_(snr), error, user)
